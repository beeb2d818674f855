"""The cases in each venue in one week, and the risk that they pose to its other members.

A venue's tally adds up its cases' loads: bounds on their chance of infecting anyone, in whole parts
of the highest. With groups, its cases are also chained, to sum the risk to one group.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.compiling import helper, inline
from abm.luck import Key, arrival, subkey, uniform
from abm.seating import SEATS, Index, Seating, to_seats, venue_at
from meanfield.quantities import Floats

GROUP_SHIFT = 3
"""A person's byte holds their health in so many bits, and their group above them."""
BENCH = 64
"""The seats of a venue that share a key: a machine word's worth."""
FULL_LOAD = 64
LAST = 2**32 - 1

People = NDArray[np.uint32]
States = NDArray[np.uint8]


class Cases(NamedTuple):
    """Of one kind of venue. Arrays as long as the population take memory only as they are used."""

    tallies: People
    """By venue; zero between weeks."""
    visited: People
    """A seat of each venue that has a case."""
    loads: People
    """By group."""
    chains: People
    """By venue, its first link."""
    links: People
    groups: States
    """Of each link's case."""

    @classmethod
    def for_seating(cls, seating: Seating, agents: int, groups: int) -> Cases:
        venues, chained = seating.venues, groups > 1
        return cls(
            np.zeros(venues, np.uint32),
            np.empty(agents, np.uint32),
            np.empty(groups, np.uint32),
            np.empty(venues * chained, np.uint32),
            np.empty(agents * chained, np.uint32),
            np.empty(agents * chained, np.uint8),
        )


@helper
def weigh(cases: Cases, chances: Floats) -> float:
    """Set the loads from the chances by the group at risk and the case's. Returns the highest."""
    highest = 0.0
    for chance in chances.flat:
        highest = max(highest, chance)
    for other in range(len(chances)):
        cases.loads[other] = 1
        for group in range(len(chances) * (highest > 0)):
            load = math.ceil(chances[group, other] / highest * FULL_LOAD)
            cases.loads[other] = max(cases.loads[other], load)
    return highest


@helper
def tally(cases: Cases, infected: People, state: States, seating: Seating) -> int:
    """Count these people in their venues. Returns how many venues have any."""
    numbers, classes, guide = seating
    tallies, visited, loads, chains, links, groups = cases
    visited = visited[: len(infected)]
    for index in range(len(infected)):
        visited[index] = infected[index]
    to_seats(numbers, visited)
    for index in range(len(infected) * (len(loads) > 1)):
        groups[index] = state[infected[index]] >> GROUP_SHIFT
    visits = 0
    for index in range(len(infected)):
        seat = visited[index]
        if seat < numbers[SEATS]:
            venue, load = venue_at(numbers, classes, guide, seat)[0], FULL_LOAD
            is_first = tallies[venue] == 0
            if len(loads) > 1:
                links[index], load = chains[venue] | LAST * is_first, loads[groups[index]]
                chains[venue] = index
            visited[visits] = seat
            visits += is_first
            tallies[venue] += load
    return visits


@inline
def bound_at(cases: Cases, seating: Seating, seat: Index, ceiling: float) -> float:
    """No member's risk in the venue of this seat is higher."""
    numbers, classes, guide = seating
    venue, _, size = venue_at(numbers, classes, guide, seat)
    return ceiling / FULL_LOAD * cases.tallies[venue] / (size - 1) if size > 1 else 0.0


@inline
def risk_at(cases: Cases, seating: Seating, seat: Index, chances: Floats) -> float:
    """To someone in this seat whose chances with each group are these."""
    numbers, classes, guide = seating
    if seat >= numbers[SEATS]:
        return 0.0
    venue, _, size = venue_at(numbers, classes, guide, seat)
    if size == 1 or not cases.tallies[venue]:
        return 0.0
    if len(chances) == 1:
        return chances[0] / FULL_LOAD * cases.tallies[venue] / (size - 1)
    risk, link = 0.0, cases.chains[venue]
    while link != LAST:
        risk += chances[int(cases.groups[link])]
        link = cases.links[link]
    return risk / (size - 1)


@helper
def propose(
    cases: Cases, visits: int, seating: Seating, scale: float, proposed: People, key: Key
) -> tuple[int, float]:
    """List each seat of the venues with a case, independently, with the chance `bound_at` for a
    ceiling of `scale`. Returns how many, and the highest bound for a ceiling of 1."""
    numbers, classes, guide = seating
    count, fullest = 0, 0.0
    for seat in cases.visited[:visits]:
        venue, first, size = venue_at(numbers, classes, guide, seat)
        if size > 1:
            part = cases.tallies[venue] / (FULL_LOAD * (size - 1))
            each, fullest = min(1.0, scale * part), max(fullest, part)
            for start in range(first, first + size, BENCH):
                seats = min(BENCH, first + size - start)
                count = _propose_bench(start, seats, each, proposed, count, subkey(key, start))
    return count, min(fullest, 1.0)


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


@helper
def clear(cases: Cases, visits: int, seating: Seating) -> None:
    numbers, classes, guide = seating
    if 16 * visits > len(cases.tallies):
        cases.tallies[:] = 0
    else:
        for seat in cases.visited[:visits]:
            cases.tallies[venue_at(numbers, classes, guide, seat)[0]] = 0
