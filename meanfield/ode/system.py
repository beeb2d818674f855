"""A declaration with its parameters' values: the flows, and what each does to the state."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from meanfield.ode import changes
from meanfield.ode.compiled import Compiled
from meanfield.ode.declaration import Declaration
from meanfield.ode.formulas import NUMERIC, Formula, Operations
from meanfield.ode.transitions import Infection, Transition
from meanfield.quantities import Floats
from meanfield.timetables import Timetable

OUTSIDE = -1
"""In place of a compartment: where births come from and departures go, and `by` of no infection."""


class Flow(NamedTuple):
    """A transition with compartments as indices. An infection has one flow for each `by`."""

    label: str
    source: int
    target: int
    by: int
    rate: Formula
    ceiling: Formula | None


class System:
    def __init__(
        self,
        declaration: Declaration,
        parameters: Mapping[str, float | Timetable],
        initial: Mapping[str, float],
        horizon: float,
    ) -> None:
        self.declaration, self.initial, self.horizon = declaration, initial, horizon
        self.compartments = declaration.compartments
        self.timetables = {n: each for n, each in parameters.items() if isinstance(each, Timetable)}
        self.constants = {
            n: float(x) for n, x in parameters.items() if not isinstance(x, Timetable)
        }
        self._product = cache(self._multiplied)
        self.flows = [flow for each in declaration.transitions for flow in self._flows(each)]
        self.labels = list(dict.fromkeys(flow.label for flow in self.flows))
        _, sources, targets, carriers, *_ = map(list, zip(*self.flows, strict=True))

        # The extra last row absorbs OUTSIDE.
        effects = np.zeros((len(self.compartments) + 1, len(self.flows)))
        for column, flow in enumerate(self.flows):
            effects[[flow.source, flow.target], column] = -1, 1
        self.stoichiometry = effects[:-1]

        roles = declaration.roles
        self.infectious, self.infected = self.among(roles.infectious), self.among(roles.infected)
        self.people, self.living = ~self.among(roles.not_people), ~self.among(declaration.dead)
        self.strains = [self.among(strain) for strain in roles.strains]

        def of(compartments: Any, ends: list[int]) -> Any:
            return np.append(compartments, False)[ends]

        self.moves_people = of(self.people, sources) | of(self.people, targets)
        self.is_infection = np.not_equal(carriers, OUTSIDE)
        enters = of(self.infected & self.among(roles.hosts), targets) & ~of(self.infected, sources)
        self.is_new_case = self.is_infection | enters
        """Of people or of vectors."""
        self.infects_people = self.is_new_case & of(self.people, targets)
        self.is_import = self.infects_people & ~self.is_infection
        self.is_meeting = self.infects_people & of(self.people, carriers)
        """Infections of people by people, which alone happen in venues."""
        by_vectors = self.infects_people & self.is_infection & ~self.is_meeting
        by_label = [[flow.label == label for flow in self.flows] for label in self.labels]
        self.tallies = np.array([*by_label, self.is_meeting, by_vectors, self.is_import], float)
        """Adds the flows up by label, and then into the three ways in which people are infected."""

    def index(self, compartment: str | None) -> int:
        return OUTSIDE if compartment is None else self.compartments.index(compartment)

    def among(self, names: Any) -> Any:
        return np.array([name in names for name in self.compartments])

    def initial_state(self, initial_share: float) -> Floats:
        state = np.array([self.initial.get(name, 0.0) for name in self.compartments])
        state[0] = 1 - initial_share - state @ self.people
        for name in self.declaration.seeded:
            state[self.index(name)] += initial_share / len(self.declaration.seeded)
        return state

    @cached_property
    def landmarks(self) -> Floats:
        """The times at which the clock or a timetable makes any rate jump or turn, and the end."""
        rates = {flow.rate: flow.label for flow in self.flows if "t" in flow.rate.names}
        clocks = {
            part: label
            for rate, label in rates.items()
            for part in rate.split_clock("_")[1].values()
        }
        times = [changes.landmarks(part, self.horizon, label) for part, label in clocks.items()]
        times += [np.array(timetable.times) for timetable in self.timetables.values()]
        return np.unique(np.concatenate([*times, [np.inf]]))

    @property
    def follows_clock(self) -> bool:
        return bool(self.timetables) or any("t" in flow.rate.names for flow in self.flows)

    @cached_property
    def varying(self) -> list[Flow]:
        """The flows whose rates could turn invalid on the way."""
        lever = Formula.parse("1 - containment").program

        def is_steady(rate: Formula | None) -> bool:
            if rate is None or not rate.names:
                return True
            return rate.names == {"containment"} and rate.program[:-2] == lever

        return [f for f in self.flows if not (is_steady(f.rate) and is_steady(f.ceiling))]

    @cached_property
    def wayward(self) -> dict[Formula, list[int]]:
        """The rates that could change briefly between the landmarks, each with its flows."""
        numbers = defaultdict(list)
        for number, flow in enumerate(self.flows):
            numbers[flow.rate].append(number)
        names = {*self.compartments}
        return {r: flows for r, flows in numbers.items() if changes.can_hide_changes(r, names)}

    def reads_its_source(self, flow: Flow) -> bool:
        return flow.source != OUTSIDE and self.compartments[flow.source] in flow.rate.names

    @cached_property
    def compiled(self) -> Compiled:
        return Compiled(self)

    def scheduled(self, time: Any) -> dict[str, Any]:
        """Each timetable's value at a time, or at each of an array of times."""
        if np.ndim(time):
            return {n: np.array([*map(each.at, time)]) for n, each in self.timetables.items()}
        return {name: timetable.at(time) for name, timetable in self.timetables.items()}

    def values(self, time: Any, state: Sequence | Floats, containment: Any) -> dict[str, Any]:
        """Every name that a flow's rate may use."""
        shares = dict(zip(self.compartments, state, strict=True))
        return {**self.scheduled(time), **shares, "t": time, "containment": containment}

    def flow_sizes(
        self, time: Any, state: Any, containment: Any, operations: Operations = NUMERIC
    ) -> list[Any]:
        """Each flow in shares of the population a unit of time, for arrays or symbols."""
        values = self.values(time, state, containment)
        rates = {rate: rate(values, operations) for rate in {flow.rate for flow in self.flows}}
        return [self.actors(flow, state) * rates[flow.rate] for flow in self.flows]

    def actors(self, flow: Flow, state: Any) -> Any:
        """What a flow's rate multiplies."""
        present = 1.0 if flow.source == OUTSIDE else state[flow.source]
        return present if flow.by == OUTSIDE else present * state[flow.by]

    def _flows(self, each: Transition) -> Iterator[Flow]:
        ends = self.index(each.source), self.index(each.target)
        infection = each if isinstance(each, Infection) else None
        for number, by in enumerate(infection.by if infection else [None]):
            weight = infection.weights[number : number + 1] if infection else ()
            factors = [*weight, *["1 - containment"] * bool(infection and infection.contained)]
            ceiling = None if each.ceiling is None else self._product(each.ceiling, *factors)
            yield Flow(
                each.label, *ends, self.index(by), self._product(each.rate, *factors), ceiling
            )

    def _multiplied(self, *factors: str | float) -> Formula:
        product, *others = map(Formula.parse, factors)
        for factor in others:
            product = Formula.combine("*", factor, product)
        spelled = product.spelled_as([*self.constants, *self.timetables, *self.compartments])
        return spelled.given(self.constants)
