"""Whom the next contact in a persistent venue meets.

Finding one mate is a chain of dependent steps and cache misses: roster, seat, venue, mate, state.
So contacts are drawn ahead in batches, where the processor overlaps them. This stays exact: what is
drawn ahead is a uniform place in the roster, and if someone else stands there by the time it is
used, that person's mate is found afresh.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.compiling import helper, inline
from abm.seating import (
    PEOPLE,
    SEATS,
    Index,
    Seating,
    person_at,
    seat_of,
    to_people,
    to_seats,
    venue_at,
)

BATCH = 128
PLACE, ACTOR, MATE, MATE_STATE = range(4)
NEXT, BOUND = range(2)


class Lookahead(NamedTuple):
    """A batch for each roster and kind of venue."""

    batches: NDArray[np.uint32]
    cursors: NDArray[np.int64]
    """The next contact of the batch, and the roster size up to which its places were drawn."""

    @classmethod
    def empty(cls, rosters: int) -> Lookahead:
        return cls(np.zeros((rosters, 3, 4, BATCH), np.uint32), np.zeros((rosters, 3, 2), np.int64))


@inline
def next_mate(
    batch: NDArray[np.uint32],
    cursor: NDArray[np.int64],
    roster: NDArray[np.uint32],
    seating: Seating,
    state: NDArray[np.uint8],
    rng: np.random.Generator,
) -> Index:
    """The mate of a random person of the roster; that same person if there is nobody to meet."""
    while True:
        if cursor[NEXT] == BATCH or len(roster) > cursor[BOUND]:
            _draw_ahead(batch, cursor, roster, seating, state, rng)
        turn = cursor[NEXT]
        cursor[NEXT] += 1
        if batch[PLACE, turn] < len(roster):
            actor = roster[batch[PLACE, turn]]
            if actor == batch[ACTOR, turn]:
                return batch[MATE, turn]
            return mate_of(actor, seating, rng)


@helper
def mate_of(person: Index, seating: Seating, rng: np.random.Generator) -> Index:
    numbers = seating.numbers
    if person >= numbers[PEOPLE]:  # born when no seat was vacant
        return np.uint32(person)
    return person_at(numbers, _other_seat(seat_of(numbers, person), seating, rng))


@inline
def _other_seat(seat: Index, seating: Seating, rng: np.random.Generator) -> Index:
    numbers, classes, guide = seating
    if seat >= numbers[SEATS]:
        return np.uint32(seat)
    _, first, size = venue_at(numbers, classes, guide, seat)
    other = first + int(rng.random() * (size - 1))
    return np.uint32(other + (other >= seat and size > 1))


@helper
def _draw_ahead(
    batch: NDArray[np.uint32],
    cursor: NDArray[np.int64],
    roster: NDArray[np.uint32],
    seating: Seating,
    state: NDArray[np.uint8],
    rng: np.random.Generator,
) -> None:
    size, people = len(roster), seating.numbers[PEOPLE]
    cursor[NEXT], cursor[BOUND] = 0, size + min(size // 2 + 1, BATCH)
    places, actors, mates = batch[PLACE], batch[ACTOR], batch[MATE]
    for turn in range(BATCH):
        places[turn] = int(rng.random() * cursor[BOUND])
    for turn in range(BATCH):
        # Any seated person will do for a place that is empty or has no seat: it will not match.
        actors[turn] = mates[turn] = min(roster[min(places[turn], size - 1)], people - 1)
    to_seats(seating.numbers, mates)
    for turn in range(BATCH):
        mates[turn] = _other_seat(mates[turn], seating, rng)
    to_people(seating.numbers, mates)
    for turn in range(BATCH):
        batch[MATE_STATE, turn] = state[mates[turn]]  # never read: this brings it into the cache
