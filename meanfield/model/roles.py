"""The role of each compartment in the infection, worked out from the graph of the flows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import TypeVar

from meanfield.core.formulas import Formula
from meanfield.core.intervals import Interval, bounds
from meanfield.model.transitions import Infection, Transition

Node = TypeVar("Node", bound=Hashable)
Link = tuple[str | None, str | None]
"""An arrow from one compartment to another. None is the outside, for births and departures."""


class Roles:
    """Sorts the compartments by role. The last four arguments are the user's own lists."""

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
        involved = carriers | targets
        susceptible = {names[0], *(each.source for each in infections)} - involved

        # Shedding, and infections written as a Transition, spread the disease through their rates.
        # Each such flow is paired with its drivers: the compartments that its rate needs.
        driven = [
            (driver, each)
            for each in others
            if each.source is None or (each.target in involved and each.source not in involved)
            for driver in _drivers(each, names, susceptible | {each.source})
        ]
        susceptible |= {each.source for _, each in driven} | {None}
        links = [(each.source, each.target) for each in others if each.source not in susceptible]
        links += [(driver, each.target) for driver, each in driven]
        on_the_way = reachable(targets, links) & reachable(carriers, _reversed(links))
        self.infected = self._ordered(infected or carriers | on_the_way)
        """The compartments that infect, and those between infection and them, such as E."""

        moves: list[Link] = [(t.source, t.target) for t in transitions if t.source and t.target]
        self.populations = self._components(names, moves + _reversed(moves))
        """The separate populations, such as people and vectors. Nobody moves between them."""
        self.hosts = {c for group in self.populations if targets & set(group) for c in group}
        """The compartments of all that can be infected: people and vectors, but no reservoir."""

        shedding = [(driver, each) for driver, each in driven if each.target in self.infected]
        shed_into = {each.target for _, each in shedding if each.source is None}
        without_people = set(names) - self.hosts - {names[0], *seeded, *dead}
        self.reservoirs = tuple(
            name
            for group in self.populations
            if shed_into & set(group) and without_people >= set(group)
            for name in group
        )
        """The compartments that only shedding fills, such as water. They cannot hold people."""
        self.not_people = self._ordered({*not_people, *self.reservoirs})
        spreading = (carriers | {driver for driver, _ in shedding}) & set(self.infected)
        self.infectious = self._ordered(spreading - set(self.not_people))
        """The compartments of infectious people, whose sum is `prevalence`."""

        links += [(name, each.target) for each in infections for name in (*each.by, each.source)]
        inside = [link for link in links if set(link) <= set(self.infected)]
        self.strains = self._components(self.infected, inside)
        """The strains: sets of infected compartments in which each leads to all the others."""

    def _ordered(self, names: Collection[str | None]) -> tuple[str, ...]:
        return tuple(name for name in self._compartments if name in names)

    def _components(self, names: Iterable[str], links: list[Link]) -> list[tuple[str, ...]]:
        """Return the strongly connected components: within each, every name leads to all."""
        components: list[tuple[str, ...]] = []
        for name in names:
            if not any(name in component for component in components):
                both_ways = reachable({name}, links) & reachable({name}, _reversed(links))
                components.append(self._ordered(both_ways))
        return components


def reachable(start: Iterable[Node], links: Iterable[tuple[Node, Node]]) -> set[Node]:
    """Return the nodes of `start`, and all that can be reached from them along the links."""
    leads_to = defaultdict(set)
    for origin, destination in links:
        leads_to[origin].add(destination)
    waiting = list(start)
    found = set(waiting)
    while waiting:
        new = leads_to[waiting.pop()] - found
        waiting += new
        found |= new
    return found


def _reversed(links: list[Link]) -> list[Link]:
    return [(destination, origin) for origin, destination in links]


def _drivers(
    transition: Transition, compartments: tuple[str, ...], present: set[str | None]
) -> set[str]:
    """Return the compartments that drive a term of the rate, apart from those `present`.

    A term is driven if it is 0 while all such compartments are empty. Its drivers are the ones that
    are each enough to make it nonzero.
    """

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
        named = set(term.names & (set(compartments) - present))
        if vanishes(term, named):
            drivers |= {name for name in named if not vanishes(term, named - {name})}
    return drivers


def _sum(terms: list[Formula]) -> Formula:
    total, *others = terms
    for term in others:
        total = Formula.combine("+", total, term)
    return total
