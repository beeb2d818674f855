"""From a declaration to its flows, for each group or pair of groups, under a policy's levers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import cache, partial, reduce
from itertools import product
from typing import Any, NamedTuple

from meanfield.compartments import inputs
from meanfield.core.columns import CHANNELS, part_of
from meanfield.core.errors import InputError
from meanfield.core.formulas import Formula
from meanfield.core.timetables import Timetable
from meanfield.model.declaration import Declaration
from meanfield.model.shares import Shares
from meanfield.model.transitions import Infection, Transition
from meanfield.policy.names import CONTAINMENT

OUTSIDE = -1
"""In place of a compartment: where births come from and departures go, and `by` of no infection."""


class Part(NamedTuple):
    """One group's numbers. With no groups there is one part, which has no name."""

    name: str
    share: float
    parameters: tuple[tuple[str, Any], ...]
    initial: Shares
    weights: tuple[tuple[float, ...], ...]
    """K, by channel and other group."""


class Design(NamedTuple):
    """All that makes a system."""

    declaration: Declaration
    parts: tuple[Part, ...]
    channel_shares: tuple[float, ...]
    horizon: float
    inputs: tuple[str, ...] = (CONTAINMENT,)
    into: str | None = None
    """Where doses take people, if there are any."""
    weighted: bool = True
    """Agents apply the weights of channels and groups, and their levers, to each meeting."""


class Flow(NamedTuple):
    """A transition between cells: the compartments of one group. An infection has one flow for
    each cell that infects, and for each set of channels that the levers treat alike."""

    label: str
    source: int
    target: int
    by: int
    rate: Formula
    ceiling: Formula | None
    group: int
    steady: bool
    """Whether only the levers change its rate, so that it cannot turn invalid."""
    channels: tuple[float, ...] = (0.0,) * len(CHANNELS)
    """The parts of a meeting's flow."""

    @property
    def is_idle(self) -> bool:
        return not self.rate.names and not self.rate({})


class Flows:
    """In a formula, a compartment is everyone's, and parameters and containment are the group's."""

    def __init__(self, design: Design) -> None:
        self.design, self._declaration = design, design.declaration
        self._shared = self._declaration.roles.not_people
        self.cells = [
            (name, group) for name in self._declaration.compartments for group in self._groups(name)
        ]
        self._places = {cell: place for place, cell in enumerate(self.cells)}
        values = [dict(part.parameters) for part in design.parts]
        self._differing = {n for n in values[0] if any(each[n] != values[0][n] for each in values)}
        self.timetables: dict[str, Timetable] = {}
        self._terms = [self._own_terms(part) for part in design.parts]
        self._filled = cache(self._fill)

    def __iter__(self) -> Iterator[Flow]:
        for each in self._declaration.transitions:
            yield from self._infections(each) if isinstance(each, Infection) else self._moves(each)
        if into := self.design.into:
            for name, group in product(self._declaration.at_risk(into), self._groups(into)):
                ends = self.cell(name, group), self.cell(into, group), OUTSIDE
                rates = inputs.protection(self.design.parts[group].name, self._growing())
                yield Flow(inputs.PROTECTED, *ends, *rates, group, True)

    def cell(self, name: str | None, group: int) -> int:
        return OUTSIDE if name is None else self._places[name, group * (name not in self._shared)]

    def _groups(self, name: str | None) -> range:
        return range(1 if name in self._shared else len(self.design.parts))

    def _growing(self) -> list[str]:
        """The compartments of the living, if people are born."""
        declaration = self._declaration
        living = [
            n for n in declaration.compartments if n not in (*self._shared, *declaration.dead)
        ]
        return living * any(
            t.source is None and t.target in living for t in declaration.transitions
        )

    def _moves(self, each: Transition) -> Iterator[Flow]:
        is_shared = (each.source or each.target) in self._shared
        for group in self._groups(each.source or each.target):
            share = self.design.parts[group].share
            born = (
                [Formula.of(share)] if each.source is None and not is_shared and share != 1 else []
            )
            yield self._flow(each, group, OUTSIDE, None if is_shared else group, born, [])

    def _infections(self, each: Infection) -> Iterator[Flow]:
        """The rate is that of whoever is infected, and a weight in `by` that of whoever infects."""
        for number, by in enumerate(each.by):
            for other, group in product(self._groups(by), self._groups(each.source)):
                people = [
                    g for g, end in ((group, each.source), (other, by)) if end not in self._shared
                ]
                names = (self.design.parts[each].name for each in people)
                levers = [inputs.uncontained(self.design.inputs, *names)] if each.contained else []
                first, last = (people[0], people[-1]) if people else (None, None)
                weight = [self._filled(w, last, each) for w in each.weights[number : number + 1]]
                flow = self._flow(each, group, self.cell(by, other), first, weight, levers)
                meets = len(people) == 2 and self.design.weighted
                yield from self._by_channel(flow, other) if meets else [flow]

    def _flow(
        self,
        each: Transition,
        group: int,
        by: int,
        whose: int | None,
        factors: list[Formula],
        levers: list[Formula],
    ) -> Flow:
        given = [] if each.ceiling is None else [each.ceiling]
        own = [self._filled(formula, whose, each) for formula in (each.rate, *given)]
        rate, *ceiling = (_product(formula, *factors, *levers) for formula in own)
        steady = not any(formula.names for formula in (*own, *factors))
        ends = self.cell(each.source, group), self.cell(each.target, group), by
        return Flow(each.label, *ends, rate, ceiling[0] if ceiling else None, group, steady)

    def _by_channel(self, flow: Flow, other: int) -> Iterator[Flow]:
        design = self.design
        bundles: dict[tuple[Formula, ...], list[float]] = defaultdict(lambda: [0.0] * len(CHANNELS))
        for number, weights in enumerate(design.parts[flow.group].weights):
            levers = inputs.channel_factors(design.inputs, CHANNELS[number])
            bundles[levers][number] = design.channel_shares[number] * weights[other]
        for levers, parts in bundles.items():
            weight = sum(parts)
            factors = *([Formula.of(weight)] if abs(weight - 1) > 1e-15 else []), *levers
            yield flow._replace(
                rate=_product(flow.rate, *factors),
                ceiling=flow.ceiling and _product(flow.ceiling, *factors),
                channels=tuple(part / (weight or 1) for part in parts),
            )

    def _own_terms(self, part: Part) -> dict[str, Any]:
        """What the names in a formula stand for in this group."""
        own = part_of(CONTAINMENT, part.name)
        terms: dict[str, Any] = {CONTAINMENT: own} if own in self.design.inputs else {}
        for name, value in part.parameters:
            if isinstance(value, Timetable):
                terms[name] = part_of(name, part.name * (name in self._differing))
                self.timetables[terms[name]] = value
            else:
                terms[name] = float(value)
        return terms

    def _fill(self, given: str | float, group: int | None, each: Transition) -> Formula:
        terms = self._terms[group or 0]
        formula = Formula.parse(given).spelled_as([*terms, *self._declaration.compartments])
        if group is None:
            if mixed_up := formula.names & self._differing:
                raise InputError(
                    f"{min(mixed_up)} differs by group, but {each.label} is a flow of what is not "
                    "people, which has no groups. Give that flow a parameter of its own."
                )
            terms = {name: term for name, term in terms.items() if name != CONTAINMENT}
        return formula.replacing(terms).given({})


def _product(first: Formula, *factors: Formula) -> Formula:
    times = partial(Formula.combine, "*")
    return reduce(lambda product, factor: times(factor, product), factors, first).given({})
