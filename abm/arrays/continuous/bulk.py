"""Many events at once, by thinning, for a large population with constant rates.

No count can rise by more than n in n events. So n events are proposed at the rates that would hold
if each count were n higher. Each proposal picks an index up to that higher count, and is accepted
if the real count is above the index by then. This is exact, needs only one draw of time for the
whole batch, and lets the cache misses overlap. This module draws the batches of one group, and
`bulk_by_group` those of several.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from abm.arrays.continuous.lookahead import CHANNEL, EVENT, FETCHED, PARTNER, PLACE
from abm.arrays.continuous.meetings import draw_partner, find_by_seat, move, remove
from abm.arrays.continuous.places import PlaceArrays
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
from meanfield.core.quantities import Floats

MIN_BATCH, WASTE = 24, 0.1
"""The smallest batch that is worth drawing, and the largest share of it that may be rejected."""
DRAWS = 4
"""Draws for each proposal. They are numbered through the run, so that paired runs share them."""


@inline
def _rate_per_actor(law: Law, scratch: Scratch, group: int, event: int) -> float:
    """Return the rate of one of a group's events, for each person who may act."""
    contact_rate = scratch.contacts.channels[group, -1] if law.events[event, MEETS] else 1.0
    return float(scratch.ceilings[law.events[event, CEILING]] * contact_rate)


@inline
def added_rate(law: Law, scratch: Scratch) -> float:
    """Return how much the total rate would rise if every count were one higher."""
    rates = 0.0
    for group in range(len(law.blocks) - 1):
        for event in range(law.blocks[group], law.blocks[group + 1]):
            rates += _rate_per_actor(law, scratch, group, event)
    return rates


@inline
def batch_size(total: float, added: float, most: float) -> int:
    """Return a batch size up to `most`, at which at most the share `WASTE` finds no actor.

    `total` is the rate of all events, and `added` is the `added_rate`.
    """
    return int(min(most, WASTE * total / added))


@inline
def draw_duration(
    size: int, rate: float, longest: float, rng: np.random.Generator
) -> tuple[float, int]:
    """Return the time that `size` proposals take at this total `rate`, and how many are made.

    If they would take more than the time `longest`, they are cut there, and the time is infinity.
    """
    taken = rng.standard_gamma(size) / rate
    if taken <= longest:
        return taken, size
    count = 0
    for _ in range(size - 1):  # given the last proposal's time, the others are uniform before it
        count += rng.random() * taken < longest
    return np.inf, count


@helper
def advance(
    law: Law,
    people: People,
    by_place: PlaceArrays,
    ledger: Ledger,
    scratch: Scratch,
    row: int,
    size: int,
    longest: float,
    rng: np.random.Generator,
) -> tuple[float, int]:
    """Simulate a batch of `size` proposals. Return the time taken and the rise in prevalence.

    If the batch would take more than the time `longest`, it is cut there, and the time is infinity.
    """
    events, flows, states, state = law.events, law.flows, law.states, people.state
    total = 0.0
    for event in range(len(events)):
        room = people.counts[events[event, ACTOR]] + size
        total += _rate_per_actor(law, scratch, 0, event) * room
        scratch.weights[event] = total
    taken, count = draw_duration(size, total, longest, rng)
    batch, stream = scratch.ahead.bulk, scratch.ahead.bulk_stream
    key, used = stream[0], stream[1]
    _propose(law, people, scratch, size, key, signed(used))
    stream[1] += unsigned(DRAWS * count)

    rise = 0
    for entry in range(unsigned(count)):
        event, place = batch[EVENT, entry], batch[PLACE, entry]
        if place >= people.counts[unsigned(events[event, ACTOR])]:
            continue
        flow = unsigned(events[event, FLOW])
        origin = unsigned(flows[flow, SOURCE])
        roster = states[origin, ROSTER]
        if events[event, MEETS]:
            channel, person = batch[CHANNEL, entry], batch[PARTNER, entry]
            if law.persistent[channel]:
                by, kind = flows[flow, BY], signed(channel)
                person = np.uint32(draw_partner(law, people, by_place, scratch, by, 0, kind, rng))
            if state[person] != origin:
                continue
            ledger.cases[unsigned(row), channel, 0] += 1
            if roster != UNLISTED:
                remove(people, roster, people.places[person])
        elif roster == UNLISTED:
            person = find_by_seat(people, origin, 0, rng)
        else:
            person = people.rosters[unsigned(roster), place]
            remove(people, roster, place)
        rise += move(law, people, person, flows[flow, SOURCE], flows[flow, TARGET], 0)
        ledger.flows[unsigned(row), flow] += 1
    return taken, rise


@helper
def _propose(law: Law, people: People, scratch: Scratch, size: int, key: Key, first: int) -> None:
    """Draw each proposal's event, channel, partner and index, from the draw number `first` on.

    Each loop is short and does one job, so that most of them compile to vector instructions.
    """
    batch, events = scratch.ahead.bulk, law.events
    _choose(batch[EVENT, :size], scratch.weights, key, first)
    _choose(batch[CHANNEL, :size], scratch.contacts.channels[0], key, first + 1)
    partners, seats = batch[PARTNER, :size], people.seats[0]
    for entry in range(size):
        partners[entry] = int(uniform(key, first + DRAWS * entry + 2) * seats)
    chosen, places, fetched = batch[EVENT, :size], batch[PLACE, :size], batch[FETCHED, :size]
    for event in range(len(events)):
        room = people.counts[events[event, ACTOR]] + size
        for entry in range(size):
            place = np.uint32(uniform(key, first + DRAWS * entry + 3) * room)
            # Without a branch: if chosen[entry] == event, then places[entry] = place.
            places[entry] += (place - places[entry]) * (chosen[entry] == event)
    # Bring those who may be met into the cache. The copies are never read.
    for entry in range(size):
        fetched[entry] = people.state[partners[entry]]


@inline
def _choose(chosen: NDArray[np.uint32], sums: Floats, key: Key, first: int) -> None:
    """Fill `chosen` with random indices, whose weights have these cumulative `sums`."""
    chosen[:] = 0
    total = sums[-1]
    for each in range(len(sums) - 1):
        part = sums[each] / total
        for entry in range(len(chosen)):
            chosen[entry] += uniform(key, first + DRAWS * entry) >= part
