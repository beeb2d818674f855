"""A declaration with its parameters' values: the flows, and the ODE that they add up to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from meanfield.errors import InputError
from meanfield.ode.declaration import Declaration, Infection
from meanfield.ode.formulas import FUNCTIONS, Formula, symbolic_functions

Floats = NDArray[np.float64]
OUTSIDE = -1
"""In place of a compartment: where births come from and departures go, and `by` of no infection."""


class Flow(NamedTuple):
    """A transition with compartments as indices. An infection has one flow for each `by`."""

    label: str
    source: int
    target: int
    by: int
    rate: Formula
    ceiling: Formula


class System:
    def __init__(self, declaration: Declaration, parameters: Mapping[str, float]) -> None:
        self.declaration = declaration
        self.parameters = dict(parameters)
        self.compartments = declaration.compartments
        self.flows: list[Flow] = []
        for each in declaration.transitions:
            lever = "(1 - containment) * " if isinstance(each, Infection) and each.contained else ""
            ceiling = each.rate if each.ceiling is None else each.ceiling
            formulas = Formula(f"{lever}({each.rate})"), Formula(f"{lever}({ceiling})")
            for by in each.by if isinstance(each, Infection) else [None]:
                ends = self.index(each.source), self.index(each.target), self.index(by)
                self.flows.append(Flow(each.label, *ends, *formulas))

        # The extra last row absorbs OUTSIDE.
        effects = np.zeros((len(self.compartments) + 1, len(self.flows)))
        for column, flow in enumerate(self.flows):
            effects[[flow.source, flow.target], column] = -1, 1
        self.stoichiometry = effects[:-1]
        self.is_infection = np.array([flow.by != OUTSIDE for flow in self.flows])
        self.infectious = np.isin(self.compartments, declaration.infectious)
        self.infected = np.isin(self.compartments, declaration.infected)
        self.living = ~np.isin(self.compartments, declaration.dead)

    def index(self, compartment: str | None) -> int:
        return OUTSIDE if compartment is None else self.compartments.index(compartment)

    def initial_state(self, initial_share: float) -> Floats:
        state = np.zeros(len(self.compartments))
        state[0] = 1 - initial_share
        for name in self.declaration.seeded:
            state[self.index(name)] += initial_share / len(self.declaration.seeded)
        return state

    def values(self, time: Any, state: Sequence | Floats, containment: Any) -> dict[str, Any]:
        """Every name that a rate may use."""
        shares = dict(zip(self.compartments, state, strict=True))
        return {**self.parameters, **shares, "t": time, "containment": containment}

    def rates(
        self, time: Any, state: Sequence | Floats, containment: Any, functions: Mapping = FUNCTIONS
    ) -> list[Any]:
        """Each flow's rate for one person."""
        values = self.values(time, state, containment)
        return [flow.rate(values, functions) for flow in self.flows]

    def flow_sizes(
        self, time: Any, state: Sequence | Floats, containment: Any, functions: Mapping = FUNCTIONS
    ) -> list[Any]:
        """Each flow in shares of the population a unit of time."""
        sizes = self.rates(time, state, containment, functions)
        for number, flow in enumerate(self.flows):
            for compartment in (flow.source, flow.by):
                if compartment != OUTSIDE:
                    sizes[number] = sizes[number] * state[compartment]
        return sizes

    def change(self, time: float, state: Floats, containment: float) -> Floats:
        """The right-hand side of the ODE."""
        return self.stoichiometry @ self.flow_sizes(time, state, containment)

    def flow_jacobian(self, time: float, state: Floats, containment: float) -> Floats:
        """Exact derivatives of each flow (rows) by each compartment (columns)."""
        return self._flow_jacobian(time, state, containment).full()

    def check_rates(self, time: Any, state: Floats, containment: Any) -> None:
        """Refuse rates that are negative, undefined or above their ceiling at these points."""
        values = self.values(time, state, containment)
        for flow in self.flows:
            try:
                with np.errstate(all="ignore"):
                    rate, ceiling = np.asarray(flow.rate(values)), flow.ceiling(values)
            except ArithmeticError:
                rate = ceiling = np.array(np.nan)
            if np.iscomplexobj(rate) or not np.all(np.isfinite(rate) & (rate >= -1e-9)):
                raise InputError(
                    f"The rate of {flow.label} comes to {np.min(rate):.3g}, but a rate must be "
                    "finite and not negative. Change its formula or its parameters."
                )
            if np.any(rate > ceiling * (1 + 1e-9) + 1e-12):
                raise InputError(f"The rate of {flow.label} exceeds its `ceiling`. Raise that.")

    @cached_property
    def _flow_jacobian(self) -> Any:
        import casadi

        time, containment = casadi.SX.sym("t"), casadi.SX.sym("containment")
        state = casadi.SX.sym("state", len(self.compartments))
        sizes = self.flow_sizes(time, casadi.vertsplit(state), containment, symbolic_functions())
        jacobian = casadi.jacobian(casadi.vertcat(*sizes), state)
        return casadi.Function("flow_jacobian", [time, state, containment], [jacobian])
