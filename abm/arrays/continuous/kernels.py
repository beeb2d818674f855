"""Gillespie's direct method on individuals.

Each event is one person's transition, birth or contact. Rates are constant between events, or
events are proposed at a ceiling of their rate and then thinned. So there is no time step. The group
of an event is drawn first, so that after a move only that group's rates need updating.
"""

from __future__ import annotations

import numpy as np

from abm.arrays.continuous import bulk, bulk_by_group
from abm.arrays.continuous.lookahead import BULK
from abm.arrays.continuous.meetings import (
    NOBODY,
    choose_index,
    draw_partner,
    find_by_seat,
    move,
    remove,
    take,
    weigh_contacts,
)
from abm.arrays.continuous.places import PlaceArrays
from abm.arrays.continuous.programs import evaluate, is_valid
from abm.arrays.continuous.routes import LONGEST_BATCH, Routes
from abm.arrays.continuous.state import (
    ACTOR,
    BY,
    BY_PARTNER,
    CEILING,
    FLOW,
    MEETS,
    MOVES_PEOPLE,
    RATE,
    ROSTER,
    SOURCE,
    TARGET,
    THINNED,
    UNLISTED,
    Law,
    Ledger,
    People,
    Scratch,
)
from abm.compiling import inline, kernel
from abm.pauses import BAD_RATE, LEFT_BAND, NEEDS_ROOM, NOT_DRAWN, PAUSED, REACHED_END
from abm.population.grouping import member
from abm.population.seating import Index
from meanfield.compartments.flows import OUTSIDE
from meanfield.compartments.validity import ROUNDING
from meanfield.core.quantities import Floats, Ints

ALL_VALID, INVALID_BUT_UNUSED = -1, -2
"""What a check of the rates returns when no flow is at fault. A rate that applies to nobody may be
invalid, but it must then be checked again after every event."""


@kernel
def advance(
    law: Law,
    people: People,
    by_place: PlaceArrays,
    ledger: Ledger,
    scratch: Scratch,
    routes: Routes | None,
    row: int,
    time: float,
    end: float,
    inputs: Floats,
    channel_rates: Floats,
    band: tuple[float, float],
    rng: np.random.Generator,
    budget: int,
) -> tuple[int, int, float, int]:
    """Simulate from `time`, in the ledger's `row`, to `end` or until prevalence leaves `band`.

    It also stops when the watched states become empty, or stop being empty, and it pauses once it
    has used its `budget` of work. Returns why it stopped, the row, the time, and for `BAD_RATE` the
    flow at fault. With one group `routes` is None, so that numba compiles only one kind of batch.

    The next call must be given that row. It cannot be found from the time, because a batch of
    events may end exactly on a recording time whose counts are not written yet.
    """
    state, _, roster_sizes, counts, places, seats, grouping = people
    ceilings, weights, _, blocks, contacts, stack, ahead, next_event = scratch
    flows, events, states = law.flows, law.events, law.states
    agents, groups = grouping.firsts[-1], len(seats)
    prevalence = 0
    for each in range(law.left):
        prevalence += counts[each] * law.infectious[each]
    weigh_contacts(law, people, channel_rates, contacts)
    ceilings_are_stale, checks_every_rate = True, True
    first_stale, end_stale = 0, groups  # the range of groups whose rates are out of date
    any_follows_state = bool(law.follows_state.any())
    lifts, clear = len(law.watched) > 0, _all_clear(law, counts)

    allows_bulk = law.is_plain and not (lifts or by_place.found.any())
    added_rate, shortest_batch, longest_batch = 0.0, bulk.MIN_BATCH, BULK
    if routes is not None:  # each batch weighs all routes, which a few proposals would not repay
        longest_batch = LONGEST_BATCH
        shortest_batch = max(shortest_batch, min(len(routes.table), longest_batch) // 4)
    work = 1 + budget // (len(events) * law.ceilings.shape[1])
    while work > 0:
        work -= 1
        if ceilings_are_stale:
            fault = _set_ceilings(law, counts, agents, time, inputs, checks_every_rate, scratch)
            if fault >= 0:
                return BAD_RATE, row, time, fault
            checks_every_rate = fault == INVALID_BUT_UNUSED
            ceilings_are_stale = False
            first_stale, end_stale = 0, groups
            if allows_bulk and not checks_every_rate:
                added_rate = bulk.added_rate(law, scratch)
                if routes is not None:
                    allows_bulk = bulk_by_group.set_rates(
                        law, people, scratch, routes, channel_rates, time, inputs
                    )
        if first_stale < end_stale:
            _weigh_events(law, counts, first_stale, end_stale, scratch)
            end_stale = 0

        # Draw a whole batch of events if that pays, and otherwise the time of the next event.
        total, stop = blocks[groups], min(end, ledger.times[row + 1])
        is_drawn = next_event[0] != NOT_DRAWN
        may_batch = allows_bulk and not (checks_every_rate or is_drawn)
        if may_batch and (stop - time) * total > shortest_batch:
            room_in_band = min(prevalence - band[0], band[1] - prevalence) - 1
            size = bulk.batch_size(total, added_rate, min(longest_batch, room_in_band))
            if size >= shortest_batch:
                if routes is None:
                    taken, rise = bulk.advance(
                        law, people, by_place, ledger, scratch, row, size, stop - time, rng
                    )
                else:
                    taken, rise = bulk_by_group.advance(
                        law, people, by_place, ledger, scratch, routes, row, size, stop - time, rng
                    )
                time, prevalence, work = min(time + taken, stop), prevalence + rise, work - size
                first_stale, end_stale = 0, groups
                continue
        if is_drawn:
            time, next_event[0] = next_event[0], NOT_DRAWN
        else:
            time += rng.standard_exponential() / total if total else np.inf
        while ledger.times[row + 1] <= min(time, end):
            row += 1
            for each in range(law.left):
                ledger.counts[row, each] = counts[each]
            if row + 1 == len(ledger.times):
                return REACHED_END, row, end, 0
        if time >= end:
            next_event[0] = time
            return REACHED_END, row, end, 0

        # Choose the event, and thin it if it was proposed at a ceiling.
        draw = rng.random() * total
        group = choose_index(blocks[1:], draw)
        draw -= blocks[group]
        event = law.blocks[group] + choose_index(
            weights[law.blocks[group] : law.blocks[group + 1]], draw
        )
        if draw >= weights[event]:  # only through rounding error
            continue
        flow, ceiling = events[event, FLOW], ceilings[events[event, CEILING]]
        if events[event, THINNED]:
            rate = evaluate(law.rates, flows[flow, RATE], counts, agents, time, inputs, stack)
            if not is_valid(rate, ceiling) and _can_happen(law, flow, counts):
                return BAD_RATE, row, time, flow
            if rng.random() * ceiling >= rate:
                continue

        origin, destination = flows[flow, SOURCE], flows[flow, TARGET]
        if not flows[flow, MOVES_PEOPLE]:
            if origin != OUTSIDE:
                counts[origin] -= 1
            if destination != OUTSIDE:
                counts[destination] += 1
            ledger.flows[row, flow] += 1
            ceilings_are_stale = any_follows_state or checks_every_rate
            first_stale, end_stale = group, group + 1
            if lifts and _all_clear(law, counts) != clear:
                return LEFT_BAND, row, time, 0
            continue

        # Choose the person who moves, and take them off their roster.
        person: Index
        is_added = False
        if events[event, MEETS]:
            sums, actor = contacts.channels[group], group
            channel = choose_index(sums, rng.random() * sums[-1])
            person = draw_partner(
                law, people, by_place, scratch, flows[flow, BY], actor, channel, rng
            )
            if person == NOBODY:
                continue
            group = state[person] - origin  # a compartment has consecutive states, by group
            if not 0 <= group < groups:  # the partner is not susceptible, or is the actor
                continue
            flow, origin, destination = flow + group, origin + group, destination + group
            if groups > 1:
                chance = 1.0
                if law.persistent[channel] and grouping.places[actor] == grouping.places[group]:
                    chance = (
                        law.venue_weights[channel, actor, group] / contacts.peaks[actor, channel]
                    )
                if events[event, BY_PARTNER]:
                    rate = evaluate(
                        law.rates, flows[flow, RATE], counts, agents, time, inputs, stack
                    )
                    if not is_valid(rate, ceiling):
                        return BAD_RATE, row, time, flow
                    chance *= rate / ceiling
                if chance < 1 and rng.random() >= chance:
                    continue
            ledger.cases[row, channel, group] += 1
            if states[origin, ROSTER] != UNLISTED:
                remove(people, states[origin, ROSTER], places[person])
        elif origin != OUTSIDE and states[origin, ROSTER] == UNLISTED:
            person = find_by_seat(people, origin, group, rng)
        elif origin != OUTSIDE:
            person = take(people, ahead, states[origin, ROSTER], rng)
        elif roster_sizes[states[law.left + group, ROSTER]]:  # a vacant seat; the dead stay counted
            person = take(people, ahead, states[law.left + group, ROSTER], rng)
        else:
            person, is_added = member(grouping, group, seats[group]), True
            seats[group] += 1
            weigh_contacts(law, people, channel_rates, contacts)

        prevalence += move(law, people, person, origin, destination, group)
        ledger.flows[row, flow] += 1
        ceilings_are_stale = any_follows_state or checks_every_rate
        first_stale, end_stale = (0, groups) if is_added else (group, group + 1)

        if not band[0] < prevalence < band[1] or (lifts and _all_clear(law, counts) != clear):
            return LEFT_BAND, row, time, 0
        if is_added and person + groups >= len(state):
            return NEEDS_ROOM, row, time, 0
    return PAUSED, row, time, 0


@inline
def _set_ceilings(
    law: Law, counts: Ints, agents: int, time: float, inputs: Floats, every: bool, scratch: Scratch
) -> int:
    """Evaluate the ceilings that depend on the counts, or `every` ceiling.

    Returns a flow whose rate is invalid, or else `ALL_VALID` or `INVALID_BUT_UNUSED`.
    """
    verdict = ALL_VALID
    for number in range(len(law.ceilings)):
        if every or law.follows_state[number]:
            ceiling = evaluate(law.ceilings, number, counts, agents, time, inputs, scratch.stack)
            if not -ROUNDING <= ceiling < np.inf:
                for event in law.events:
                    if event[CEILING] == number and _can_happen(law, event[FLOW], counts):
                        return event[FLOW]
                ceiling, verdict = 0.0, INVALID_BUT_UNUSED
            scratch.ceilings[number] = max(ceiling, 0.0)
    return verdict


@inline
def _weigh_events(law: Law, counts: Ints, first: int, end: int, scratch: Scratch) -> None:
    """Update the cumulative event rates of the groups from `first` up to `end`."""
    events, blocks = law.events, law.blocks
    for group in range(first, end):
        total, contact_rate = 0.0, scratch.contacts.channels[group, -1]
        for event in range(blocks[group], blocks[group + 1]):
            rate = scratch.ceilings[events[event, CEILING]] * counts[events[event, ACTOR]]
            total += rate * contact_rate if events[event, MEETS] else rate
            scratch.weights[event] = total
        scratch.totals[group] = total
    total = 0.0
    for group in range(len(scratch.totals)):
        total += scratch.totals[group]
        scratch.blocks[group + 1] = total


@inline
def _all_clear(law: Law, counts: Ints) -> bool:
    infected = 0
    for state in law.watched:
        infected += counts[state]
    return infected == 0


@inline
def _can_happen(law: Law, flow: int, counts: Ints) -> bool:
    """Return whether the flow has anyone to act on. If not, its rate may be undefined."""
    source, by = law.flows[flow, SOURCE], law.flows[flow, BY]
    return (source == OUTSIDE or counts[source] > 0) and (by == OUTSIDE or counts[by] > 0)
