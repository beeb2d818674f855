"""Exact binomial draws, quick where few of many are chosen."""

from __future__ import annotations

import math

import numpy as np
from numba import uint64

from abm.compiling import helper, inline

FEW = 40
"""Up to this mean, the chances are added up from 0."""
RECIPROCALS = 1 / np.arange(1.0, 8 * FEW + 1)


@inline
def leaving(heads: int, odds: float, chance_of_none: float, rng: np.random.Generator) -> int:
    """How many go, if these are the odds that one does."""
    if heads * odds > FEW:
        return binomial(heads, 1 / (1 + 1 / odds), rng)
    return _by_inversion(heads, chance_of_none, odds, rng)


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
    """Four counts at a time, since the processor cannot predict where the search ends."""
    draw, chance, count = rng.random(), chance_of_none, 0
    for first in range(0, min(heads, len(RECIPROCALS)), 4):
        for each in range(first, first + 4):
            draw -= chance
            count += draw >= 0
            chance *= odds * (heads - each) * RECIPROCALS[uint64(each)]
        if draw < 0:
            break
    return min(count, heads)
