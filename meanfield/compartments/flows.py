"""From a declaration to its flows, for each group or pair of groups, under a policy's levers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import cache, partial, reduce
from itertools import product
from typing import NamedTuple

from meanfield.compartments import inputs
from meanfield.compartments.model import GroupData, Model
from meanfield.core.columns import CHANNELS, CONTAINMENT, POLICY_PREFIX, part_of
from meanfield.core.errors import InputError
from meanfield.core.formulas import Formula
from meanfield.core.timetables import Timetable
from meanfield.model.transitions import Infection, Transition

OUTSIDE = -1
"""In place of a compartment: where births come from and departures go, and `by` of no infection."""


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

    def __init__(self, model: Model) -> None:
        self.model, self._declaration = model, model.declaration
        self._shared = self._declaration.roles.not_people
        self.cells = [
            (name, group) for name in self._declaration.compartments for group in self._groups(name)
        ]
        self._places = {cell: place for place, cell in enumerate(self.cells)}
        self._parameters = dict(model.parameters)
        self._terms = [self._own_terms(group) for group in model.groups]
        self._filled = cache(self._fill)

    def __iter__(self) -> Iterator[Flow]:
        for each in self._declaration.transitions:
            yield from self._infections(each) if isinstance(each, Infection) else self._moves(each)
        if into := self.model.into:
            for name, group in product(self._declaration.at_risk(into), self._groups(into)):
                ends = self.cell(name, group), self.cell(into, group), OUTSIDE
                rates = inputs.protection(self.model.groups[group].name, self._growing())
                yield Flow(inputs.PROTECTED, *ends, *rates, group, True)

    def cell(self, name: str | None, group: int) -> int:
        return OUTSIDE if name is None else self._places[name, 0 if name in self._shared else group]

    def _groups(self, name: str | None) -> range:
        return range(1 if name in self._shared else len(self.model.groups))

    def _growing(self) -> list[str]:
        """The compartments of the living, if people are born."""
        declaration = self._declaration
        living = [
            n for n in declaration.compartments if n not in (*self._shared, *declaration.dead)
        ]
        births = (each.target for each in declaration.transitions if each.source is None)
        return living if any(target in living for target in births) else []

    def _moves(self, each: Transition) -> Iterator[Flow]:
        is_shared = (each.source or each.target) in self._shared
        for group in self._groups(each.source or each.target):
            share = self.model.groups[group].share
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
                names = (self.model.groups[each].name for each in people)
                levers = [inputs.uncontained(self.model.inputs, *names)] if each.contained else []
                first, last = (people[0], people[-1]) if people else (None, None)
                weight = [self._filled(w, last, each) for w in each.weights[number : number + 1]]
                flow = self._flow(each, group, self.cell(by, other), first, weight, levers)
                meets = len(people) == 2 and self.model.weighted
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
        model = self.model
        bundles: dict[tuple[Formula, ...], list[float]] = defaultdict(lambda: [0.0] * len(CHANNELS))
        for number, weights in enumerate(model.groups[flow.group].weights):
            levers = inputs.channel_factors(model.inputs, CHANNELS[number])
            bundles[levers][number] = model.channel_shares[number] * weights[other]
        for levers, parts in bundles.items():
            weight = sum(parts)
            factors = *([Formula.of(weight)] if abs(weight - 1) > 1e-15 else []), *levers
            yield flow._replace(
                rate=_product(flow.rate, *factors),
                ceiling=flow.ceiling and _product(flow.ceiling, *factors),
                channels=tuple(part / (weight or 1) for part in parts),
            )

    def _own_terms(self, group: GroupData) -> dict[str, str | float]:
        """What the names in a formula stand for in this group: an input's name, or a number."""
        model, own = self.model, part_of(CONTAINMENT, group.name)
        terms: dict[str, str | float] = {CONTAINMENT: own} if own in model.inputs else {}
        for lever in self._declaration.levers:
            terms[lever] = POLICY_PREFIX + lever if POLICY_PREFIX + lever in model.inputs else 0.0
        for name, value in model.parameters:
            if name == part_of(declared := name.partition("[")[0], group.name) or name == declared:
                is_open = isinstance(value, Timetable) or name in model.left_open
                terms[declared] = name if is_open else value  # type: ignore[assignment]
        return terms

    def _fill(self, given: str | float, group: int | None, each: Transition) -> Formula:
        terms = self._terms[group or 0]
        formula = Formula.parse(given).spelled_as([*terms, *self._declaration.compartments])
        if group is None:
            by_group = {name.partition("[")[0] for name in self._parameters if "[" in name}
            if mixed_up := formula.names & by_group:
                raise InputError(
                    f"{min(mixed_up)} differs by group, but {each.label} is a flow of what is not "
                    "people, which has no groups. Give that flow a parameter of its own."
                )
            terms = {name: term for name, term in terms.items() if name != CONTAINMENT}
        return formula.replacing(terms).given({})


def _product(first: Formula, *factors: Formula) -> Formula:
    times = partial(Formula.combine, "*")
    return reduce(lambda product, factor: times(factor, product), factors, first).given({})
