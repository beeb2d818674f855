"""Who stays home: cases that are found, and the households that go into quarantine with them.

Each person has one fixed draw that says whether they would be found, and each household has one
that says whether it would comply. So the same people stay home under any equally strict policy.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.compiling import helper, inline, signed
from abm.population.common_random_numbers import BEYOND_PEOPLE, Key, uniform
from abm.population.seating import SEATS, Index, Seating, venue_at


class WhoIsolates(NamedTuple):
    """The shares of cases found and of households that comply, in one place on `fast`."""

    found: float
    complying: float
    key: Key
    findable: NDArray[np.int64]
    """For each state of a person: 1 if it is infectious and past any wait, and otherwise 0."""


@inline
def is_found(isolation: WhoIsolates, person: Index, state: NDArray[np.uint8]) -> bool:
    is_findable = isolation.findable[state[person]] > 0
    return bool(is_findable and uniform(isolation.key, person) < isolation.found)


@helper
def is_quarantined(
    isolation: WhoIsolates, person: Index, state: NDArray[np.uint8], homes: Seating
) -> bool:
    """Return whether the person's household complies and has a case who is found.

    People are numbered home by home, so a person's number is also their seat at home.
    """
    numbers, classes, guide = homes
    if person >= numbers[SEATS]:  # born when no seat was vacant
        return False
    home, first, size = venue_at(numbers, classes, guide, person)
    if uniform(isolation.key, BEYOND_PEOPLE + signed(home)) < isolation.complying:
        for other in range(first, first + size):
            if is_found(isolation, other, state):
                return True
    return False


@inline
def is_away(
    isolation: WhoIsolates, person: Index, state: NDArray[np.uint8], homes: Seating
) -> bool:
    """Return whether quarantine keeps the person from all meetings outside their home."""
    return isolation.complying > 0 and is_quarantined(isolation, person, state, homes)
