"""Every place's venues and isolation, stacked into arrays from which a kernel picks one place's.

Within a place, people are numbered from 0. So subtract the number of its first resident.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.compiling import inline
from abm.population.common_random_numbers import Keys
from abm.population.isolation import WhoIsolates
from abm.population.people import Population
from abm.population.seating import Seating, stacked
from meanfield.core.quantities import Floats, Ints
from meanfield.policy.effects import CombinedEffects


class PlaceArrays(NamedTuple):
    """The fields of `Seating` by place and kind of venue, and those of `WhoIsolates` by place."""

    numbers: NDArray[np.uint32]
    classes: NDArray[np.uint32]
    guide: NDArray[np.uint32]
    found: Floats
    complying: Floats
    keys: Keys
    findable: Ints

    @classmethod
    def of(cls, population: Population, findable: Ints) -> PlaceArrays:
        places = population.places
        fields = map(stacked, zip(*(x for place in places for x in place.seatings), strict=True))
        numbers, classes, guide = (x.reshape(len(places), -1, *x.shape[1:]) for x in fields)
        nobody, keys = np.zeros(len(places)), np.array([each.isolation_key for each in places])
        return cls(numbers, classes, guide, nobody, nobody, keys, findable)

    def under(self, effects: CombinedEffects) -> PlaceArrays:
        return self._replace(
            found=np.array([each.isolated for each in effects.places], dtype=float),
            complying=np.array([each.quarantined for each in effects.places], dtype=float),
        )


@inline
def seating_in(places: PlaceArrays, place: int, kind: int) -> Seating:
    return Seating(
        places.numbers[place, kind], places.classes[place, kind], places.guide[place, kind]
    )


@inline
def isolation_in(places: PlaceArrays, place: int) -> WhoIsolates:
    return WhoIsolates(
        places.found[place], places.complying[place], places.keys[place], places.findable
    )
