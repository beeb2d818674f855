"""The sparse transmission kernel, for steps in which a meeting is unlikely to infect.

Let the highest chances that a meeting infects in shops, at work and at home add up to B < 1. Each
person receives candidate contacts as a Poisson process with rate 1 for a time -log(1 - B), and so
has at least one with chance B. A candidate names a kind of venue, in proportion to its part of B,
and another seat there. It succeeds if that seat holds a case who would infect the receiver. Only a
person's first candidate counts, which gives exactly the model's linear risk.

The successful candidates are drawn from the side of the cases, which is valid because seats choose
each other symmetrically. Each receiver then draws their failed candidates, to see whether one came
first. No other person is looked at.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.arrays.discrete import codes
from abm.arrays.discrete.codes import AT_RISK, NONE
from abm.arrays.discrete.state import Events, People, PopulationArrays, StepChances, infect
from abm.compiling import helper, inline, unsigned
from abm.population.common_random_numbers import BEYOND_PEOPLE, THINNING, Key, Keys, subkey, uniform
from abm.population.isolation import WhoIsolates, is_away, is_found
from abm.population.people import HOMES
from abm.population.seating import Index, other_seat, person_at, seat_of, to_people, to_seats
from meanfield.core.quantities import Floats

MAX_CHANCE = 0.75
"""The limit on B. A case then sends fewer than 1.4 candidates on average."""
ROOM_PER_CASE, SPARE_ROOM = 3, 256
"""The arrays' room for candidates. The chance that it is too small is below 1e-100."""
# Indices into a candidate's own sequence of draws.
SEAT, TIME, SUCCESS, KIND = range(4)


class SparseMeetings(NamedTuple):
    """The step's candidate contacts: the case, receiver, random key and kind of venue of each."""

    cases: People
    receivers: People
    keys: Keys
    kinds: NDArray[np.uint8]
    ceilings: Floats
    """For each kind of venue, the highest chance that a meeting infects."""

    @classmethod
    def for_cases(cls, count: int) -> SparseMeetings:
        size = ROOM_PER_CASE * count + SPARE_ROOM
        cases, receivers = np.empty(size, np.uint32), np.empty(size, np.uint32)
        return cls(
            cases, receivers, np.empty(size, np.uint64), np.empty(size, np.uint8), np.empty(3)
        )

    def with_room(self, count: int) -> SparseMeetings:
        has_room = len(self.cases) >= ROOM_PER_CASE * count + SPARE_ROOM
        return self if has_room else self.for_cases(count + count // 2)


@helper
def set_ceilings(candidates: SparseMeetings, chances: Floats) -> float:
    """Set the ceilings, and return their sum."""
    total = 0.0
    for kind in range(3):
        highest = 0.0
        for chance in chances[kind].flat:
            highest = max(highest, chance)
        candidates.ceilings[kind] = highest
        total += highest
    return total


@helper
def spread(
    town: PopulationArrays,
    candidates: SparseMeetings,
    cases: People,
    not_isolated: People,
    total: int,
    escape: float,
    step: StepChances,
    isolation: WhoIsolates,
    keys: Keys,
    events: Events,
) -> int:
    """Infect people in venues, and return the new `total` of cases listed.

    Only those who escaped infection in the community are at risk. Everyone had a chance of at least
    `escape` to escape it.
    """
    state, ceilings, receivers = town.state, candidates.ceilings, candidates.receivers
    table, chances = town.codes.table, step.meetings
    ceiling_sum = ceilings[0] + ceilings[1] + ceilings[2]
    if not ceiling_sum:
        return total
    horizon, successes = -math.log1p(-ceiling_sum / escape), 0
    for kind in range(3):
        sources = cases if kind == HOMES else not_isolated
        rate = horizon * ceilings[kind] / ceiling_sum
        first, end = successes, _draw_candidates(candidates, successes, sources, rate, keys[kind])
        _find_receivers(town, candidates, first, end, kind)
        for index in range(first, end):
            person, key = receivers[index], candidates.keys[index]
            if table[state[person], AT_RISK] == NONE:
                continue
            draw = uniform(key, SUCCESS) * ceilings[kind] / escape
            if not _succeeds(town, person, candidates.cases[index], kind, draw, chances, isolation):
                continue
            own_key, time = subkey(keys[THINNING], person), horizon * uniform(key, TIME)
            if uniform(own_key, 0) >= time or not _failed_before(
                town, ceilings, person, time, escape, chances, isolation, own_key
            ):
                receivers[successes], candidates.kinds[successes] = person, kind
                candidates.cases[successes] = candidates.cases[index]
                successes += 1
    # In a random order, so that each of a person's successes is equally likely to be the first.
    order = subkey(keys[THINNING], BEYOND_PEOPLE)
    for left in range(successes, 0, -1):
        place = int(uniform(order, left) * left)
        person, channel = receivers[place], int(candidates.kinds[place])
        if table[state[person], AT_RISK] != NONE:
            kind_of_case = table[state[candidates.cases[place]], codes.KIND]
            total = infect(town, step, person, total, channel, kind_of_case, events)
        candidates.cases[place] = candidates.cases[left - 1]
        receivers[place], candidates.kinds[place] = receivers[left - 1], candidates.kinds[left - 1]
    return total


@helper
def _draw_candidates(
    candidates: SparseMeetings, count: int, cases: People, rate: float, key: Key
) -> int:
    """Draw a Poisson number of candidates for each case, and return the new `count` of them.

    It uses Knuth's product method, so a higher rate only adds candidates.
    """
    chance_of_none, listed, keys = math.exp(-rate), candidates.cases, candidates.keys
    for case in cases:
        product, number = uniform(key, case), 0
        while product > chance_of_none and count < len(listed):
            own_key = subkey(key, case)
            listed[count], keys[count] = case, subkey(own_key, number)
            product *= uniform(own_key, number + 1)
            count, number = count + 1, number + 2
    return count


@helper
def _find_receivers(
    town: PopulationArrays, candidates: SparseMeetings, first: int, end: int, kind: int
) -> None:
    seating, receivers = town.seatings[kind], candidates.receivers[first:end]
    cases, keys = candidates.cases[first:end], candidates.keys[first:end]
    for index in range(len(receivers)):
        receivers[index] = cases[index]
    to_seats(seating.numbers, receivers)
    for index in range(len(receivers)):
        receivers[index] = other_seat(seating, receivers[index], uniform(keys[index], SEAT))
    to_people(seating.numbers, receivers)


@inline
def _succeeds(
    town: PopulationArrays,
    person: Index,
    case: Index,
    kind: int,
    draw: float,
    chances: Floats,
    isolation: WhoIsolates,
) -> bool:
    """Return whether a case who is present infects the person, given that the community did not."""
    state, table = town.state, town.codes.table
    row, away = unsigned(table[state[person], AT_RISK]), False
    if isolation.complying:
        away = is_away(isolation, person, state, town.seatings[HOMES])
    spared = 1.0 if away else 1 - town.community_risk[row]
    chance = chances[kind, row, unsigned(table[state[case], codes.KIND])]
    return bool(draw * spared < chance) and (kind == HOMES or not away)


@inline
def _failed_before(
    town: PopulationArrays,
    ceilings: Floats,
    person: Index,
    time: float,
    escape: float,
    chances: Floats,
    isolation: WhoIsolates,
    own_key: Key,
) -> bool:
    """Return whether the person has a failed candidate before this time.

    Any successful ones that are drawn here are skipped, because the cases have drawn those already.
    """
    state, number = town.state, 1
    # The product of uniform draws is exp(-t), where t is the time of the next candidate.
    product, end = 1 - uniform(own_key, 0), math.exp(-time)
    while product > end:
        key = subkey(own_key, number)
        pick = uniform(key, KIND) * (ceilings[0] + ceilings[1] + ceilings[2])
        kind = int(pick >= ceilings[0]) + int(pick >= ceilings[0] + ceilings[1])
        seating = town.seatings[kind]
        seat = other_seat(seating, seat_of(seating.numbers, person), uniform(key, SEAT))
        other = person_at(seating.numbers, seat)
        if town.codes.table[state[other], codes.KIND] == NONE:
            return True
        if kind != HOMES and (
            is_found(isolation, other, state)
            or is_away(isolation, other, state, town.seatings[HOMES])
        ):
            return True
        draw = uniform(key, SUCCESS) * ceilings[kind] / escape
        if not _succeeds(town, person, other, kind, draw, chances, isolation):
            return True
        product *= uniform(own_key, number + 1)
        number += 2
    return False
