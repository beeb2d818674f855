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

BLOCK = 2**16
"""In the community, this many people share a random key. Their states fit in the cache."""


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
    """Simulate a week with the sparse kernel, and count its `events`.

    Infections and outcomes both follow from the state at the start of the week. If the chances are
    too high for the sparse kernel, it changes nobody and returns False. `chances` are by channel,
    group at risk and group of the case. `fates` are each group's chances of recovery and of death.
    """
    cases = town.infected[:infected]
    not_isolated = cases
    if isolation.found:
        not_isolated = town.not_isolated[: _list_not_isolated(town, cases, isolation)]
    bound = _set_community_risk(town, not_isolated, chances[COMMUNITY])
    meeting_chance = sparse_transmission.set_ceilings(work, chances)
    if meeting_chance >= sparse_transmission.MAX_CHANCE * (1 - bound):
        return False
    total = _infect_community(town, infected, bound, isolation, keys[COMMUNITY], events)
    total = sparse_transmission.spread(
        town, work, cases, not_isolated, total, 1 - bound, chances, isolation, keys, events
    )
    _recover_or_die(town, infected, total, fates, keys[OUTCOME], events)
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
    """Simulate a week like `advance`, for any chances, but more slowly.

    It is a separate kernel, so that most runs never need to compile it.
    """
    cases = town.infected[:infected]
    not_isolated = cases
    if isolation.found:
        not_isolated = town.not_isolated[: _list_not_isolated(town, cases, isolation)]
    bound = _set_community_risk(town, not_isolated, chances[COMMUNITY])
    total = _infect_community(town, infected, bound, isolation, keys[COMMUNITY], events)
    total = dense_transmission.spread(
        town, work, cases, not_isolated, total, bound, chances, isolation, keys, events
    )
    _recover_or_die(town, infected, total, fates, keys[OUTCOME], events)


@kernel
def protect(state: States, chances: Floats, key: Key, events: Events) -> None:
    """Move each susceptible person to R with their group's chance."""
    own_key = subkey(key, BEYOND_PEOPLE)
    by_state = np.zeros(256)  # by state byte: 0 except for each group's susceptible state
    by_state[: len(chances) << GROUP_SHIFT : HEALTH + 1] = chances
    for person in range(len(state)):
        if uniform(own_key, person) < by_state[state[person]]:
            state[person] += RECOVERED
            events[VACCINATIONS, state[person] >> GROUP_SHIFT] += 1


@helper
def _list_not_isolated(town: PopulationArrays, cases: People, isolation: WhoIsolates) -> int:
    """List the cases who are neither isolated nor in quarantine, and return their number."""
    count, homes = 0, town.seatings[HOMES]
    for case in cases:
        if not (is_found(isolation, case) or is_away(isolation, case, town.state, homes)):
            town.not_isolated[count] = case
            count += 1
    return count


@helper
def _set_community_risk(town: PopulationArrays, not_isolated: People, chances: Floats) -> float:
    """Set each group's risk of infection in the community, and return the highest."""
    counts, highest = town.not_isolated_counts, 0.0
    if len(counts) == 1:
        counts[0] = len(not_isolated)
    else:
        counts[:] = 0
        for case in not_isolated:
            counts[town.state[case] >> GROUP_SHIFT] += 1
    for group in range(len(counts)):
        risk = 0.0
        for other in range(len(counts)):
            risk += chances[group, other] * counts[other] / len(town.state)
        town.community_risk[group], highest = risk, max(highest, risk)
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
    """Propose people at the highest risk, `bound`, and thin. Return the new `total` of cases."""
    state, thinning = town.state, subkey(key, BEYOND_PEOPLE)

    if bound > ALMOST_SURE:
        for person in range(len(state)):
            if _is_infected_in_community(town, person, uniform(thinning, person), isolation):
                group = state[person] >> GROUP_SHIFT
                events[CAPPED, group] += town.community_risk[group] > CAP
                total = infect(town, person, total, COMMUNITY, events)
        return total
    hazard = -math.log1p(-bound)
    for first in range(0, len(state), BLOCK):
        own_key, seats, number = subkey(key, first), min(BLOCK, len(state) - first), 0
        time, place = arrival(own_key, number, seats)
        while time < hazard:
            person = first + place
            if _is_infected_in_community(
                town, person, bound * uniform(thinning, person), isolation
            ):
                total = infect(town, person, total, COMMUNITY, events)
            number += 1
            wait, place = arrival(own_key, number, seats)
            time += wait
    return total


@inline
def _is_infected_in_community(
    town: PopulationArrays, person: Index, draw: float, isolation: WhoIsolates
) -> bool:
    own = town.state[person]
    if own & HEALTH != SUSCEPTIBLE or draw >= town.community_risk[own >> GROUP_SHIFT]:
        return False
    return not is_away(isolation, person, town.state, town.seatings[HOMES])


@helper
def _recover_or_die(
    town: PopulationArrays, infected: int, total: int, fates: Floats, key: Key, events: Events
) -> None:
    """Let the week's `infected` recover or die, and list those still ill, then the new cases."""
    state, cases, staying = town.state, town.infected, 0
    for index in range(infected):
        person = cases[index]
        draw, group = uniform(key, person), state[person] >> GROUP_SHIFT
        # Arithmetic in place of branches, which the processor could not predict.
        leaves, dies = draw < fates[0, group] + fates[1, group], draw < fates[1, group]
        state[person] += leaves + dies  # `RECOVERED` and `DEAD` follow `INFECTED`
        cases[staying] = person
        staying += not leaves
        events[RECOVERIES + dies, group] += leaves
    for index in range(total - infected):
        cases[staying + index] = person = cases[infected + index]
        state[person] -= NEW - INFECTED
