"""The sparse transmission kernel, for weeks in which a meeting is unlikely to infect.

Let the highest chances of a meeting in shops, at work and at home add up to B < 1. Everyone draws
tickets at rate 1 for a time -log(1 - B), and so has one with chance B. A ticket names a kind of
venue, in proportion to its part of B, and another seat there. It wins if that seat holds a case who
would infect them. Only a person's first ticket counts, which gives exactly the linear risk.

Winning tickets are drawn from the side of the cases, since seats name each other symmetrically.
Their holder then draws the losing ones, to see whether one came first. No other person is touched.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.arrays.discrete.state import (
    GROUP_SHIFT,
    HEALTH,
    INFECTED,
    SUSCEPTIBLE,
    Events,
    People,
    PopulationArrays,
    infect,
)
from abm.compiling import helper, inline
from abm.population.common_random_numbers import BEYOND_PEOPLE, THINNING, Key, Keys, subkey, uniform
from abm.population.isolation import WhoIsolates, is_away, is_found
from abm.population.people import HOMES
from abm.population.seating import Index, other_seat, person_at, seat_of, to_people, to_seats
from meanfield.core.quantities import Floats

HIGHEST = 0.75
"""Of B. A case then has under 1.4 tickets on average."""
EACH, SPARE = 3, 256
"""Room for tickets, which they outgrow with a chance below 1e-100."""
# Places in a ticket's own sequence of draws.
SEAT, TIME, WINS, KIND = range(4)


class SparseMeetings(NamedTuple):
    cases: People
    holders: People
    keys: Keys
    kinds: NDArray[np.uint8]
    ceilings: Floats
    """By kind of venue, the highest chance of a meeting."""

    @classmethod
    def for_cases(cls, count: int) -> SparseMeetings:
        kinds = np.uint32, np.uint32, np.uint64, np.uint8
        cases, holders, keys, venues = (np.empty(EACH * count + SPARE, kind) for kind in kinds)
        return cls(cases, holders, keys, venues, np.empty(3))  # type: ignore[arg-type]

    def with_room(self, count: int) -> SparseMeetings:
        has_room = len(self.cases) >= EACH * count + SPARE
        return self if has_room else self.for_cases(count + count // 2)


@helper
def weigh(tickets: SparseMeetings, chances: Floats) -> float:
    """Set the ceilings, and return their sum."""
    total = 0.0
    for kind in range(3):
        highest = 0.0
        for chance in chances[kind].flat:
            highest = max(highest, chance)
        tickets.ceilings[kind] = highest
        total += highest
    return total


@helper
def spread(
    town: PopulationArrays,
    tickets: SparseMeetings,
    cases: People,
    abroad: People,
    total: int,
    room: float,
    chances: Floats,
    isolation: WhoIsolates,
    keys: Keys,
    events: Events,
) -> int:
    """Among those whom the community spared, as it spares anyone with a chance of `room` or more.
    Returns the new `total` of cases listed."""
    state, ceilings, holders = town.state, tickets.ceilings, tickets.holders
    whole = ceilings[0] + ceilings[1] + ceilings[2]
    if not whole:
        return total
    horizon, won = -math.log1p(-whole / room), 0
    for kind in range(3):
        sources, rate = cases if kind == HOMES else abroad, horizon * ceilings[kind] / whole
        first, end = won, _issue(tickets, won, sources, rate, keys[kind])
        _find_holders(town, tickets, first, end, kind)
        for index in range(first, end):
            person, key = holders[index], tickets.keys[index]
            if state[person] & HEALTH != SUSCEPTIBLE:
                continue
            draw = uniform(key, WINS) * ceilings[kind] / room
            if not _wins(town, person, tickets.cases[index], kind, draw, chances, isolation):
                continue
            own, time = subkey(keys[THINNING], person), horizon * uniform(key, TIME)
            if uniform(own, 0) >= time or not _lost_before(
                town, ceilings, person, time, room, chances, isolation, own
            ):
                holders[won], tickets.kinds[won] = person, kind
                won += 1
    # In a random order, so that each of a person's winning tickets is as likely to be the first.
    order = subkey(keys[THINNING], BEYOND_PEOPLE)
    for left in range(won, 0, -1):
        place = int(uniform(order, left) * left)
        if state[holders[place]] & HEALTH == SUSCEPTIBLE:
            total = infect(town, holders[place], total, int(tickets.kinds[place]), events)
        holders[place], tickets.kinds[place] = holders[left - 1], tickets.kinds[left - 1]
    return total


@helper
def _issue(tickets: SparseMeetings, count: int, cases: People, rate: float, key: Key) -> int:
    """A Poisson number for each case, listed from `count` on. A higher rate only adds tickets."""
    none, listed, keys = math.exp(-rate), tickets.cases, tickets.keys
    for case in cases:
        product, number = uniform(key, case), 0
        while product > none and count < len(listed):
            own = subkey(key, case)
            listed[count], keys[count] = case, subkey(own, number)
            product *= uniform(own, number + 1)
            count, number = count + 1, number + 2
    return count


@helper
def _find_holders(
    town: PopulationArrays, tickets: SparseMeetings, first: int, end: int, kind: int
) -> None:
    seating, holders = town.seatings[kind], tickets.holders[first:end]
    cases, keys = tickets.cases[first:end], tickets.keys[first:end]
    for index in range(len(holders)):
        holders[index] = cases[index]
    to_seats(seating.numbers, holders)
    for index in range(len(holders)):
        holders[index] = other_seat(seating, holders[index], uniform(keys[index], SEAT))
    to_people(seating.numbers, holders)


@inline
def _wins(
    town: PopulationArrays,
    person: Index,
    case: Index,
    kind: int,
    draw: float,
    chances: Floats,
    isolation: WhoIsolates,
) -> bool:
    """For a case who is there. The chance is that among those whom the community spared."""
    state = town.state
    group, away = state[person] >> GROUP_SHIFT, False
    if isolation.complying:
        away = is_away(isolation, person, state, town.seatings[HOMES])
    spared = 1.0 if away else 1 - town.community[group]
    chance = chances[kind, group, state[case] >> GROUP_SHIFT]
    return bool(draw * spared < chance) and (kind == HOMES or not away)


@inline
def _lost_before(
    town: PopulationArrays,
    ceilings: Floats,
    person: Index,
    time: float,
    room: float,
    chances: Floats,
    isolation: WhoIsolates,
    own: Key,
) -> bool:
    """Whether the person has a losing ticket before that time. The winning ones among these are
    passed over, since the cases have drawn those."""
    state, product, end, number = town.state, 1 - uniform(own, 0), math.exp(-time), 1
    while product > end:
        key = subkey(own, number)
        pick = uniform(key, KIND) * (ceilings[0] + ceilings[1] + ceilings[2])
        kind = int(pick >= ceilings[0]) + int(pick >= ceilings[0] + ceilings[1])
        seating = town.seatings[kind]
        seat = other_seat(seating, seat_of(seating.numbers, person), uniform(key, SEAT))
        other = person_at(seating.numbers, seat)
        if state[other] & HEALTH != INFECTED:
            return True
        if kind != HOMES and (
            is_found(isolation, other) or is_away(isolation, other, state, town.seatings[HOMES])
        ):
            return True
        draw = uniform(key, WINS) * ceilings[kind] / room
        if not _wins(town, person, other, kind, draw, chances, isolation):
            return True
        product *= uniform(own, number + 1)
        number += 2
    return False
