"""A model's flows as CasADi expressions: quick, with exact derivatives, and continuous.

Parameters are inputs, so one compilation serves every value that they take.

Negative shares count as 0 in a rate. Two kinds of jump would stall a solver. They are replaced by
very steep slopes, along which the solution can slide as the agents do:

- `step` of a compartment rises over a relative change of `width` in the shares that it reads;
- a rate that grows without bound as its source empties, such as doses / S, is capped there.
"""

from __future__ import annotations

import math
from functools import cache, cached_property, lru_cache

import casadi
import numpy as np

from meanfield.compartments.evaluators import Evaluator, Slopes
from meanfield.compartments.model import SystemDefinition
from meanfield.compartments.system import System
from meanfield.core.buffers import Buffered
from meanfield.core.formulas import Formula
from meanfield.core.symbols import SYMBOLIC

EMPTY = 1e-9
"""A source counts as empty below this share."""
MAX_DRAIN_RATE = 1e8
"""The cap on the rate out of an empty source."""
MANY_FLOWS = 1000
"""From this many flows on, the Jacobian is evaluated one column at a time."""


class CompiledStructure:
    """The compiled flows of all models that have the same structure.

    Each function takes the state and the vector `settings`. That holds the time, the width of a
    `step`, the policy's inputs and the parameters, in this order.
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
        self._subexpressions: dict[tuple, casadi.SX | float] = {}

        shares = casadi.vertsplit(self.state)
        expressions = {
            rate: self._expression(rate) for rate in {flow.rate for flow in system.flows}
        }
        limited = cache(lambda rate, drained: self._limited(expressions[rate][0], drained))
        self._rates = casadi.vertcat(
            *(
                limited(f.rate, f.source if system.reads_its_source(f) else None)
                for f in system.flows
            )
        )
        self._on_switches = casadi.vertcat(*(expressions[flow.rate][1] for flow in system.flows))
        self._sizes = self._rates * casadi.vertcat(
            *(system.actors(f, shares) for f in system.flows)
        )
        self._is_valid = math.prod((x > -1e-12) * (x < np.inf) for x, _ in expressions.values())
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
        """Whether every rate is finite and not negative, before it is capped or set to 0."""
        return self.function_of(casadi.SX(self._is_valid), self.state)

    @cached_property
    def on_switches(self) -> Buffered:
        return self.function_of(self._on_switches, self.state)

    def function_of(self, expression: casadi.SX, state: casadi.SX) -> Buffered:
        """Compile an expression as a function of this state and the settings."""
        arguments = [state, self.settings]
        return Buffered(casadi.Function("values", arguments, [casadi.densify(expression)]))

    def jacobian_of(self, expression: casadi.SX, state: casadi.SX) -> Buffered:
        """Compile the Jacobian of an expression with respect to this state."""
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

    def _expression(self, formula: Formula) -> tuple[casadi.SX, casadi.SX]:
        """Return a rate, and how many of its smoothed steps are strictly between 0 and 1."""
        ramps = []

        def apply(name: str, *operands: casadi.SX | float) -> casadi.SX | float:
            is_switch = name == "step" and casadi.depends_on(operands[0], self.state)
            # Rates often share a part, such as the sum of all compartments.
            key = name, *(each if isinstance(each, float) else (id(each),) for each in operands)
            if key not in self._subexpressions:
                self._subexpressions[key] = (self._ramp if is_switch else SYMBOLIC[name])(*operands)
            if is_switch:
                ramps.append(self._subexpressions[key])
            return self._subexpressions[key]

        rate = casadi.SX(formula.fold(lambda term: self._values.get(term, term), apply))
        rising = casadi.SX(0)
        for ramp in ramps:
            rising = rising + (ramp > 0) * (ramp < 1)
        return rate, rising

    def _limited(self, rate: casadi.SX, drained: int | None) -> casadi.SX:
        """Cap a rate as the compartment `drained` empties, and set an invalid rate to 0."""
        if drained is not None:
            cap = MAX_DRAIN_RATE * casadi.fmax(1, self.state[drained] / EMPTY) ** 2
            rate = casadi.if_else(rate > cap, cap, rate)
        # A trial step may leave a rate's domain. `check_rates` refuses a solution that does.
        return casadi.if_else((rate >= 0) * (rate < np.inf), rate, 0)

    def _ramp(self, distance: casadi.SX | float) -> casadi.SX:
        """Replace `step(distance)` by a smooth rise from 0 to 1 (the smoothstep polynomial)."""
        # The solver knows small uninfected shares less precisely than small infected ones.
        shares = casadi.fabs(self.state) + casadi.DM(1e-3 * ~self.system.infected)
        scale = casadi.dot(casadi.fabs(casadi.gradient(distance, self.state)), shares)
        part = distance / (self._width * casadi.if_else(scale < np.inf, scale, 0))
        rising = casadi.if_else(part < 1, part**2 * (3 - 2 * part), 1)
        return casadi.if_else(distance > 0, rising, 0)


class CompiledSystem:
    """The compiled functions with one system's values of the parameters."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.structure = _compiled_structure(system.model.structure)

    @cached_property
    def rates(self) -> Evaluator:
        """Each flow's rate for one person."""
        return Evaluator(self.structure.rates, self._system)

    @cached_property
    def sizes(self) -> Evaluator:
        """Each flow's size, in shares of the population per unit of time."""
        return Evaluator(self.structure.sizes, self._system)

    @cached_property
    def slopes(self) -> Slopes:
        """The derivative of each flow (rows) by each compartment (columns)."""
        return Slopes(self.structure.slopes, self._system)

    @cached_property
    def on_switches(self) -> Evaluator:
        """For each flow, how many of its smoothed steps are strictly between 0 and 1."""
        return Evaluator(self.structure.on_switches, self._system)


@lru_cache(maxsize=32)
def _compiled_structure(structure: SystemDefinition) -> CompiledStructure:
    return CompiledStructure(System(structure))


compiled = lru_cache(maxsize=32)(CompiledSystem)
