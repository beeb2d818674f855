"""Who acts next, and whom they meet, drawn ahead in batches.

Finding one mate is a chain of dependent steps and cache misses: roster, seat, venue, mate, state.
In a batch the processor overlaps them. This stays exact: what is drawn ahead is a uniform place in
the roster, and if someone else stands there by the time it is used, their mate is found afresh.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.compiling import helper, inline
from abm.population.seating import (
    PEOPLE,
    Index,
    Seating,
    other_seat,
    person_at,
    seat_of,
    to_people,
    to_seats,
)

BATCH, BULK = 128, 512
PLACE, ACTOR, MATE, FETCHED, EVENT, CHANNEL = range(6)
NEXT, BOUND = range(2)
MOVES = 3
"""A roster has a batch for each kind of venue, and this one for its transitions."""
FITS_CACHE = 2**17


class Lookahead(NamedTuple):
    batches: NDArray[np.uint32]
    cursors: NDArray[np.int64]
    """The next turn of each batch, and the roster size up to which its places were drawn."""
    bulk: NDArray[np.uint32]
    """Whole events, where they are proposed in `bulk`."""
    luck: NDArray[np.uint64]
    """The key of those, and how many of its draws are used."""

    @classmethod
    def empty(cls, rosters: int, key: int) -> Lookahead:
        batches, cursors = (
            np.zeros((rosters, 4, 4, BATCH), np.uint32),
            np.zeros((rosters, 4, 2), np.int64),
        )
        return cls(batches, cursors, np.zeros((6, BULK), np.uint32), np.array([key, 0], np.uint64))


@inline
def next_place(
    batch: NDArray[np.uint32],
    cursor: NDArray[np.int64],
    roster: NDArray[np.uint32],
    groups: int,
    state: NDArray[np.uint8],
    rng: np.random.Generator,
) -> Index:
    """A random place in the roster, which shares the cache with those of the other groups."""
    if groups * len(roster) < FITS_CACHE:
        return np.uint32(rng.random() * len(roster))
    while True:
        if _used_up(cursor, roster):
            _draw_actors(batch, cursor, roster, rng)
            _fetch(batch, ACTOR, state)
        place = batch[PLACE, cursor[NEXT]]
        cursor[NEXT] += 1
        if place < len(roster):
            return place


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
        if _used_up(cursor, roster):
            _draw_actors(batch, cursor, roster, rng)
            _find_mates(batch, seating, rng)
            _fetch(batch, MATE, state)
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
    return person_at(numbers, other_seat(seating, seat_of(numbers, person), rng.random()))


@inline
def _used_up(cursor: NDArray[np.int64], roster: NDArray[np.uint32]) -> bool:
    return cursor[NEXT] == BATCH or len(roster) > cursor[BOUND]


@helper
def _draw_actors(
    batch: NDArray[np.uint32],
    cursor: NDArray[np.int64],
    roster: NDArray[np.uint32],
    rng: np.random.Generator,
) -> None:
    """Places reach a little beyond the roster, so that it can grow. Empty ones are skipped."""
    size = len(roster)
    cursor[NEXT], cursor[BOUND] = 0, size + min(size // 2 + 1, BATCH)
    for turn in range(BATCH):
        batch[PLACE, turn] = int(rng.random() * cursor[BOUND])
    for turn in range(BATCH):
        batch[ACTOR, turn] = roster[min(batch[PLACE, turn], size - 1)]


@helper
def _find_mates(batch: NDArray[np.uint32], seating: Seating, rng: np.random.Generator) -> None:
    actors, mates = batch[ACTOR], batch[MATE]
    for turn in range(BATCH):
        # Someone without a seat gets a stand-in, so that `next_mate` finds no match.
        actors[turn] = mates[turn] = min(actors[turn], seating.numbers[PEOPLE] - 1)
    to_seats(seating.numbers, mates)
    for turn in range(BATCH):
        mates[turn] = other_seat(seating, mates[turn], rng.random())
    to_people(seating.numbers, mates)


@helper
def _fetch(batch: NDArray[np.uint32], people: int, state: NDArray[np.uint8]) -> None:
    """Bring their states into the cache. The copies are never read."""
    for turn in range(BATCH):
        batch[FETCHED, turn] = state[batch[people, turn]]
