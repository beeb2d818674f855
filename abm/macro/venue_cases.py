"""The cases in each venue in one week, and the risk that they pose to its other members.

A venue's tally adds up its cases' loads: bounds on their chance of infecting anyone, in whole parts
of the highest. With groups, it also holds the group of its first case, and any others are chained,
to sum the risk to one group.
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
FIRST_GROUP, CHAINED, LOAD_SHIFT = 31, 32, 6
"""The low bits of a tally."""
LAST = 2**32 - 1

People = NDArray[np.uint32]
States = NDArray[np.uint8]


class Layer(NamedTuple):
    """The part of a venue's risk that lies between `low` and `high`."""

    ceiling: float
    """The highest chance of one meeting."""
    low: float
    high: float
    room: float
    """At least so much chance is left to anyone after their earlier risks."""
    small: int
    """In venues up to this size each seat has a draw, which is quicker where chances are high."""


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
    part = float((cases.tallies[venue] >> LOAD_SHIFT) / (FULL_LOAD * max(size - 1, 1)))
    return ceiling * min(1.0, part)


@inline
def _chance(bound: float, layer: Layer) -> float:
    return min(1.0, (min(bound, layer.high) - layer.low) / layer.room)


@inline
def chance_at(cases: Cases, seating: Seating, seat: Index, layer: Layer) -> float:
    """That with which this seat is proposed."""
    numbers, classes, guide = seating
    venue, _, size = venue_at(numbers, classes, guide, seat)
    return _chance(_bound(cases, venue, size, layer.ceiling), layer)


@inline
def risk_at(cases: Cases, seating: Seating, seat: Index, chances: Floats) -> float:
    """To someone in this seat whose chances with each group are these."""
    numbers, classes, guide = seating
    if seat >= numbers[SEATS]:
        return 0.0
    venue, _, size = venue_at(numbers, classes, guide, seat)
    tallied = cases.tallies[venue]
    if size == 1 or not tallied:
        return 0.0
    if len(chances) == 1:
        return chances[0] / FULL_LOAD * (tallied >> LOAD_SHIFT) / (size - 1)
    risk = chances[tallied & FIRST_GROUP]
    link = cases.chains[venue] if tallied & CHAINED else LAST
    while link != LAST:
        risk += chances[int(cases.groups[link])]
        link = cases.links[link]
    return risk / (size - 1)


@helper
def propose(
    cases: Cases, visits: int, seating: Seating, layer: Layer, proposed: People, key: Key
) -> tuple[int, int, float]:
    """List each seat of the first venues visited, independently, and move to the front those
    venues whose risk may reach above the layer. Returns how many of each, and the highest bound
    on a risk within the layer."""
    numbers, classes, guide = seating
    visited, count, above, highest = cases.visited, 0, 0, layer.low
    for index in range(visits):
        venue, first, size = venue_at(numbers, classes, guide, visited[index])
        if size > 1:
            bound = _bound(cases, venue, size, layer.ceiling)
            each, highest = _chance(bound, layer), max(highest, bound)
            if size <= layer.small:
                for seat in range(first, first + size):
                    proposed[count] = seat
                    count += uniform(key, seat) < each
            else:
                for start in range(first, first + size, BENCH):
                    seats = min(BENCH, first + size - start)
                    count = _propose_bench(start, seats, each, proposed, count, subkey(key, start))
            if bound > layer.high:
                visited[above], visited[index] = visited[index], visited[above]
                above += 1
    return count, above, min(highest, layer.high) - layer.low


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
