"""The cases in each venue in one week, and the risk that they pose to its other members.

A venue's tally adds up its cases' loads: bounds on their chance of infecting anyone, in whole parts
of the highest. With groups, it also holds the group of its first case, and any others are chained,
to sum the risk to one group.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from abm.arrays.discrete.state import ALMOST_SURE, GROUP_SHIFT, People, States
from abm.compiling import helper, inline, signed
from abm.population.common_random_numbers import Key, subkey, uniform
from abm.population.seating import SEATS, Index, Seating, to_seats, venue_at
from meanfield.core.quantities import Floats

SMALL = 8
"""In venues up to this size each seat has a draw."""
BENCH = 64
"""The seats of a venue that share a key: a machine word's worth."""
FULL_LOAD = 64
FIRST_GROUP, CHAINED, LOAD_SHIFT = 31, 32, 6
"""The low bits of a tally."""
LAST = 2**32 - 1


class Layer(NamedTuple):
    """The part of a venue's risk that lies between `low` and `high`."""

    ceiling: float
    """The highest chance of one meeting."""
    low: float
    high: float
    spread: float
    """1 over the least chance that is left to anyone after their earlier risks."""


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
            venue = venue_at(numbers, classes, guide, seat)[0]
            before = tallies[venue]
            if len(loads) == 1:
                tallies[venue] = before + (FULL_LOAD << LOAD_SHIFT)
            elif not before:
                tallies[venue] = loads[groups[index]] << LOAD_SHIFT | groups[index]
            else:
                tallies[venue] = before + (loads[groups[index]] << LOAD_SHIFT) | CHAINED
                links[index] = chains[venue] | LAST * (not before & CHAINED)
                chains[venue] = index
            visited[visits] = seat
            visits += before == 0
    return visits


@inline
def _bound(cases: Cases, venue: Index, size: Index, ceiling: float) -> float:
    """No susceptible member's risk is higher."""
    others = signed(size) - 1
    load = min(signed(cases.tallies[venue] >> LOAD_SHIFT), FULL_LOAD * others)
    return float(ceiling * load / (FULL_LOAD * max(others, 1)))


@inline
def _chance(bound: float, layer: Layer) -> float:
    chance = (min(bound, layer.high) - layer.low) * layer.spread
    return 1.0 if chance > ALMOST_SURE else chance


@inline
def chance_in(cases: Cases, venue: Index, size: Index, layer: Layer) -> float:
    """That with which each of its seats is proposed."""
    return _chance(_bound(cases, venue, size, layer.ceiling), layer)


@inline
def risk_in(cases: Cases, venue: Index, size: Index, chances: Floats) -> float:
    """To a member whose chances with each group are these."""
    tallied = cases.tallies[venue]
    if len(chances) == 1:
        return chances[0] / FULL_LOAD * (tallied >> LOAD_SHIFT) * (size > 1) / max(size - 1, 1)
    if size == 1 or not tallied:
        return 0.0
    risk = chances[tallied & FIRST_GROUP]
    link = cases.chains[venue] if tallied & CHAINED else LAST
    while link != LAST:
        risk += chances[int(cases.groups[link])]
        link = cases.links[link]
    return risk / (size - 1)


@helper
def propose(
    cases: Cases,
    visits: int,
    seating: Seating,
    layer: Layer,
    proposed: People,
    benches: People,
    key: Key,
) -> tuple[int, int, float]:
    """List each seat of the first venues visited, independently, and move to the front those
    venues whose risk may reach above the layer. Returns how many of each, and the highest bound
    on a risk within the layer. `benches` is room to work in."""
    numbers, classes, guide = seating
    visited, count, busy, above, highest = cases.visited, 0, 0, 0, layer.low
    # Most benches have no arrival. They are sifted out without a branch, which would mispredict.
    for index in range(visits):
        venue, first, size = venue_at(numbers, classes, guide, visited[index])
        bound = _bound(cases, venue, size, layer.ceiling)
        each, highest = _chance(bound, layer), max(highest, bound)
        if size <= SMALL:
            for seat in range(first, first + size):
                proposed[count] = seat
                count += uniform(key, seat) < each
        else:
            start, left = signed(first), signed(size)
            while left > 0:
                benches[busy] = start
                busy += uniform(key, start) < each * min(BENCH, left)
                start, left = start + BENCH, left - BENCH
        if bound > layer.high:
            visited[above], visited[index] = visited[index], visited[above]
            above += 1
    for index in range(busy):
        venue, first, size = venue_at(numbers, classes, guide, benches[index])
        start, each = signed(benches[index]), chance_in(cases, venue, size, layer)
        seats = min(BENCH, signed(first + size) - start)
        count = _propose_bench(start, seats, each, proposed, count, key)
    return count, above, min(highest, layer.high) - layer.low


@inline
def _propose_bench(
    first: int, seats: int, chance: float, proposed: People, count: int, key: Key
) -> int:
    """The arrivals of `luck.arrival`, with a product in place of a sum of logarithms."""
    own_key, full, listed, number = subkey(key, first), count + seats, 0, 0
    ahead, end = 1 - uniform(key, first), (1 - chance) ** seats
    while ahead >= end and count < full:
        place = int(uniform(own_key, number) * seats)
        proposed[count] = first + place
        count += not listed >> place & 1
        listed |= 1 << place
        ahead *= 1 - uniform(own_key, number + 1)
        number += 2
    return count


@helper
def clear(cases: Cases, visits: int, seating: Seating) -> None:
    numbers, classes, guide = seating
    if 16 * visits > len(cases.tallies):
        cases.tallies[:] = 0
    else:
        for seat in cases.visited[:visits]:
            cases.tallies[venue_at(numbers, classes, guide, seat)[0]] = 0
