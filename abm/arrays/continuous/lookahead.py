"""Who acts next, and whom they meet, drawn ahead in batches.

Finding one partner is a chain of dependent cache misses: roster, seat, venue, partner, state. In a
batch the processor overlaps them. The method stays exact, because what is drawn ahead is a uniform
index into the roster. If someone else has that index when it is used, their partner is drawn
afresh.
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

BATCH, BULK = 128, 512  # the lengths of `Lookahead.batches` and `Lookahead.bulk`
PLACE, ACTOR, PARTNER, FETCHED, EVENT, CHANNEL = range(6)  # their rows
NEXT, BOUND = range(2)  # the columns of `Lookahead.cursors`
MOVES = 3
"""Each roster has a batch for each kind of venue, and then this one for its transitions."""
FITS_CACHE = 2**17  # people


class Lookahead(NamedTuple):
    batches: NDArray[np.uint32]
    cursors: NDArray[np.int64]
    """For each batch: its next entry, and the roster size up to which its indices were drawn."""
    bulk: NDArray[np.uint32]
    """The events that the module `bulk` proposes."""
    bulk_stream: NDArray[np.uint64]
    """The key of the random numbers for those events, and how many of them are used."""

    @classmethod
    def empty(cls, rosters: int, key: int) -> Lookahead:
        batches = np.zeros((rosters, MOVES + 1, FETCHED + 1, BATCH), np.uint32)
        cursors = np.zeros((rosters, MOVES + 1, 2), np.int64)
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
    """Return a random index into the roster. It is drawn ahead unless all groups fit the cache."""
    if groups * len(roster) < FITS_CACHE:
        return np.uint32(rng.random() * len(roster))
    while True:
        if _used_up(cursor, roster):
            _draw_actors(batch, cursor, roster, rng)
            _prefetch(batch, ACTOR, state)
        place = batch[PLACE, cursor[NEXT]]
        cursor[NEXT] += 1
        if place < len(roster):
            return place


@inline
def next_partner(
    batch: NDArray[np.uint32],
    cursor: NDArray[np.int64],
    roster: NDArray[np.uint32],
    first: Index,
    seating: Seating,
    state: NDArray[np.uint8],
    rng: np.random.Generator,
) -> Index:
    """Return the partner of a random person of the roster, or that person if they meet nobody.

    The seating is that of their place, which has this `first` resident.
    """
    while True:
        if _used_up(cursor, roster):
            _draw_actors(batch, cursor, roster, rng)
            _draw_partners(batch, first, seating, rng)
            _prefetch(batch, PARTNER, state)
        entry = cursor[NEXT]
        cursor[NEXT] += 1
        if batch[PLACE, entry] < len(roster):
            actor = roster[batch[PLACE, entry]]
            if actor == batch[ACTOR, entry]:
                return batch[PARTNER, entry]
            return partner_of(actor, first, seating, rng)


@helper
def partner_of(person: Index, first: Index, seating: Seating, rng: np.random.Generator) -> Index:
    """Return a random other member of the person's venue, or the person if there is none."""
    numbers, resident = seating.numbers, np.uint32(person - first)
    if resident >= numbers[PEOPLE]:  # born when no seat was vacant
        return np.uint32(person)
    seat = other_seat(seating, seat_of(numbers, resident), rng.random())
    return np.uint32(first + person_at(numbers, seat))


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
    """Refill a batch. Indices reach beyond the roster, so it can grow. Unused ones are skipped."""
    size = len(roster)
    cursor[NEXT], cursor[BOUND] = 0, size + min(size // 2 + 1, BATCH)
    for entry in range(BATCH):
        batch[PLACE, entry] = int(rng.random() * cursor[BOUND])
    for entry in range(BATCH):
        batch[ACTOR, entry] = roster[min(batch[PLACE, entry], size - 1)]


@helper
def _draw_partners(
    batch: NDArray[np.uint32], first: Index, seating: Seating, rng: np.random.Generator
) -> None:
    actors, partners = batch[ACTOR], batch[PARTNER]
    for entry in range(BATCH):
        # Someone without a seat gets a stand-in, so that `next_partner` finds no match.
        partners[entry] = min(np.uint32(actors[entry] - first), seating.numbers[PEOPLE] - 1)
        actors[entry] = first + partners[entry]
    to_seats(seating.numbers, partners)
    for entry in range(BATCH):
        partners[entry] = other_seat(seating, partners[entry], rng.random())
    to_people(seating.numbers, partners)
    for entry in range(BATCH):
        partners[entry] += first


@helper
def _prefetch(batch: NDArray[np.uint32], row: int, state: NDArray[np.uint8]) -> None:
    """Bring the states of the people in a row into the cache. The copies are never read."""
    for entry in range(BATCH):
        batch[FETCHED, entry] = state[batch[row, entry]]
