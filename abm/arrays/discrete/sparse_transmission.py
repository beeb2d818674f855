"""The sparse transmission kernel, for steps in which a meeting is unlikely to infect.

Let the highest chances that a meeting infects in shops, at work and at home add up to B < 1. Each
person receives candidate contacts as a Poisson process with rate 1 for a time -log(1 - B), and so
has at least one with chance B. A candidate names a kind of venue, in proportion to its part of B,
and another seat there. It succeeds if that seat holds a case who would infect the receiver. Only a
person's first candidate counts, which gives exactly the model's linear risk.

The successful candidates are drawn from the side of the cases, which is valid because seats choose
each other symmetrically. Each receiver then draws their failed candidates, to see whether one came
first. No other person is looked at.

With groups those highest chances may add up to more than 1, though nearly everyone's risk is low.
Cases are then counted by venue, to find a lower B that bounds the risk of all but the members of a
few crowded workplaces. The successes of a person with risk q arrive at rate q, and infect if they
come before the deadline -log(1 - q) / q, which has exactly the chance q. No deadline is below 1,
so q is needed only for later successes. Cases send candidates until the deadline of B, and those
whose own deadline is later draw the rest themselves.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.arrays.discrete import codes, risks
from abm.arrays.discrete.codes import AT_RISK, NONE
from abm.arrays.discrete.risks import VenueCounts
from abm.arrays.discrete.state import Events, People, PopulationArrays, StepChances, infect
from abm.compiling import helper, inline, signed, unsigned
from abm.population.common_random_numbers import BEYOND_PEOPLE, THINNING, Key, Keys, subkey, uniform
from abm.population.isolation import WhoIsolates, is_away
from abm.population.people import HOMES, SHOPS, WORKPLACES
from abm.population.seating import (
    Index,
    other_seat,
    person_at,
    seat_of,
    to_people,
    to_seats,
    venue_at,
)
from meanfield.core.quantities import Floats

MAX_CHANCE = 0.75
"""The limit on B."""
USUAL_SHARE = 0.35
"""Few shops and workplaces have a higher share of cases. It affects only the speed."""
MAX_CANDIDATES = 3
"""The most that a case may send on average. With more, the dense kernel is as fast."""
CASES_AT_ONCE = 2048  # their candidates fit in the cache
ROOM_PER_CASE, SPARE_ROOM = 6, 512
"""The arrays' room for candidates. The chance that it is too small is below 1e-100."""
# Indices into a candidate's own sequence of draws.
SEAT, TIME, SUCCESS, KIND = range(4)
FAILED = -1


class SparseMeetings(NamedTuple):
    """The step's candidate contacts: the case, receiver, random key and kind of venue of each."""

    cases: People
    receivers: People
    keys: Keys
    kinds: NDArray[np.uint8]
    ceilings: Floats
    """For each kind of venue, the highest chance that a meeting infects."""
    senders: People
    """Those of a few cases who send any candidate."""
    counts: VenueCounts

    @classmethod
    def for_cases(cls, count: int, counts: VenueCounts) -> SparseMeetings:
        size = ROOM_PER_CASE * count + SPARE_ROOM
        cases, receivers = np.empty(size, np.uint32), np.empty(size, np.uint32)
        keys, kinds = np.empty(size, np.uint64), np.empty(size, np.uint8)
        senders = np.empty(CASES_AT_ONCE, np.uint32)
        return cls(cases, receivers, keys, kinds, np.empty(3), senders, counts)

    def with_room(self, count: int) -> SparseMeetings:
        has_room = len(self.cases) >= ROOM_PER_CASE * count + SPARE_ROOM
        return self if has_room else self.for_cases(count + count // 2, self.counts)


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
def bound_by_counting(
    town: PopulationArrays,
    candidates: SparseMeetings,
    not_isolated: People,
    escape: float,
    chances: Floats,
    isolation: WhoIsolates,
    key: Key,
) -> tuple[float, int]:
    """Return a B below the sum of the ceilings, and list the successes after its deadline.

    Their number is returned too. It is `FAILED` if the step needs the dense kernel.
    """
    ceilings, counts, workplaces = candidates.ceilings, candidates.counts, town.seatings[WORKPLACES]
    outside_homes = ceilings[SHOPS] + ceilings[WORKPLACES]
    bound = min(ceilings[HOMES] + USUAL_SHARE * outside_homes, MAX_CHANCE * escape)
    if not len(counts.cases) or bound <= ceilings[HOMES]:
        return bound, FAILED
    horizon = -math.log1p(-bound / escape)
    if horizon * (ceilings[HOMES] + outside_homes) / bound > MAX_CANDIDATES:
        return bound, FAILED
    share, _ = risks.count_cases(counts, not_isolated, town.seatings[SHOPS], 1.0)
    counts.bounds[SHOPS], counts.bounds[HOMES] = share * ceilings[SHOPS], ceilings[HOMES]
    left_for_work = bound - ceilings[HOMES] - counts.bounds[SHOPS]
    if left_for_work <= 0:
        return bound, FAILED
    limit = min(left_for_work / ceilings[WORKPLACES], 1.0)
    _, crowded = risks.count_cases(counts, not_isolated, workplaces, limit)

    numbers, classes, guide = workplaces
    members = 0
    for seat in counts.crowded[:crowded]:
        members += signed(venue_at(numbers, classes, guide, seat)[2])
    if members > len(not_isolated) + SPARE_ROOM // 4:  # then the dense kernel is faster
        return bound, FAILED
    time, successes = horizon * escape / bound, 0
    for seat in counts.crowded[:crowded]:
        _, first, size = venue_at(numbers, classes, guide, seat)
        for member in range(first, first + size):
            person = person_at(numbers, member)
            if town.codes.table[town.state[person], AT_RISK] == NONE:
                continue
            risk = risks.risk_to_decide(town, counts, person, time, True, chances, isolation)
            if risk >= 1:  # only the dense kernel caps a risk
                return bound, FAILED
            # No success comes between `time` and the deadline with the chance on the right.
            own_key = subkey(key, person)
            if risks.is_before_deadline(time, risk) and uniform(own_key, 0) >= (
                1 - risk
            ) * math.exp(risk * time):
                _list_success(
                    town, candidates, successes, person, escape, chances, isolation, own_key
                )
                successes += 1
    return bound, successes


@helper
def _list_success(
    town: PopulationArrays,
    candidates: SparseMeetings,
    index: int,
    person: Index,
    escape: float,
    chances: Floats,
    isolation: WhoIsolates,
    own_key: Key,
) -> None:
    """Draw candidates for the person until one succeeds, and list it at this `index`."""
    kind, number = FAILED, 0
    while kind == FAILED:
        number += 1
        key = subkey(own_key, number)
        kind, case = _received(town, candidates.ceilings, person, escape, chances, isolation, key)
    candidates.cases[index], candidates.receivers[index] = case, person
    candidates.kinds[index] = kind


@helper
def spread(
    town: PopulationArrays,
    candidates: SparseMeetings,
    cases: People,
    not_isolated: People,
    total: int,
    escape: float,
    bound: float,
    successes: int,
    step: StepChances,
    isolation: WhoIsolates,
    keys: Keys,
    events: Events,
) -> int:
    """Infect people in venues, and return the new `total` of cases listed.

    Only those who escaped infection in the community are at risk. Everyone had a chance of at least
    `escape` to escape it. `bound` is B, and this many `successes` are listed already.
    """
    state, ceilings, receivers = town.state, candidates.ceilings, candidates.receivers
    table, chances = town.codes.table, step.meetings
    ceiling_sum = ceilings[0] + ceilings[1] + ceilings[2]
    if not ceiling_sum:
        return total
    horizon, is_counted = -math.log1p(-bound / escape), bound < ceiling_sum
    for kind in range(3):
        sources = cases if kind == HOMES else not_isolated
        rate = horizon * ceilings[kind] / bound
        for start in range(0, len(sources), CASES_AT_ONCE):
            first, senders = successes, sources[start : start + CASES_AT_ONCE]
            end = _draw_candidates(candidates, first, senders, rate, keys[kind])
            _find_receivers(town, candidates, first, end, kind)
            end = _keep_plausible(town, candidates, first, end, ceilings[kind], chances[kind])
            for index in range(first, end):
                person, key = receivers[index], candidates.keys[index]
                case, draw = (
                    candidates.cases[index],
                    uniform(key, SUCCESS) * ceilings[kind] / escape,
                )
                if not _succeeds(town, person, case, kind, draw, chances, isolation):
                    continue
                own_key, time = subkey(keys[THINNING], person), horizon * uniform(key, TIME)
                if is_counted:
                    time *= escape / bound
                    infects = time < 1 or risks.is_before_deadline(
                        time,
                        risks.risk_to_decide(
                            town, candidates.counts, person, time, False, chances, isolation
                        ),
                    )
                else:
                    infects = uniform(own_key, 0) >= time or not _failed_before(
                        town, ceilings, person, time, escape, chances, isolation, own_key
                    )
                if infects:
                    receivers[successes], candidates.kinds[successes] = person, kind
                    candidates.cases[successes] = case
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
    # Most cases send none. They are filtered out with no branch, which would mispredict.
    senders, sending = candidates.senders, unsigned(0)
    for case in cases:
        senders[sending] = case
        sending += unsigned(uniform(key, case) > chance_of_none)
    for case in senders[:sending]:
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


@helper
def _keep_plausible(
    town: PopulationArrays,
    candidates: SparseMeetings,
    first: int,
    end: int,
    ceiling: float,
    chances: Floats,
) -> int:
    """Drop the candidates that fail whatever the receiver's other risks. Return their new `end`.

    The loops have no branch to mispredict, and the cache misses of the first one overlap.
    """
    state, table, is_plausible = town.state, town.codes.table, candidates.kinds
    cases, receivers, keys = candidates.cases, candidates.receivers, candidates.keys
    for index in range(unsigned(first), unsigned(end)):
        is_plausible[index] = state[receivers[index]]
    for index in range(unsigned(first), unsigned(end)):
        row, kind = table[is_plausible[index], AT_RISK], table[state[cases[index]], codes.KIND]
        chance = chances[unsigned(max(row, 0)), unsigned(kind)] * (row != NONE)
        is_plausible[index] = uniform(keys[index], SUCCESS) * ceiling < chance
    kept = unsigned(first)
    for index in range(unsigned(first), unsigned(end)):
        cases[kept], receivers[kept], keys[kept] = cases[index], receivers[index], keys[index]
        kept += unsigned(is_plausible[index])
    return int(signed(kept))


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
    # The product of uniform draws is exp(-t), where t is the time of the next candidate.
    product, end, number = 1 - uniform(own_key, 0), math.exp(-time), 1
    while product > end:
        key = subkey(own_key, number)
        if _received(town, ceilings, person, escape, chances, isolation, key)[0] == FAILED:
            return True
        product *= uniform(own_key, number + 1)
        number += 2
    return False


@inline
def _received(
    town: PopulationArrays,
    ceilings: Floats,
    person: Index,
    escape: float,
    chances: Floats,
    isolation: WhoIsolates,
    key: Key,
) -> tuple[int, Index]:
    """Draw a candidate from the receiver's side. Return its kind of venue or `FAILED`, and who."""
    pick = uniform(key, KIND) * (ceilings[0] + ceilings[1] + ceilings[2])
    kind = int(pick >= ceilings[0]) + int(pick >= ceilings[0] + ceilings[1])
    seating = town.seatings[kind]
    seat = other_seat(seating, seat_of(seating.numbers, person), uniform(key, SEAT))
    other = person_at(seating.numbers, seat)
    if town.codes.table[town.state[other], codes.KIND] == NONE:
        return FAILED, other
    if risks.is_absent(town, other, kind, isolation):
        return FAILED, other
    draw = uniform(key, SUCCESS) * ceilings[kind] / escape
    return kind if _succeeds(town, person, other, kind, draw, chances, isolation) else FAILED, other
