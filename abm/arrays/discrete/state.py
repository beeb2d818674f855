"""The people of SIR-Macro's `fast` engine, and a week's events, as arrays."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.compiling import inline
from abm.population.seating import Index, Seating
from meanfield.core.quantities import Floats

SUSCEPTIBLE, INFECTED, RECOVERED, DEAD, NEW = range(5)
"""The states of health. This week's new cases are `NEW` until the week ends."""
GROUP_SHIFT = 3
"""A person's byte holds their health in this many low bits, and their group in the others."""
HEALTH = 2**GROUP_SHIFT - 1  # the mask of those bits
RECOVERIES, DEATHS, VACCINATIONS, CAPPED = range(4, 8)
"""Rows of a week's events, after the infections in each channel."""
CAP = 1 + 1e-12  # a person whose risks add up to more than this counts as `CAPPED`
ALMOST_SURE = 0.99  # above this chance, every seat is tried

People = NDArray[np.uint32]
States = NDArray[np.uint8]
Events = NDArray[np.int64]


class PopulationArrays(NamedTuple):
    """The people of one run. Arrays as long as the population take memory only as they fill."""

    state: States
    infected: People
    """The current cases, listed at the front of the array."""
    seatings: tuple[Seating, ...]
    not_isolated: People
    """The cases who are neither isolated nor in quarantine."""
    not_isolated_counts: NDArray[np.int64]
    """The number of those cases in each group."""
    community_risk: Floats
    """Each group's risk of infection in the community: its force of infection for this week."""

    @classmethod
    def of(cls, state: States, seatings: tuple[Seating, ...], groups: int) -> PopulationArrays:
        infected, not_isolated = (np.empty(len(state), np.uint32) for _ in range(2))
        by_group, community_risk = np.empty(groups, np.int64), np.empty(groups)
        return cls(state, infected, seatings, not_isolated, by_group, community_risk)


@inline
def infect(town: PopulationArrays, person: Index, total: int, channel: int, events: Events) -> int:
    """Infect a person, add them to the `total` cases listed, and return the new total."""
    town.state[person] += NEW
    town.infected[total] = person
    events[channel, town.state[person] >> GROUP_SHIFT] += 1
    return total + 1
