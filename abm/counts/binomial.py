"""Exact binomial draws, which are fast when the mean is small."""

from __future__ import annotations

import math

import numpy as np
from numba import uint64

from abm.compiling import helper, inline

FEW = 40
"""Up to this mean, a draw is made by inversion: the chances are added up from 0."""
RECIPROCALS = 1 / np.arange(1.0, 8 * FEW + 1)


@inline
def leaving(trials: int, odds: float, chance_of_none: float, rng: np.random.Generator) -> int:
    """Draw how many people leave, from the `odds` that one does and the chance that none do."""
    if trials * odds > FEW:
        return binomial(trials, 1 / (1 + 1 / odds), rng)
    return _by_inversion(trials, chance_of_none, odds, rng)


@helper
def binomial(trials: int, chance: float, rng: np.random.Generator) -> int:
    """Draw a binomial number, by splitting at order statistics (Devroye, 1986).

    Each trial has a uniform draw. The draw of a given rank has a beta distribution, and splits the
    other trials into those below it and those above it.
    """
    found = 0
    while trials * min(chance, 1 - chance) > FEW / 2:
        rank = int(trials * chance)
        middle = rng.beta(rank, trials + 1 - rank)
        if middle <= chance:
            found, trials, chance = found + rank, trials - rank, (chance - middle) / (1 - middle)
        else:
            trials, chance = rank - 1, chance / middle
    rare = max(0.0, min(chance, 1 - chance))
    few = _by_inversion(trials, math.exp(trials * math.log1p(-rare)), rare / (1 - rare), rng)
    return found + (few if chance <= 0.5 else trials - few)


@inline
def _by_inversion(trials: int, chance_of_none: float, odds: float, rng: np.random.Generator) -> int:
    """Draw by inversion, four counts at a time, as the processor cannot predict where it ends."""
    draw, chance, count = rng.random(), chance_of_none, 0
    for first in range(0, min(trials, len(RECIPROCALS)), 4):
        for each in range(first, first + 4):
            draw -= chance
            count += draw >= 0
            chance *= odds * (trials - each) * RECIPROCALS[uint64(each)]
        if draw < 0:
            break
    return min(count, trials)
