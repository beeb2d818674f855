"""One week of infections and outcomes, on arrays.

A susceptible person p is infected through channel c with chance q_c(p): the channel's contact
chance times the infected share of the other seats in p's venue. The channels exclude each other, so
the chances add. Taking the channels in turn, p is infected in c, if not already, with chance
q_c(p) / (1 - the earlier q's). Only venues that hold a case are visited: seats are proposed at an
upper bound of that chance, and proposals are thinned to the exact value. All draws are keyed.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.compiling import helper, inline, kernel
from abm.macro.luck import OUTCOME, THINNING, Key, Keys, arrival, subkey, uniform
from abm.population import COMMUNITY, HOMES, SHOPS, WORKPLACES
from abm.seating import SEATS, Seating, seat_of, to_people, to_seats, venue_at

SUSCEPTIBLE, INFECTED, RECOVERED, DEAD = range(4)
VENUE_ORDER = (HOMES, WORKPLACES, SHOPS)
BENCH, DISTRICT = 64, 2**16
"""Seats that share a key: in a venue a machine word's worth, and in the community a cache's."""

Health = NDArray[np.uint8]
People = NDArray[np.uint32]


class Scratch(NamedTuple):
    """Working arrays. Those as long as the population take memory only as far as they are used."""

    tallies: tuple[People, ...]
    """The infected in each venue; zero between weeks."""
    visited: People
    """For each kind of venue, a seat of each venue that has a case."""
    visits: NDArray[np.int64]
    proposed: People

    @classmethod
    def for_seatings(cls, seatings: tuple[Seating, ...], agents: int) -> Scratch:
        tallies = tuple(np.zeros(seating.venues, np.uint32) for seating in seatings)
        visited, proposed = np.empty((3, agents), np.uint32), np.empty(agents, np.uint32)
        return cls(tallies, visited, np.zeros(3, np.int64), proposed)


@kernel
def advance(
    health: Health,
    cases: People,
    infected: int,
    seatings: tuple[Seating, ...],
    scratch: Scratch,
    chances: NDArray[np.float64],
    recovery: float,
    death: float,
    keys: Keys,
    infections: NDArray[np.int64],
) -> tuple[int, int]:
    """Infect and resolve, both from the state at the start of the week.

    `cases[:infected]` are the infected. Adds to `infections` by channel, and returns the recoveries
    and the deaths.
    """
    tallies, visited, visits, _ = scratch
    community = chances[COMMUNITY] * infected / len(health)
    total = _infect_community(health, cases, infected, community, keys[COMMUNITY])
    infections[COMMUNITY] += total - infected

    earlier_bound = community
    for turn in range(3):
        kind = VENUE_ORDER[turn]
        if chances[kind] == 0 or earlier_bound >= 1:
            continue
        visits[kind] = _tally(cases[:infected], seatings[kind], tallies[kind], visited[kind])
        proposals = _propose(
            visited[kind, : visits[kind]],
            seatings[kind],
            tallies[kind],
            chances[kind] / (1 - earlier_bound),
            scratch.proposed,
            keys[kind],
        )
        for person in scratch.proposed[:proposals]:
            if health[person] != SUSCEPTIBLE:
                continue
            # Accept with chance (1 - earlier_bound) / (1 - earlier); most need no look-up.
            draw = uniform(keys[THINNING + kind], person)
            if draw * (1 - community) >= 1 - earlier_bound:
                earlier = community
                for other in VENUE_ORDER:
                    if other == kind:
                        break
                    earlier += chances[other] * _infected_share(
                        person, seatings[other], tallies[other]
                    )
                if draw * (1 - earlier) >= 1 - earlier_bound:
                    continue
            health[person] = INFECTED
            cases[total] = person
            total += 1
            infections[kind] += 1
        earlier_bound += chances[kind]

    for kind in range(3):
        _clear(visited[kind, : visits[kind]], seatings[kind], tallies[kind])
        visits[kind] = 0
    return _resolve(health, cases, infected, total, recovery, death, keys[OUTCOME])


@helper
def _infect_community(health: Health, cases: People, total: int, chance: float, key: Key) -> int:
    if total == len(health):  # the only way for the chance to be 1
        return total
    hazard = -math.log1p(-chance)
    for first in range(0, len(health), DISTRICT):
        own_key, seats, number = subkey(key, first), min(DISTRICT, len(health) - first), 0
        time, place = arrival(own_key, number, seats)
        while time < hazard:
            if health[first + place] == SUSCEPTIBLE:
                health[first + place] = INFECTED
                cases[total] = first + place
                total += 1
            number += 1
            wait, place = arrival(own_key, number, seats)
            time += wait
    return total


@helper
def _tally(infected: People, seating: Seating, tally: People, visited: People) -> int:
    """Count the infected of each venue, and list one seat of each venue that has any."""
    numbers, classes, guide = seating
    visited = visited[: len(infected)]
    for index in range(len(infected)):
        visited[index] = infected[index]
    to_seats(numbers, visited)
    visits = 0
    for seat in visited:
        if seat < numbers[SEATS]:
            venue = venue_at(numbers, classes, guide, seat)[0]
            visited[visits] = seat
            visits += tally[venue] == 0
            tally[venue] += 1
    return visits


@helper
def _propose(
    visited: People, seating: Seating, tally: People, chance: float, proposed: People, key: Key
) -> int:
    """List each member of these venues, independently, with `chance` times the infected share."""
    numbers, classes, guide = seating
    count = 0
    for seat in visited:
        venue, first, size = venue_at(numbers, classes, guide, seat)
        if size > 1:
            each = min(1.0, chance * tally[venue] / (size - 1))
            for start in range(first, first + size, BENCH):
                seats = min(BENCH, first + size - start)
                count = _propose_bench(start, seats, each, proposed, count, subkey(key, start))
    to_people(numbers, proposed[:count])
    return count


@inline
def _propose_bench(
    first: int, seats: int, chance: float, proposed: People, count: int, key: Key
) -> int:
    if uniform(key, 0) >= chance * seats:  # the first arrival is too late, without a logarithm
        return count
    hazard, full, listed, number = -math.log1p(-chance), count + seats, 0, 0
    time, place = arrival(key, number, seats)
    while time < hazard and count < full:
        if not listed >> place & 1:
            listed |= 1 << place
            proposed[count] = first + place
            count += 1
        number += 1
        wait, place = arrival(key, number, seats)
        time += wait
    return count


@inline
def _infected_share(person: int, seating: Seating, tally: People) -> float:
    numbers, classes, guide = seating
    seat = seat_of(numbers, person)
    if seat >= numbers[SEATS]:
        return 0.0
    venue, _, size = venue_at(numbers, classes, guide, seat)
    return tally[venue] / (size - 1) if size > 1 else 0.0


@helper
def _clear(visited: People, seating: Seating, tally: People) -> None:
    numbers, classes, guide = seating
    if 16 * len(visited) > len(tally):
        tally[:] = 0
    else:
        for seat in visited:
            tally[venue_at(numbers, classes, guide, seat)[0]] = 0


@helper
def _resolve(
    health: Health,
    cases: People,
    infected: int,
    total: int,
    recovery: float,
    death: float,
    key: Key,
) -> tuple[int, int]:
    """Outcomes of `cases[:infected]`. Those who stay, then the new cases, move to the front."""
    staying = deaths = 0
    for index in range(infected):
        person = cases[index]
        draw = uniform(key, person)
        # Arithmetic in place of branches, which the processor could not predict.
        leaves, dies = draw < recovery + death, draw < death
        health[person] = INFECTED + leaves + dies
        cases[staying] = person
        staying += not leaves
        deaths += dies
    for index in range(total - infected):
        cases[staying + index] = cases[infected + index]
    return infected - staying - deaths, deaths
