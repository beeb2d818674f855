"""The dense transmission kernel, for weeks in which a meeting may be likely to infect.

Taking the venues in turn, a person is infected in one, if not already, with the chance q / (1 - the
earlier q's). Only venues that hold a case are visited: seats are proposed at an upper bound of that
chance, and proposals are thinned to the exact value.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.arrays.discrete import cases_by_venue
from abm.arrays.discrete.cases_by_venue import Cases, Layer
from abm.arrays.discrete.state import (
    CAP,
    CAPPED,
    GROUP_SHIFT,
    HEALTH,
    NEW,
    SUSCEPTIBLE,
    Events,
    People,
    PopulationArrays,
    States,
    infect,
)
from abm.compiling import helper, inline
from abm.population.common_random_numbers import BEYOND_PEOPLE, THINNING, Keys, subkey, uniform
from abm.population.isolation import WhoIsolates, is_away
from abm.population.people import HOMES, SHOPS, WORKPLACES
from abm.population.seating import SEATS, Index, seat_of, to_people, venue_at
from meanfield.core.quantities import Floats

COMMON = 0.2
TURNS = np.array(
    [
        [SHOPS, 0, COMMON],
        [WORKPLACES, 0, COMMON],
        [HOMES, 0, np.inf],
        [SHOPS, COMMON, np.inf],
        [WORKPLACES, COMMON, np.inf],
    ]
)
"""Each is a kind of venue, and the range of its risk that is drawn then. High risks go last, since
they loosen the bounds of every later turn."""


class CasesByVenue(NamedTuple):
    """Working arrays."""

    cases: tuple[Cases, ...]
    seats: People
    proposed: People
    """The people in those seats."""
    visits: NDArray[np.int64]
    """By kind: the venues that hold a case, and those of them with risk left for a later turn."""

    @classmethod
    def of(cls, town: PopulationArrays) -> CasesByVenue:
        agents, groups = len(town.state), len(town.heads)
        cases = tuple(Cases.for_seating(each, agents, groups) for each in town.seatings)
        seats, proposed = (np.empty(agents, np.uint32) for _ in range(2))
        return cls(cases, seats, proposed, np.empty((2, 3), np.int64))


@helper
def spread(
    town: PopulationArrays,
    crowd: CasesByVenue,
    infected: People,
    abroad: People,
    total: int,
    bound: float,
    chances: Floats,
    isolation: WhoIsolates,
    keys: Keys,
    events: Events,
) -> int:
    """After the community, whose risks are up to `bound`. Returns the new `total` of cases."""
    state, seatings, seats, proposed = town.state, town.seatings, crowd.seats, crowd.proposed
    visits, unfinished = crowd.visits[0], crowd.visits[1]
    crowd.visits[:] = 0
    for turn in range(len(TURNS)):
        kind, low, high = _turn(turn)
        cases, seating = crowd.cases[kind], seatings[kind]
        key, thinning = keys[kind], keys[THINNING + kind]
        ceiling = cases_by_venue.weigh(cases, chances[kind])
        if low:
            key, thinning = subkey(key, BEYOND_PEOPLE), subkey(thinning, BEYOND_PEOPLE)
        elif ceiling:
            present = infected if kind == HOMES else abroad
            visits[kind] = unfinished[kind] = cases_by_venue.tally(cases, present, state, seating)
        layer = Layer(ceiling, low, high, 1 / max(1 - bound, 1e-100))
        count, unfinished[kind], highest = cases_by_venue.propose(
            cases, unfinished[kind], seating, layer, seats, proposed, key
        )
        numbers, classes, guide = seating
        for index in range(_list_exposed(state, numbers, seats[:count], proposed)):
            person = proposed[index]
            health, group = state[person] & HEALTH, state[person] >> GROUP_SHIFT
            away = is_away(isolation, person, state, seatings[HOMES])
            if away and kind != HOMES:
                continue
            # Accept if draw × (1 - the earlier risks) < risk; most need no look-up of those.
            venue, _, size = venue_at(numbers, classes, guide, seats[index])
            draw = uniform(thinning, person) * cases_by_venue.chance_in(cases, venue, size, layer)
            risk = min(cases_by_venue.risk_in(cases, venue, size, chances[kind, group]), high) - low
            if risk <= 0 or draw * (1 - bound) >= risk:
                continue
            if bound + risk > CAP:  # everyone for whom that holds is proposed
                earlier = _risk(town, crowd, person, chances, turn, away)
                events[CAPPED, group] += earlier <= CAP < earlier + risk
            if health == SUSCEPTIBLE and (
                draw * (1 - town.community[group] * (not away)) < risk
                or draw * (1 - _risk(town, crowd, person, chances, turn, away)) < risk
            ):
                total = infect(town, person, total, kind, events)
        bound += highest

    for kind in range(3):
        cases_by_venue.clear(crowd.cases[kind], visits[kind], seatings[kind])
    return total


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


@inline
def _turn(turn: int) -> tuple[int, float, float]:
    return int(TURNS[turn, 0]), TURNS[turn, 1], TURNS[turn, 2]


@helper
def _risk(
    town: PopulationArrays,
    crowd: CasesByVenue,
    person: Index,
    chances: Floats,
    turns: int,
    away: bool,
) -> float:
    """In the community and in the first so many turns."""
    group = town.state[person] >> GROUP_SHIFT
    risk = 0.0 if away else town.community[group]
    for turn in range(turns):
        kind, low, high = _turn(turn)
        numbers, classes, guide = town.seatings[kind]
        seat = seat_of(numbers, person)
        if seat < numbers[SEATS] and (kind == HOMES or not away):
            venue, _, size = venue_at(numbers, classes, guide, seat)
            whole = cases_by_venue.risk_in(crowd.cases[kind], venue, size, chances[kind, group])
            risk += max(min(whole, high) - low, 0.0)
    return risk
