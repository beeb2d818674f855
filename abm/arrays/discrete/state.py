"""The people of SIR-Macro's `fast` engine, and a week's events, as arrays."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.compiling import inline
from abm.population.seating import Index, Seating
from meanfield.core.quantities import Floats

SUSCEPTIBLE, INFECTED, RECOVERED, DEAD, NEW = range(5)
"""The week's cases are `NEW` until it ends."""
GROUP_SHIFT = 3
"""A person's byte holds their health in so many bits, and their group above them."""
HEALTH = 2**GROUP_SHIFT - 1
RECOVERIES, DEATHS, VACCINATIONS, CAPPED = range(4, 8)
"""Rows of a week's events, after the infections in each channel."""
CAP, ALMOST_SURE = 1 + 1e-12, 0.99

People = NDArray[np.uint32]
States = NDArray[np.uint8]
Events = NDArray[np.int64]


class PopulationArrays(NamedTuple):
    """Arrays as long as the population take memory only as they are used."""

    state: States
    infected: People
    """The cases, at its front."""
    seatings: tuple[Seating, ...]
    abroad: People
    """The cases who do not stay home."""
    heads: NDArray[np.int64]
    """Those, by group."""
    community: Floats
    """Each group's risk there."""

    @classmethod
    def of(cls, state: States, seatings: tuple[Seating, ...], groups: int) -> PopulationArrays:
        infected, abroad = (np.empty(len(state), np.uint32) for _ in range(2))
        return cls(state, infected, seatings, abroad, np.empty(groups, np.int64), np.empty(groups))


@inline
def infect(town: PopulationArrays, person: Index, total: int, channel: int, events: Events) -> int:
    """Returns the new number of cases listed."""
    town.state[person] += NEW
    town.infected[total] = person
    events[channel, town.state[person] >> GROUP_SHIFT] += 1
    return total + 1
