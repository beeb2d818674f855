"""Many events at once, where rates are steady and people are many and alike.

No count can rise by more than n in n events. So n are proposed at the rates of counts that much
higher, and each is for a place among those: it happens if someone has that place by then. That is
exact, needs one draw of time for all, and lets their cache misses overlap.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from abm.arrays.continuous.lookahead import BULK, CHANNEL, EVENT, FETCHED, MATE, PLACE
from abm.arrays.continuous.meetings import find, move, partner, remove
from abm.arrays.continuous.state import (
    ACTOR,
    BY,
    CEILING,
    FLOW,
    MEETS,
    ROSTER,
    SOURCE,
    TARGET,
    UNLISTED,
    Law,
    Ledger,
    People,
    Scratch,
)
from abm.compiling import helper, inline, signed, unsigned
from abm.population.common_random_numbers import Key, uniform
from abm.population.isolation import WhoIsolates
from abm.population.seating import Seating
from meanfield.core.quantities import Floats

LEAST, WASTE = 24, 0.1
DRAWS = 4
"""For each proposal. They are numbered through the run, so that paired runs share them."""


@inline
def pace_of(law: Law, scratch: Scratch, event: int) -> float:
    """Its rate for each person who may act."""
    reach = scratch.contacts.channels[0, -1] if law.events[event, MEETS] else 1.0
    return float(scratch.ceilings[law.events[event, CEILING]] * reach)


@inline
def size_of(law: Law, scratch: Scratch, most: float) -> int:
    """So that at most a tenth of the proposals are for empty places."""
    paces = 0.0
    for event in range(len(law.events)):
        paces += pace_of(law, scratch, event)
    return int(min(BULK, most, WASTE * scratch.blocks[1] / paces))


@helper
def advance(
    law: Law,
    people: People,
    seatings: tuple[Seating, ...],
    ledger: Ledger,
    scratch: Scratch,
    isolation: WhoIsolates,
    row: int,
    size: int,
    longest: float,
    rng: np.random.Generator,
) -> tuple[float, int]:
    """Returns the time taken, which is infinity past `longest`, and the rise in prevalence."""
    events, flows, states, state = law.events, law.flows, law.states, people.state
    total = 0.0
    for event in range(len(events)):
        total += pace_of(law, scratch, event) * (people.counts[events[event, ACTOR]] + size)
        scratch.weights[event] = total
    taken, count, rise = rng.standard_gamma(size) / total, size, 0
    if taken > longest:  # given the last one's time, the others are spread evenly before it
        count = 0
        for _ in range(size - 1):
            count += rng.random() * taken < longest
        taken = np.inf
    batch, luck = scratch.ahead.bulk, scratch.ahead.luck
    _propose(law, people, scratch, size, luck[0], signed(luck[1]))
    luck[1] += unsigned(DRAWS * count)

    for turn in range(unsigned(count)):
        event, place = batch[EVENT, turn], batch[PLACE, turn]
        if place >= people.counts[unsigned(events[event, ACTOR])]:
            continue
        flow = unsigned(events[event, FLOW])
        origin = unsigned(flows[flow, SOURCE])
        roster = states[origin, ROSTER]
        if events[event, MEETS]:
            channel, person = batch[CHANNEL, turn], batch[MATE, turn]
            if law.persistent[channel]:
                by, kind = flows[flow, BY], signed(channel)
                person = np.uint32(
                    partner(law, people, seatings, scratch, isolation, by, 0, kind, rng)
                )
            if state[person] != origin:
                continue
            ledger.cases[unsigned(row), channel, 0] += 1
            if roster != UNLISTED:
                remove(people, roster, people.places[person])
        elif roster == UNLISTED:
            person = find(people, origin, 0, rng)
        else:
            person = people.rosters[unsigned(roster), place]
            remove(people, roster, place)
        rise += move(law, people, person, flows[flow, SOURCE], flows[flow, TARGET], 0)
        ledger.flows[unsigned(row), flow] += 1
    return taken, rise


@helper
def _propose(law: Law, people: People, scratch: Scratch, size: int, key: Key, first: int) -> None:
    """Short loops of one job each, most of which compile to vector instructions."""
    batch, events = scratch.ahead.bulk, law.events
    _choose(batch[EVENT, :size], scratch.weights, key, first)
    _choose(batch[CHANNEL, :size], scratch.contacts.channels[0], key, first + 1)
    mates, seats = batch[MATE, :size], people.seats[0]
    for turn in range(size):
        mates[turn] = int(uniform(key, first + DRAWS * turn + 2) * seats)
    chosen, places, fetched = batch[EVENT, :size], batch[PLACE, :size], batch[FETCHED, :size]
    for event in range(len(events)):
        room = people.counts[events[event, ACTOR]] + size
        for turn in range(size):
            place = np.uint32(uniform(key, first + DRAWS * turn + 3) * room)
            places[turn] += (place - places[turn]) * (chosen[turn] == event)
    # Bring those who may be met into the cache. The copies are never read.
    for turn in range(size):
        fetched[turn] = people.state[mates[turn]]


@inline
def _choose(chosen: NDArray[np.uint32], sums: Floats, key: Key, first: int) -> None:
    """Places among running sums."""
    chosen[:] = 0
    total = sums[-1]
    for each in range(len(sums) - 1):
        part = sums[each] / total
        for turn in range(len(chosen)):
            chosen[turn] += uniform(key, first + DRAWS * turn) >= part
