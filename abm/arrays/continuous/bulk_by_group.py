"""Events in bulk for a model with groups or places. The module `bulk` explains the method.

A contact in a fixed venue is proposed at the highest weight of the actor's group, and thinned once
the partner's group is known. Most are rejected, so each must be cheap. The partners of a whole
batch are therefore found first, one kind of venue at a time. If someone else has an actor's index
in the roster by the time of the contact, their partner is drawn afresh.
"""

from __future__ import annotations

import numpy as np

from abm.arrays.continuous import bulk
from abm.arrays.continuous.lookahead import partner_of
from abm.arrays.continuous.meetings import find_by_seat, move, partner_at_random, remove
from abm.arrays.continuous.places import PlaceArrays, seating_in
from abm.arrays.continuous.programs import evaluate, is_valid
from abm.arrays.continuous.routes import (
    ACTORS,
    ACTORS_ROSTER,
    AT_RANDOM,
    CHANNEL,
    EVENT,
    FIRST_FLOW,
    GROUP,
    IN_VENUES,
    ORIGIN,
    QUEUE,
    TRANSITIONS,
    VENUE_KINDS,
    Routes,
)
from abm.arrays.continuous.state import (
    BY_PARTNER,
    CEILING,
    FLOW,
    RATE,
    ROSTER,
    SOURCE,
    TARGET,
    UNLISTED,
    Contacts,
    Law,
    Ledger,
    People,
    Scratch,
)
from abm.compiling import helper, inline, signed, unsigned
from abm.population.common_random_numbers import Key, subkey, uniform
from abm.population.seating import Index, other_seat, to_people, to_seats
from meanfield.core.quantities import Floats

ROUTE, PLACE, ACTOR, PARTNER, WORKING = range(5)  # the rows of `Routes.batch`
CHOICE, MEETING, THINNING = range(3)  # each of these draws has a key of its own
NOT_FOUND = 2**32 - 1  # in place of an actor who could not be looked up ahead


@helper
def set_rates(
    law: Law,
    people: People,
    scratch: Scratch,
    routes: Routes,
    channel_rates: Floats,
    time: float,
    inputs: Floats,
) -> bool:
    """Set the routes' rates from the ceilings. Return whether every group's own rate is valid."""
    contacts, agents = scratch.contacts, people.grouping.firsts[-1]
    for number, route in enumerate(routes.table):
        group, channel = route[GROUP], route[CHANNEL]
        rate = scratch.ceilings[law.events[route[EVENT], CEILING]]
        if route[QUEUE] == AT_RANDOM:
            rate *= channel_rates[channel] * contacts.groups[group, channel, -1] / (agents - 1)
        elif route[QUEUE] >= IN_VENUES:
            rate *= channel_rates[channel] * contacts.peaks[group, channel]
        routes.rates[number] = rate
    for event in law.events:
        if event[BY_PARTNER]:
            ceiling = scratch.ceilings[event[CEILING]]
            for flow in range(event[FLOW], event[FLOW] + len(people.seats)):
                formula = law.flows[flow, RATE]
                rate = evaluate(
                    law.rates, formula, people.counts, agents, time, inputs, scratch.stack
                )
                if not is_valid(rate, ceiling):
                    return False
                routes.susceptibility[flow] = rate / ceiling if ceiling else 0.0
    return True


@helper
def advance(
    law: Law,
    people: People,
    by_place: PlaceArrays,
    ledger: Ledger,
    scratch: Scratch,
    routes: Routes,
    row: int,
    size: int,
    longest: float,
    rng: np.random.Generator,
) -> tuple[float, int]:
    """Simulate a batch of `size` proposals, as `bulk.advance` does."""
    stream = scratch.ahead.bulk_stream
    taken, count = bulk.draw_duration(size, _weigh(routes, people, size), longest, rng)
    key, first = stream[0], signed(stream[1])
    stream[1] += unsigned(count)
    _choose_routes(routes, count, subkey(key, CHOICE), first)
    _look_up_actors(routes, people, count)
    _meet_at_random(law, people, scratch.contacts, routes, subkey(key, MEETING), first)
    for queue in range(IN_VENUES, len(routes.queues)):
        if routes.queue_sizes[queue]:
            _meet_in_venues(routes, people, by_place, queue, subkey(key, MEETING), first)
    batch, table, state = routes.batch, routes.table, people.state
    # Bring those who may be met or moved into the cache. The copies are never read.
    for entry in range(count):
        batch[WORKING, entry] = state[batch[PARTNER, entry]]

    rise, groups, thinning = 0, unsigned(len(people.seats)), subkey(key, THINNING)
    for entry in range(unsigned(count)):
        route, place = batch[ROUTE, entry], batch[PLACE, entry]
        actors, roster = table[route, ACTORS], table[route, ACTORS_ROSTER]
        if place >= people.counts[unsigned(actors)]:
            continue
        queue, group = table[route, QUEUE], unsigned(table[route, GROUP])
        flow = table[route, FIRST_FLOW]
        if queue == TRANSITIONS:
            person = _actor(people, actors, roster, group, place, rng)
            if roster != UNLISTED:
                remove(people, roster, place)
        else:
            channel, person = unsigned(table[route, CHANNEL]), batch[PARTNER, entry]
            draw = uniform(thinning, first + signed(entry))
            if queue != AT_RANDOM:
                actor = _actor(people, actors, roster, group, place, rng)
                if actor != batch[ACTOR, entry]:
                    person = _partner_afresh(people, by_place, queue, actor, rng)
            # A compartment has consecutive states, by group. Any other state gives a `met` that is
            # too high. One branch decides, because the processor could not predict two.
            met = unsigned(state[person] - table[route, ORIGIN])
            other = min(met, groups - unsigned(1))
            chance = routes.susceptibility[unsigned(flow) + other] * (met == other)
            if queue != AT_RANDOM:
                chance *= law.venue_weights[channel, group, other]
                draw *= scratch.contacts.peaks[group, channel]
            if draw >= chance:
                continue
            flow, group = flow + signed(met), met
            ledger.cases[unsigned(row), channel, group] += 1
            roster = law.states[state[person], ROSTER]
            if roster != UNLISTED:
                remove(people, roster, people.places[person])
        origin, destination = law.flows[flow, SOURCE], law.flows[flow, TARGET]
        rise += move(law, people, person, origin, destination, signed(group))
        ledger.flows[unsigned(row), flow] += 1
    return taken, rise


@helper
def _weigh(routes: Routes, people: People, size: int) -> float:
    """Set the routes' `sums` and `guide` as if each count were `size` higher. Return the total."""
    sums, guide, total = routes.sums, routes.guide, 0.0
    for route in range(len(routes.table)):
        total += routes.rates[route] * (people.counts[routes.table[route, ACTORS]] + size)
        sums[route + 1] = total
    route, width = 0, total / len(guide)
    for cell in range(len(guide)):
        while sums[route + 1] <= cell * width:
            route += 1
        guide[cell] = route
    return total


@helper
def _choose_routes(routes: Routes, count: int, key: Key, first: int) -> None:
    """Draw each proposal's route and its index among those who may act, and fill the queues."""
    batch, sums, guide, sizes = routes.batch, routes.sums, routes.guide, routes.queue_sizes
    total, one = sums[-1], unsigned(1)
    for entry in range(count):
        share = uniform(key, first + entry)
        route, draw = unsigned(guide[np.uint32(share * len(guide))]), share * total
        route += unsigned(draw >= sums[route + one])  # usually enough, and it needs no branch
        while draw >= sums[route + one]:
            route += one
        batch[ROUTE, entry] = route
        batch[PLACE, entry] = int((draw - sums[route]) / routes.rates[route])
    sizes[:] = 0
    for entry in range(count):
        queue = unsigned(routes.table[batch[ROUTE, entry], QUEUE])
        routes.queues[queue, unsigned(sizes[queue])] = entry
        sizes[queue] += 1


@helper
def _look_up_actors(routes: Routes, people: People, count: int) -> None:
    """Note who has each proposal's index now. A transition's actor is also its `PARTNER`."""
    rosters, places, actors = routes.batch[WORKING], routes.batch[PLACE], routes.batch[ACTOR]
    for entry in range(count):
        roster = routes.table[routes.batch[ROUTE, entry], ACTORS_ROSTER]
        is_listed = roster != UNLISTED and places[entry] < people.roster_sizes[unsigned(roster)]
        rosters[entry] = roster if is_listed else NOT_FOUND
    for entry in range(count):  # the shorter this loop is, the more of its cache misses overlap
        roster = rosters[entry]
        actors[entry] = NOT_FOUND if roster == NOT_FOUND else people.rosters[roster, places[entry]]
    for entry in routes.queues[TRANSITIONS, : routes.queue_sizes[TRANSITIONS]]:
        routes.batch[PARTNER, entry] = 0 if actors[entry] == NOT_FOUND else actors[entry]


@helper
def _meet_at_random(
    law: Law, people: People, contacts: Contacts, routes: Routes, key: Key, first: int
) -> None:
    for entry in routes.queues[AT_RANDOM, : routes.queue_sizes[AT_RANDOM]]:
        route, draw = routes.batch[ROUTE, entry], uniform(key, first + entry)
        group, channel = routes.table[route, GROUP], routes.table[route, CHANNEL]
        partner, _ = partner_at_random(law, people, contacts, group, channel, draw)
        routes.batch[PARTNER, entry] = partner


@helper
def _meet_in_venues(
    routes: Routes, people: People, by_place: PlaceArrays, queue: int, key: Key, first: int
) -> None:
    """Draw the partners of one queue. Its loops are short, so that the permutations vectorise."""
    place, kind = divmod(queue - IN_VENUES, VENUE_KINDS)
    seating, resident = seating_in(by_place, place, kind), people.grouping.place_firsts[place]
    entries, batch = routes.queues[queue, : routes.queue_sizes[queue]], routes.batch
    found = batch[WORKING, : len(entries)]
    for index in range(len(entries)):
        actor = batch[ACTOR, entries[index]]
        found[index] = 0 if actor == NOT_FOUND else actor - resident
    to_seats(seating.numbers, found)
    for index in range(len(entries)):
        found[index] = other_seat(seating, found[index], uniform(key, first + entries[index]))
    to_people(seating.numbers, found)
    for index in range(len(entries)):
        batch[PARTNER, entries[index]] = resident + found[index]


@inline
def _actor(
    people: People, state: int, roster: int, group: Index, place: Index, rng: np.random.Generator
) -> np.uint32:
    """Return who has this index in the state's roster, or anyone in a state that has none."""
    if roster == UNLISTED:
        return np.uint32(find_by_seat(people, state, int(signed(group)), rng))
    return np.uint32(people.rosters[unsigned(roster), place])


@helper
def _partner_afresh(
    people: People, by_place: PlaceArrays, queue: int, actor: Index, rng: np.random.Generator
) -> np.uint32:
    place, kind = divmod(queue - IN_VENUES, VENUE_KINDS)
    first = np.uint32(people.grouping.place_firsts[place])
    return np.uint32(partner_of(actor, first, seating_in(by_place, place, kind), rng))
