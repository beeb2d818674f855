"""One week of infections, outcomes and doses, on arrays.

A susceptible person p is infected through channel c with chance q_c(p): the mean, over the other
seats in p's venue, of the chance of being infected by whoever sits there. The channels exclude each
other, so the chances add. Taking the channels in turn, p is infected in c, if not already, with
chance q_c(p) / (1 - the earlier q's). Only venues that hold a case are visited: seats are proposed
at an upper bound of that chance, and proposals are thinned to the exact value. All draws are keyed.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.compiling import helper, inline, kernel
from abm.isolation import Isolation, is_away, is_found
from abm.luck import BEYOND_PEOPLE, OUTCOME, THINNING, Key, Keys, arrival, subkey, uniform
from abm.macro import venue_cases as venues
from abm.macro.venue_cases import ALMOST_SURE, GROUP_SHIFT, Cases, Layer, People, States
from abm.population import COMMUNITY, HOMES, SHOPS, WORKPLACES
from abm.seating import SEATS, Index, Seating, seat_of, to_people, venue_at
from meanfield.quantities import Floats

SUSCEPTIBLE, INFECTED, RECOVERED, DEAD, NEW = range(5)
"""The week's cases are `NEW` until it ends."""
HEALTH = 2**GROUP_SHIFT - 1
RECOVERIES, DEATHS, VACCINATIONS, CAPPED = range(4, 8)
"""Rows of a week's events, after the infections in each channel."""
DISTRICT = 2**16
"""The seats of the community that share a key: a cache's worth."""
CAP = 1 + 1e-12

TURNS = np.array([[HOMES, 0, np.inf], [WORKPLACES, 0, np.inf], [SHOPS, 0, np.inf]])
"""Each is a kind of venue, and the range of its risk that is drawn then."""
COMMON, SMALL = 0.2, 8
CROWDED_TURNS = np.array(
    [
        [SHOPS, 0, COMMON],
        [WORKPLACES, 0, COMMON],
        [HOMES, 0, np.inf],
        [SHOPS, COMMON, np.inf],
        [WORKPLACES, COMMON, np.inf],
    ]
)
"""High risks go last, since they loosen the bounds of every later turn."""

Events = NDArray[np.int64]


class Town(NamedTuple):
    """The people, and working arrays."""

    state: States
    infected: People
    """The cases, at its front."""
    seatings: tuple[Seating, ...]
    cases: tuple[Cases, ...]
    abroad: People
    """The cases who do not stay home."""
    seats: People
    proposed: People
    """The people in those seats."""
    community: Floats
    """Each group's risk there."""
    turns: Floats

    @classmethod
    def of(cls, state: States, seatings: tuple[Seating, ...], groups: int, crowded: bool) -> Town:
        infected, abroad, seats, proposed = (np.empty(len(state), np.uint32) for _ in range(4))
        cases = tuple(Cases.for_seating(each, len(state), groups) for each in seatings)
        turns = CROWDED_TURNS if crowded else TURNS
        return cls(
            state, infected, seatings, cases, abroad, seats, proposed, np.empty(groups), turns
        )


@kernel
def advance(
    town: Town,
    infected: int,
    chances: Floats,
    fates: Floats,
    isolation: Isolation,
    keys: Keys,
    events: Events,
) -> None:
    """Infect and resolve, both from the state at the start of the week, and count the `events`.

    `chances` are by channel, group at risk and group of the case; `fates` are each group's chances
    of recovery and of death. In a crowded town the highest chances would be poor bounds on the
    earlier risks, so those are measured.
    """
    state, seatings, crowded = town.state, town.seatings, len(town.turns) > len(TURNS)
    abroad = town.infected[:infected]
    if isolation.found:
        abroad = town.abroad[: _list_abroad(town, infected, isolation)]
    bound = _weigh_community(town, abroad, chances[COMMUNITY])
    total = _infect_community(town, infected, bound, isolation, keys[COMMUNITY], events)

    visits, unfinished = np.zeros(3, np.int64), np.zeros(3, np.int64)
    for turn in range(len(town.turns)):
        kind, low, high = _turn(town, turn)
        cases, seating = town.cases[kind], seatings[kind]
        key, thinning = keys[kind], keys[THINNING + kind]
        ceiling = venues.weigh(cases, chances[kind])
        if low:
            key, thinning = subkey(key, BEYOND_PEOPLE), subkey(thinning, BEYOND_PEOPLE)
        elif ceiling:
            present = town.infected[:infected] if kind == HOMES else abroad
            visits[kind] = unfinished[kind] = venues.tally(cases, present, state, seating)
        layer = Layer(ceiling, low, high, 1 / max(1 - bound, 1e-100), SMALL * crowded)
        count, unfinished[kind], highest = venues.propose(
            cases, unfinished[kind], seating, layer, town.seats, town.proposed, key
        )
        numbers, classes, guide = seating
        for index in range(_list_exposed(state, numbers, town.seats[:count], town.proposed)):
            person = town.proposed[index]
            health, group = state[person] & HEALTH, state[person] >> GROUP_SHIFT
            away = is_away(isolation, person, state, seatings[HOMES])
            if away and kind != HOMES:
                continue
            # Accept if draw × (1 - the earlier risks) < risk; most need no look-up of those.
            venue, _, size = venue_at(numbers, classes, guide, town.seats[index])
            draw = uniform(thinning, person) * venues.chance_in(cases, venue, size, layer)
            risk = min(venues.risk_in(cases, venue, size, chances[kind, group]), high) - low
            if risk <= 0 or draw * (1 - bound) >= risk:
                continue
            if bound + risk > CAP:  # everyone for whom that holds is proposed
                earlier = _risk(town, person, chances, turn, away)
                events[CAPPED, group] += earlier <= CAP < earlier + risk
            if health == SUSCEPTIBLE and (
                draw * (1 - town.community[group] * (not away)) < risk
                or draw * (1 - _risk(town, person, chances, turn, away)) < risk
            ):
                total = _infect(town, person, total, kind, events)
        bound += highest if crowded else ceiling

    for kind in range(3):
        venues.clear(town.cases[kind], visits[kind], seatings[kind])
    _resolve(town, infected, total, fates, keys[OUTCOME], events)


@kernel
def protect(state: States, chances: Floats, key: Key, events: Events) -> None:
    """Move each susceptible person to R with their group's chance."""
    own_key, by_state = subkey(key, BEYOND_PEOPLE), np.zeros(256)
    by_state[: len(chances) << GROUP_SHIFT : HEALTH + 1] = chances
    for person in range(len(state)):
        if uniform(own_key, person) < by_state[state[person]]:
            state[person] += RECOVERED
            events[VACCINATIONS, state[person] >> GROUP_SHIFT] += 1


@helper
def _list_exposed(state: States, numbers: People, seats: People, people: People) -> int:
    """Keep the seats of those who were susceptible as the week began, and list who they are."""
    for index in range(len(seats)):
        people[index] = seats[index]
    to_people(numbers, people[: len(seats)])
    count = 0
    for index in range(len(seats)):
        people[count], seats[count] = people[index], seats[index]
        count += state[people[count]] & HEALTH & ~NEW == SUSCEPTIBLE
    return count


@helper
def _list_abroad(town: Town, infected: int, isolation: Isolation) -> int:
    count = 0
    for case in town.infected[:infected]:
        if not (
            is_found(isolation, case) or is_away(isolation, case, town.state, town.seatings[HOMES])
        ):
            town.abroad[count] = case
            count += 1
    return count


@helper
def _weigh_community(town: Town, abroad: People, chances: Floats) -> float:
    """Set each group's risk, and return the highest."""
    heads, highest = town.cases[0].loads, 0.0  # which are set again before they are read
    heads[:] = len(abroad) * (len(heads) == 1)
    for case in abroad[: len(abroad) * (len(heads) > 1)]:
        heads[town.state[case] >> GROUP_SHIFT] += 1
    for group in range(len(heads)):
        risk = 0.0
        for other in range(len(heads)):
            risk += chances[group, other] * heads[other] / len(town.state)
        town.community[group], highest = risk, max(highest, risk)
    return highest


@helper
def _infect_community(
    town: Town, total: int, bound: float, isolation: Isolation, key: Key, events: Events
) -> int:
    state, thinning = town.state, subkey(key, BEYOND_PEOPLE)

    if bound > ALMOST_SURE:
        for person in range(len(state)):
            if _catches(town, person, uniform(thinning, person), isolation):
                group = state[person] >> GROUP_SHIFT
                events[CAPPED, group] += town.community[group] > CAP
                total = _infect(town, person, total, COMMUNITY, events)
        return total
    hazard = -math.log1p(-bound)
    for first in range(0, len(state), DISTRICT):
        own_key, seats, number = subkey(key, first), min(DISTRICT, len(state) - first), 0
        time, place = arrival(own_key, number, seats)
        while time < hazard:
            person = first + place
            if _catches(town, person, bound * uniform(thinning, person), isolation):
                total = _infect(town, person, total, COMMUNITY, events)
            number += 1
            wait, place = arrival(own_key, number, seats)
            time += wait
    return total


@inline
def _catches(town: Town, person: Index, draw: float, isolation: Isolation) -> bool:
    own = town.state[person]
    if own & HEALTH != SUSCEPTIBLE or draw >= town.community[own >> GROUP_SHIFT]:
        return False
    return not is_away(isolation, person, town.state, town.seatings[HOMES])


@inline
def _infect(town: Town, person: Index, total: int, channel: int, events: Events) -> int:
    town.state[person] += NEW
    town.infected[total] = person
    events[channel, town.state[person] >> GROUP_SHIFT] += 1
    return total + 1


@inline
def _turn(town: Town, turn: int) -> tuple[int, float, float]:
    return int(town.turns[turn, 0]), town.turns[turn, 1], town.turns[turn, 2]


@helper
def _risk(town: Town, person: Index, chances: Floats, turns: int, away: bool) -> float:
    """In the community and in the first so many turns."""
    group = town.state[person] >> GROUP_SHIFT
    risk = 0.0 if away else town.community[group]
    for turn in range(turns):
        kind, low, high = _turn(town, turn)
        numbers, classes, guide = town.seatings[kind]
        seat = seat_of(numbers, person)
        if seat < numbers[SEATS] and (kind == HOMES or not away):
            venue, _, size = venue_at(numbers, classes, guide, seat)
            whole = venues.risk_in(town.cases[kind], venue, size, chances[kind, group])
            risk += max(min(whole, high) - low, 0.0)
    return risk


@helper
def _resolve(
    town: Town, infected: int, total: int, fates: Floats, key: Key, events: Events
) -> None:
    """Outcomes of the week's first cases. Those who stay, then the new ones, move to the front."""
    state, cases, staying = town.state, town.infected, 0
    for index in range(infected):
        person = cases[index]
        draw, group = uniform(key, person), state[person] >> GROUP_SHIFT
        # Arithmetic in place of branches, which the processor could not predict.
        leaves, dies = draw < fates[0, group] + fates[1, group], draw < fates[1, group]
        state[person] += leaves + dies
        cases[staying] = person
        staying += not leaves
        events[RECOVERIES + dies, group] += leaves
    for index in range(total - infected):
        cases[staying + index] = person = cases[infected + index]
        state[person] -= NEW - INFECTED
