"""What each compartment is to the infection, read from the flows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from meanfield.core.formulas import Formula
from meanfield.core.intervals import Interval, bounds
from meanfield.model.transitions import Infection, Transition

Link = tuple[Any, Any]


class Roles:
    """The last four arguments are the compartments that a user listed under those names."""

    def __init__(
        self,
        names: tuple[str, ...],
        transitions: Sequence[Transition],
        dead: Sequence[str],
        seeded: Sequence[str],
        not_people: Sequence[str],
        infected: Sequence[str],
    ) -> None:
        self._compartments = names
        infections = [each for each in transitions if isinstance(each, Infection)]
        others = [each for each in transitions if not isinstance(each, Infection)]
        carriers = {name for each in infections for name in each.by}
        targets = {each.target for each in infections}
        marked = carriers | targets
        susceptible = {names[0], *(each.source for each in infections)} - marked

        # Shedding, and infections written as a Transition, pass it on through their formulas.
        driven = [
            (driver, each)
            for each in others
            if each.source is None or (each.target in marked and each.source not in marked)
            for driver in _drivers(each, names, susceptible | {each.source})
        ]
        susceptible |= {each.source for _, each in driven} | {None}
        links = [(each.source, each.target) for each in others if each.source not in susceptible]
        links += [(driver, each.target) for driver, each in driven]
        on_the_way = reachable(targets, links) & reachable(carriers, _reversed(links))
        self.infected = self._ordered(infected or carriers | on_the_way)
        """Those who infect, and those whom infection has put on the way there."""

        moves = [(t.source, t.target) for t in transitions if t.source and t.target]
        self.populations = self._groups(names, moves + _reversed(moves))
        """The sets of compartments between which nobody moves."""
        self.hosts = {c for group in self.populations if targets & set(group) for c in group}
        """The compartments of all that can be infected: people and vectors, but no reservoir."""

        shedding = [(driver, each) for driver, each in driven if each.target in self.infected]
        shed_into = {each.target for _, each in shedding if each.source is None}
        unpeopled = set(names) - self.hosts - {names[0], *seeded, *dead}
        self.reservoirs = tuple(
            name
            for group in self.populations
            if shed_into & set(group) and unpeopled >= set(group)
            for name in group
        )
        """What only shedding fills, which cannot be people."""
        self.not_people = self._ordered({*not_people, *self.reservoirs})
        spreading = (carriers | {driver for driver, _ in shedding}) & set(self.infected)
        self.infectious = self._ordered(spreading - set(self.not_people))
        """The people who make up `prevalence`."""

        links += [(name, each.target) for each in infections for name in (*each.by, each.source)]
        inside = [link for link in links if set(link) <= set(self.infected)]
        self.strains = self._groups(self.infected, inside)
        """The sets of infected compartments that keep one another going."""

    def _ordered(self, names: Collection[Any]) -> tuple[str, ...]:
        return tuple(name for name in self._compartments if name in names)

    def _groups(self, names: Iterable[str], links: list[Link]) -> list[tuple[str, ...]]:
        """The sets within which every name leads to every other."""
        groups: list[tuple[str, ...]] = []
        for name in names:
            if not any(name in group for group in groups):
                both_ways = reachable({name}, links) & reachable({name}, _reversed(links))
                groups.append(self._ordered(both_ways))
        return groups


def reachable(start: Iterable[Any], links: Iterable[Link]) -> set[Any]:
    leads_to = defaultdict(set)
    for origin, destination in links:
        leads_to[origin].add(destination)
    found = set(waiting := list(start))
    while waiting:
        waiting += (new := leads_to[waiting.pop()] - found)
        found |= new
    return found


def _reversed(links: list[Link]) -> list[Link]:
    return [(destination, origin) for origin, destination in links]


def _drivers(transition: Transition, compartments: tuple[str, ...], present: set[Any]) -> set[str]:
    """The compartments, besides those `present`, without which a term of the rate would be 0."""

    def vanishes(term: Formula, empty: set[str]) -> bool:
        ranges = {
            name: Interval(0, 0) if name in empty else Interval(1e-9, 1e9) for name in term.names
        }
        return bounds(term, ranges) == (0, 0)

    def terms(name: str, *operands: list[Formula]) -> list[Formula]:
        if name == "+":
            return [term for operand in operands for term in operand]
        return [Formula.combine(name, *map(_sum, operands))]

    drivers = set()
    rate = Formula.parse(transition.rate).spelled_as(compartments)
    for term in rate.fold(lambda leaf: [Formula.of(leaf)], terms):
        if vanishes(term, named := set(term.names & set(compartments) - present)):
            drivers |= {name for name in named if not vanishes(term, named - {name})}
    return drivers


def _sum(terms: list[Formula]) -> Formula:
    total, *others = terms
    for term in others:
        total = Formula.combine("+", total, term)
    return total
