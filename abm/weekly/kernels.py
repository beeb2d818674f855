"""One week of infections and outcomes, on arrays.

A susceptible person p is infected through channel c with chance q_c(p): the channel's contact
chance times the infected share of the other seats in p's venue. The channels exclude each other, so
the chances add. Taking the channels in turn, p is infected in c, if not already, with chance
q_c(p) / (1 - the earlier q's). Only venues with a case in them are visited: seats are proposed at an
upper bound of that chance, skipping geometrically, and proposals are thinned to the exact value.
"""

import math

import numpy as np
from numpy.typing import NDArray

from abm.compiling import inline, kernel
from abm.population import COMMUNITY, HOMES, SHOPS, WORKPLACES
from abm.seating import SEATS, Seating, seat_of, to_people, to_seats, venue_at

SUSCEPTIBLE, INFECTED, RECOVERED, DEAD = range(4)
VENUE_ORDER = (HOMES, WORKPLACES, SHOPS)
BATCH = 1024

Health = NDArray[np.uint8]
People = NDArray[np.uint32]
Tallies = tuple[NDArray[np.uint32], ...]


@kernel
def advance(
    health: Health,
    cases: People,
    infected: int,
    seatings: tuple[Seating, ...],
    tallies: Tallies,
    chances: NDArray[np.float64],
    recovery: float,
    death: float,
    contacts: np.random.Generator,
    progression: np.random.Generator,
) -> tuple[NDArray[np.int64], int, int]:
    """Infect and resolve, both from the state at the start of the week.

    `cases[:infected]` are the infected, and `tallies` are zeroed counters, one for each venue.
    Returns the infections by channel, the recoveries and the deaths.
    """
    infections = np.zeros(4, dtype=np.int64)
    community = chances[COMMUNITY] * infected / len(health)
    total = _infect_community(health, cases, infected, community, contacts)
    infections[COMMUNITY] = total - infected

    visited = np.empty((3, infected), dtype=np.uint32)
    visits = np.zeros(3, dtype=np.int64)
    earlier_bound = community
    for turn in range(3):
        kind = VENUE_ORDER[turn]
        if chances[kind] == 0 or earlier_bound >= 1:
            continue
        visits[kind] = _tally(cases[:infected], seatings[kind], tallies[kind], visited[kind])
        proposed = _propose(
            visited[kind, : visits[kind]],
            seatings[kind],
            tallies[kind],
            chances[kind] / (1 - earlier_bound),
            contacts,
        )
        for person in proposed:
            if health[person] != SUSCEPTIBLE:
                continue
            # Accept with chance (1 - earlier_bound) / (1 - earlier); most need no look-up.
            draw = contacts.random()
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
    recoveries, deaths = _resolve(health, cases, infected, total, recovery, death, progression)
    return infections, recoveries, deaths


@inline
def _skip(draw: float, log_miss: float) -> int:
    """The number of failures before a success, when each try fails with chance exp(log_miss)."""
    return int(min(math.log(1 - draw) / log_miss, 1e18))


@kernel
def _infect_community(
    health: Health, cases: People, total: int, chance: float, rng: np.random.Generator
) -> int:
    if chance == 0:
        return total
    log_miss = math.log1p(-chance)
    person = _skip(rng.random(), log_miss)
    while person < len(health):
        if health[person] == SUSCEPTIBLE:
            health[person] = INFECTED
            cases[total] = person
            total += 1
        person += 1 + _skip(rng.random(), log_miss)
    return total


@kernel
def _tally(infected: People, seating: Seating, tally: People, visited: People) -> int:
    """Count the infected of each venue, and list one seat of each venue that has any."""
    numbers, classes, guide = seating
    visited[:] = infected
    to_seats(numbers, visited)
    visits = 0
    for seat in visited:
        if seat < numbers[SEATS]:
            venue = venue_at(numbers, classes, guide, seat)[0]
            visited[visits] = seat
            visits += tally[venue] == 0
            tally[venue] += 1
    return visits


@kernel
def _propose(
    visited: People, seating: Seating, tally: People, chance: float, rng: np.random.Generator
) -> People:
    """Each member of these venues, independently, with `chance` times the infected share."""
    numbers, classes, guide = seating
    proposed = np.empty(BATCH, dtype=np.uint32)
    count = 0
    for seat in visited:
        venue, first, size = venue_at(numbers, classes, guide, seat)
        draw = rng.random()
        # At most size × the chance a seat: this spares most venues the logarithms.
        if size == 1 or draw * (size - 1) >= chance * tally[venue] * size:
            continue
        if count + size > len(proposed):
            proposed = np.concatenate((proposed, np.empty(count + size, dtype=np.uint32)))
        log_miss = math.log1p(-min(1.0, chance * tally[venue] / (size - 1)))
        offset = _skip(draw, log_miss)
        while offset < size:
            proposed[count] = first + offset
            count += 1
            offset += 1 + _skip(rng.random(), log_miss)
    to_people(numbers, proposed[:count])
    return proposed[:count]


@inline
def _infected_share(person: int, seating: Seating, tally: People) -> float:
    numbers, classes, guide = seating
    seat = seat_of(numbers, person)
    if seat >= numbers[SEATS]:
        return 0.0
    venue, _, size = venue_at(numbers, classes, guide, seat)
    return tally[venue] / (size - 1) if size > 1 else 0.0


@kernel
def _clear(visited: People, seating: Seating, tally: People) -> None:
    numbers, classes, guide = seating
    if 16 * len(visited) > len(tally):
        tally[:] = 0
    else:
        for seat in visited:
            tally[venue_at(numbers, classes, guide, seat)[0]] = 0


@kernel
def _resolve(
    health: Health,
    cases: People,
    infected: int,
    total: int,
    recovery: float,
    death: float,
    rng: np.random.Generator,
) -> tuple[int, int]:
    """Outcomes of `cases[:infected]`. Those who stay, then the new cases, move to the front."""
    staying = deaths = 0
    for index in range(infected):
        person, draw = cases[index], rng.random()
        # Arithmetic in place of branches, which the processor could not predict.
        leaves, dies = draw < recovery + death, draw < death
        health[person] = INFECTED + leaves + dies
        cases[staying] = person
        staying += not leaves
        deaths += dies
    for index in range(total - infected):
        cases[staying + index] = cases[infected + index]
    return infected - staying - deaths, deaths
