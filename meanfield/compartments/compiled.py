"""A model's flows as CasADi expressions: quick, with exact derivatives, and continuous.

Parameters are inputs, so one compilation serves every value that they take.

A rate is read at shares of 0 or more. Two kinds of jump would stall a solver that reached them, and
are replaced by very steep slopes, along which it can slide as agents do:

- `step` of a compartment rises over a relative change of `width` in the shares that it reads;
- a rate that grows without bound as its source empties, such as doses / S, is capped there.
"""

from __future__ import annotations

import math
from functools import cache, cached_property, lru_cache
from typing import Any

import casadi
import numpy as np

from meanfield.compartments.evaluators import Evaluator, Slopes
from meanfield.compartments.model import Model
from meanfield.compartments.symbols import SYMBOLIC
from meanfield.compartments.system import System
from meanfield.core.buffers import Buffered
from meanfield.core.formulas import Formula

EMPTY = 1e-9
"""A source counts as empty below this share."""
DRAIN = 1e8
"""The cap on the rate out of an empty source."""


MANY_FLOWS = 1000


class CompiledStructure:
    """The flows of a model's structure.

    `settings` are t, the width, the inputs and the parameters.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.state = casadi.SX.sym("state", len(system.compartments))
        self.settings = casadi.SX.sym("settings", 2 + len(system.inputs) + len(system.parameters))
        time, self._width, *others = casadi.vertsplit(self.settings)
        self._values = {
            "t": time,
            **dict(zip((*system.inputs, *system.parameters), others, strict=True)),
            **system.totals(casadi.vertsplit(casadi.fmax(self.state, 0))),
        }
        self._known: dict[tuple, Any] = {}

        shares = casadi.vertsplit(self.state)
        found = {rate: self._expression(rate) for rate in {flow.rate for flow in system.flows}}
        limited = cache(lambda rate, drained: self._limited(found[rate][0], drained))
        self._rates = casadi.vertcat(
            *(
                limited(f.rate, f.source if system.reads_its_source(f) else None)
                for f in system.flows
            )
        )
        self._on_switches = casadi.vertcat(*(found[flow.rate][1] for flow in system.flows))
        self._sizes = self._rates * casadi.vertcat(
            *(system.actors(f, shares) for f in system.flows)
        )
        self._is_valid = math.prod((x > -1e-12) * (x < np.inf) for x, _ in found.values())
        self.has_switches = not self._on_switches.is_zero()

    @cached_property
    def rates(self) -> Buffered:
        return self.function_of(self._rates, self.state)

    @cached_property
    def sizes(self) -> Buffered:
        return self.function_of(self._sizes, self.state)

    @cached_property
    def slopes(self) -> Buffered:
        return self.jacobian_of(self._sizes, self.state)

    @cached_property
    def is_valid(self) -> Buffered:
        """Whether every rate is a number of 0 or more, as it stands."""
        return self.function_of(casadi.SX(self._is_valid), self.state)

    @cached_property
    def on_switches(self) -> Buffered:
        return self.function_of(self._on_switches, self.state)

    def function_of(self, expression: casadi.SX, state: casadi.SX) -> Buffered:
        """Compile an expression as a function of this state and the settings."""
        arguments = [state, self.settings]
        return Buffered(casadi.Function("values", arguments, [casadi.densify(expression)]))

    def jacobian_of(self, expression: casadi.SX, state: casadi.SX) -> Buffered:
        if len(self.system.flows) < MANY_FLOWS:
            return self.function_of(casadi.jacobian(expression, state), state)
        # Writing out every derivative would take minutes, so one column's formula serves them all.
        size = state.numel()
        direction = casadi.SX.sym("direction", size)
        along = casadi.densify(casadi.jtimes(expression, state, direction))
        column = casadi.Function("column", [state, self.settings, direction], [along])
        arguments = [casadi.MX.sym("input", each.numel()) for each in (state, self.settings)]
        columns = column.map(size)(*arguments, np.eye(size))
        return Buffered(casadi.Function("slopes", arguments, [columns]))

    def _expression(self, formula: Formula) -> tuple[Any, Any]:
        """A rate, and the number of its steps that are part of the way up."""
        ramps = []

        def apply(name: str, *operands: Any) -> Any:
            switch = name == "step" and casadi.depends_on(operands[0], self.state)
            # Rates often share a part, such as the sum of all compartments.
            key = name, *(each if isinstance(each, float) else (id(each),) for each in operands)
            if key not in self._known:
                self._known[key] = (self._ramp if switch else SYMBOLIC[name])(*operands)
            if switch:
                ramps.append(self._known[key])
            return self._known[key]

        rate = casadi.SX(formula.fold(lambda term: self._values.get(term, term), apply))
        return rate, sum(((ramp > 0) * (ramp < 1) for ramp in ramps), casadi.SX(0))

    def _limited(self, rate: Any, drained: int | None) -> Any:
        if drained is not None:
            cap = DRAIN * casadi.fmax(1, self.state[drained] / EMPTY) ** 2
            rate = casadi.if_else(rate > cap, cap, rate)
        # A trial step may leave a rate's domain. `check_rates` refuses a solution that does.
        return casadi.if_else((rate >= 0) * (rate < np.inf), rate, 0)

    def _ramp(self, distance: Any) -> Any:
        # Small numbers of the healthy are known less finely than those of the infected.
        shares = casadi.fabs(self.state) + casadi.DM(1e-3 * ~self.system.infected)
        scale = casadi.dot(casadi.fabs(casadi.gradient(distance, self.state)), shares)
        part = distance / (self._width * casadi.if_else(scale < np.inf, scale, 0))
        return casadi.if_else(
            distance > 0, casadi.if_else(part < 1, part**2 * (3 - 2 * part), 1), 0
        )


class CompiledSystem:
    """The compiled functions with one system's values of the parameters."""

    def __init__(self, system: System) -> None:
        self._system, self.structure = system, _compiled_structure(system.model.structure)

    @cached_property
    def rates(self) -> Evaluator:
        """Each flow's rate for one person."""
        return Evaluator(self.structure.rates, self._system)

    @cached_property
    def sizes(self) -> Evaluator:
        """Each flow in shares of the population a unit of time."""
        return Evaluator(self.structure.sizes, self._system)

    @cached_property
    def slopes(self) -> Slopes:
        """The derivative of each flow (rows) by each compartment (columns)."""
        return Slopes(self.structure.slopes, self._system)

    @cached_property
    def on_switches(self) -> Evaluator:
        """For each flow, how many of its steps are part of the way up."""
        return Evaluator(self.structure.on_switches, self._system)


@lru_cache(maxsize=32)
def _compiled_structure(structure: Model) -> CompiledStructure:
    return CompiledStructure(System(structure))


compiled = lru_cache(maxsize=32)(CompiledSystem)
