"""One week of infections, outcomes and doses, on arrays.

A susceptible person p is infected through channel c with chance q_c(p): the mean, over the other
seats in p's venue, of the chance of being infected by whoever sits there. The channels exclude each
other, so the chances add. The community is drawn first, and then the venues, by the sparse or
the dense transmission kernel. All draws are common random numbers.
"""

from __future__ import annotations

import math

import numpy as np

from abm.arrays.discrete import dense_transmission, sparse_transmission
from abm.arrays.discrete.state import (
    ALMOST_SURE,
    CAP,
    CAPPED,
    GROUP_SHIFT,
    HEALTH,
    INFECTED,
    NEW,
    RECOVERED,
    RECOVERIES,
    SUSCEPTIBLE,
    VACCINATIONS,
    Events,
    People,
    PopulationArrays,
    States,
    infect,
)
from abm.compiling import helper, inline, kernel
from abm.population.common_random_numbers import (
    BEYOND_PEOPLE,
    OUTCOME,
    Key,
    Keys,
    arrival,
    subkey,
    uniform,
)
from abm.population.isolation import WhoIsolates, is_away, is_found
from abm.population.people import COMMUNITY, HOMES
from abm.population.seating import Index
from meanfield.core.quantities import Floats

DISTRICT = 2**16
"""The seats of the community that share a key: a cache's worth."""


@kernel
def advance(
    town: PopulationArrays,
    work: sparse_transmission.SparseMeetings,
    infected: int,
    chances: Floats,
    fates: Floats,
    isolation: WhoIsolates,
    keys: Keys,
    events: Events,
) -> bool:
    """Infect and resolve, both from the state at the start of the week, and count the `events`.
    If the chances are too high for tickets, change nobody and return False.

    `chances` are by channel, group at risk and group of the case; `fates` are each group's chances
    of recovery and of death.
    """
    cases = town.infected[:infected]
    abroad = town.abroad[: _list_abroad(town, cases, isolation)] if isolation.found else cases
    bound = _weigh_community(town, abroad, chances[COMMUNITY])
    if sparse_transmission.weigh(work, chances) >= sparse_transmission.HIGHEST * (1 - bound):
        return False
    total = _infect_community(town, infected, bound, isolation, keys[COMMUNITY], events)
    total = sparse_transmission.spread(
        town, work, cases, abroad, total, 1 - bound, chances, isolation, keys, events
    )
    _resolve(town, infected, total, fates, keys[OUTCOME], events)
    return True


@kernel
def advance_dense(
    town: PopulationArrays,
    work: dense_transmission.CasesByVenue,
    infected: int,
    chances: Floats,
    fates: Floats,
    isolation: WhoIsolates,
    keys: Keys,
    events: Events,
) -> None:
    """The same for any chances, but slower. It is a kernel apart, since most runs never need it
    compiled."""
    cases = town.infected[:infected]
    abroad = town.abroad[: _list_abroad(town, cases, isolation)] if isolation.found else cases
    bound = _weigh_community(town, abroad, chances[COMMUNITY])
    total = _infect_community(town, infected, bound, isolation, keys[COMMUNITY], events)
    total = dense_transmission.spread(
        town, work, cases, abroad, total, bound, chances, isolation, keys, events
    )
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
def _list_abroad(town: PopulationArrays, cases: People, isolation: WhoIsolates) -> int:
    count = 0
    for case in cases:
        if not (
            is_found(isolation, case) or is_away(isolation, case, town.state, town.seatings[HOMES])
        ):
            town.abroad[count] = case
            count += 1
    return count


@helper
def _weigh_community(town: PopulationArrays, abroad: People, chances: Floats) -> float:
    """Set each group's risk, and return the highest."""
    heads, highest = town.heads, 0.0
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
    town: PopulationArrays,
    total: int,
    bound: float,
    isolation: WhoIsolates,
    key: Key,
    events: Events,
) -> int:
    state, thinning = town.state, subkey(key, BEYOND_PEOPLE)

    if bound > ALMOST_SURE:
        for person in range(len(state)):
            if _catches(town, person, uniform(thinning, person), isolation):
                group = state[person] >> GROUP_SHIFT
                events[CAPPED, group] += town.community[group] > CAP
                total = infect(town, person, total, COMMUNITY, events)
        return total
    hazard = -math.log1p(-bound)
    for first in range(0, len(state), DISTRICT):
        own_key, seats, number = subkey(key, first), min(DISTRICT, len(state) - first), 0
        time, place = arrival(own_key, number, seats)
        while time < hazard:
            person = first + place
            if _catches(town, person, bound * uniform(thinning, person), isolation):
                total = infect(town, person, total, COMMUNITY, events)
            number += 1
            wait, place = arrival(own_key, number, seats)
            time += wait
    return total


@inline
def _catches(town: PopulationArrays, person: Index, draw: float, isolation: WhoIsolates) -> bool:
    own = town.state[person]
    if own & HEALTH != SUSCEPTIBLE or draw >= town.community[own >> GROUP_SHIFT]:
        return False
    return not is_away(isolation, person, town.state, town.seatings[HOMES])


@helper
def _resolve(
    town: PopulationArrays, infected: int, total: int, fates: Floats, key: Key, events: Events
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
