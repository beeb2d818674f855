"""Gillespie's direct method on individuals.

Each event is one person's transition, birth or contact. Rates are constant between events, or are
proposed at their ceiling and thinned, so there is no time step.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from abm.compiling import inline, kernel
from abm.ode.arrays import UNLISTED, Ints, Law, Ledger, People, Scratch
from abm.ode.lookahead import MOVES, Lookahead, mate_of, next_mate, next_place
from abm.ode.programs import evaluate
from abm.population import COMMUNITY
from abm.seating import Seating
from meanfield.ode.system import OUTSIDE
from meanfield.ode.validity import ROUNDING
from meanfield.quantities import Floats

REACHED_END, LEFT_BAND, NEEDS_ROOM, BAD_RATE, PAUSED = range(5)
WORK_A_CALL = 2**25
"""Lines of formulas and flows weighed before Python gets a turn, in which it notices Ctrl-C."""


@kernel
def advance(
    law: Law,
    people: People,
    seatings: tuple[Seating, ...],
    ledger: Ledger,
    scratch: Scratch,
    agents: int,
    row: int,
    time: float,
    end: float,
    inputs: Floats,
    band: tuple[float, float],
    rng: np.random.Generator,
) -> tuple[int, float, int]:
    """Run from `time`, in the ledger's `row`, to `end` or until prevalence leaves `band`.

    It also stops when the watched states become empty, or cease to be.
    Returns why it stopped, when, and for `BAD_RATE` the flow at fault.
    """
    state, rosters, roster_sizes, counts, places = people
    source, target, by, roster_of = law.source, law.target, law.by, law.roster_of
    flows, vacancies = len(source), len(roster_sizes) - 1
    ceilings, weights, channel_ends, stack, ahead = scratch
    seats = prevalence = 0
    for each in range(len(counts)):
        seats += counts[each] * law.seated[each]
        prevalence += counts[each] * law.infectious[each]
    contact_scale = _channel_ends(law, seats, agents, channel_ends)
    stale, first = True, True
    any_follows_state = False
    lifts, clear = len(law.watched) > 0, _all_clear(law, counts)

    for _ in range(1 + WORK_A_CALL // (flows * law.ceilings.shape[1])):
        if stale:
            for flow in range(flows):
                if first or law.follows_state[flow]:
                    ceiling = evaluate(law.ceilings, flow, counts, agents, time, inputs, stack)
                    if not -ROUNDING <= ceiling < np.inf:
                        if _can_happen(law, flow, counts):
                            return BAD_RATE, time, flow
                        ceiling = 0.0
                    ceilings[flow] = max(ceiling, 0.0)
                    any_follows_state |= law.follows_state[flow]
            stale = first = False

        total = 0.0
        for flow in range(flows):
            if by[flow] != OUTSIDE:
                total += ceilings[flow] * counts[by[flow]] * contact_scale
            else:
                total += ceilings[flow] * (
                    agents if source[flow] == OUTSIDE else counts[source[flow]]
                )
            weights[flow] = total

        time += rng.standard_exponential() / total if total else np.inf
        while ledger.times[row + 1] <= min(time, end):
            row += 1
            for each in range(len(counts)):
                ledger.counts[row, each] = counts[each]
            if row + 1 == len(ledger.times):
                return REACHED_END, end, 0
        if time >= end:
            return REACHED_END, end, 0

        draw, flow = rng.random() * total, 0
        for each in range(flows - 1):
            flow += draw >= weights[each]
        if law.thinned[flow]:
            rate = evaluate(law.rates, flow, counts, agents, time, inputs, stack)
            valid = -ROUNDING <= rate <= ceilings[flow] * (1 + ROUNDING) + 1e-12
            if not valid and _can_happen(law, flow, counts):
                return BAD_RATE, time, flow
            if rng.random() * ceilings[flow] >= rate:
                continue

        origin = source[flow]
        if not law.moves_people[flow]:
            if origin != OUTSIDE:
                counts[origin] -= 1
            if target[flow] != OUTSIDE:
                counts[target[flow]] += 1
            ledger.flows[row, flow] += 1
            stale = any_follows_state
            if lifts and _all_clear(law, counts) != clear:
                return LEFT_BAND, time, 0
            continue
        if by[flow] != OUTSIDE:
            draw, channel = rng.random() * contact_scale, 0
            for each in range(COMMUNITY):
                channel += draw >= channel_ends[each]
            roster = roster_of[by[flow]]
            if not law.persistent[channel]:
                person = int(rng.random() * seats)
            elif roster == UNLISTED:
                person = mate_of(_find(state, by[flow], seats, rng), seatings[channel], rng)
            else:
                batch, cursor = ahead.batches[roster, channel], ahead.cursors[roster, channel]
                actors = rosters[roster, : roster_sizes[roster]]
                person = next_mate(batch, cursor, actors, seatings[channel], state, rng)
            if state[person] != origin:  # which includes meeting oneself
                continue
            ledger.cases[row, channel] += 1
            if roster_of[origin] != UNLISTED:
                _remove(people, roster_of[origin], places[person])
        elif origin != OUTSIDE and roster_of[origin] == UNLISTED:
            person = _find(state, origin, seats, rng)
        elif origin != OUTSIDE:
            person = _take(people, ahead, roster_of[origin], rng)
        elif roster_sizes[vacancies]:
            person = _take(people, ahead, vacancies, rng)
            origin = len(counts) - 1  # the dead stay counted, so the departed make up for the seat
        else:
            person, seats = seats, seats + 1
            contact_scale = _channel_ends(law, seats, agents, channel_ends)

        destination = target[flow] if target[flow] != OUTSIDE else len(counts) - 1
        state[person] = destination
        counts[destination] += 1
        prevalence += law.infectious[destination]
        if origin != OUTSIDE:
            counts[origin] -= 1
            prevalence -= law.infectious[origin]
        roster = roster_of[destination]
        if roster != UNLISTED:
            rosters[roster, roster_sizes[roster]] = person
            if len(places):
                places[person] = roster_sizes[roster]
            roster_sizes[roster] += 1
        ledger.flows[row, flow] += 1
        stale = any_follows_state

        if not band[0] < prevalence < band[1] or (lifts and _all_clear(law, counts) != clear):
            return LEFT_BAND, time, 0
        if seats > agents and seats == len(state):
            return NEEDS_ROOM, time, 0
    return PAUSED, time, 0


@inline
def _all_clear(law: Law, counts: Ints) -> bool:
    heads = 0
    for state in law.watched:
        heads += counts[state]
    return heads == 0


@inline
def _can_happen(law: Law, flow: int, counts: Ints) -> bool:
    """With nobody to act on, a rate such as doses / S may be undefined."""
    source, by = law.source[flow], law.by[flow]
    return (source == OUTSIDE or counts[source] > 0) and (by == OUTSIDE or counts[by] > 0)


@inline
def _channel_ends(law: Law, seats: int, agents: int, ends: Floats) -> float:
    """Running sums of the channels' rates. Each pair meets at 1/(N - 1) of a mixed channel's."""
    total = 0.0
    for channel in range(len(ends)):
        total += law.channel_rates[channel] * (
            1 if law.persistent[channel] else seats / (agents - 1)
        )
        ends[channel] = total
    return total


@inline
def _take(people: People, ahead: Lookahead, roster: int, rng: np.random.Generator) -> int:
    """Remove a random person from a roster."""
    state, rosters, sizes, _, _ = people
    batch, cursor = ahead.batches[roster, MOVES], ahead.cursors[roster, MOVES]
    place = next_place(batch, cursor, rosters[roster, : sizes[roster]], state, rng)
    person = rosters[roster, place]
    _remove(people, roster, place)
    return person


@inline
def _remove(people: People, roster: int, place: int) -> None:
    _, rosters, sizes, _, places = people
    sizes[roster] -= 1
    rosters[roster, place] = rosters[roster, sizes[roster]]
    if len(places):
        places[rosters[roster, place]] = place


@inline
def _find(state: NDArray[np.uint8], wanted: int, seats: int, rng: np.random.Generator) -> int:
    """A random person in a state that has no roster."""
    while True:
        person = int(rng.random() * seats)
        if state[person] == wanted:
            return person
