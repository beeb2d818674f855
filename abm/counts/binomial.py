"""Exact binomial draws, quick where few of many are chosen."""

from __future__ import annotations

import math

import numpy as np

from abm.compiling import helper, inline

FEW = 40
"""Up to this mean, the chances are added up from 0."""
RECIPROCALS = 1 / np.arange(1.0, 8 * FEW)


@inline
def leaving(heads: int, hazard: float, odds: float, rng: np.random.Generator) -> int:
    """How many go if each stays with the chance exp(-hazard). `odds` is exp(hazard) - 1."""
    if heads * odds > FEW:
        return binomial(heads, -math.expm1(-hazard), rng)
    return _by_inversion(heads, math.exp(-heads * hazard), odds, rng)


@helper
def binomial(heads: int, chance: float, rng: np.random.Generator) -> int:
    """Each has a uniform draw, and the one of a given rank is a beta variable that parts the rest
    (Devroye, 1986)."""
    found = 0
    while heads * min(chance, 1 - chance) > FEW / 2:
        rank = int(heads * chance)
        middle = rng.beta(rank, heads + 1 - rank)
        if middle <= chance:
            found, heads, chance = found + rank, heads - rank, (chance - middle) / (1 - middle)
        else:
            heads, chance = rank - 1, chance / middle
    rare = max(0.0, min(chance, 1 - chance))
    few = _by_inversion(heads, math.exp(heads * math.log1p(-rare)), rare / (1 - rare), rng)
    return found + (few if chance <= 0.5 else heads - few)


@inline
def _by_inversion(heads: int, chance_of_none: float, odds: float, rng: np.random.Generator) -> int:
    draw, chance, count, most = rng.random(), chance_of_none, 0, min(heads, len(RECIPROCALS))
    while draw >= chance and count < most:
        draw -= chance
        chance *= odds * (heads - count) * RECIPROCALS[count]
        count += 1
    return count
