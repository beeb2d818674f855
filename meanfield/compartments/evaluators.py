"""CasADi expressions as quick functions of the time, a state and the levers."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import casadi
import numpy as np

from meanfield.compartments.inputs import Levels
from meanfield.core.buffers import Buffered
from meanfield.core.quantities import Floats

if TYPE_CHECKING:
    from meanfield.compartments.compiled import Compiled

NARROW = 1e-8
"""The width of a `step` of the state, unless a solver has to widen it."""
MANY_FLOWS = 1000


class Evaluator:
    def __init__(self, compiled: Compiled, expression: Any, state: Any) -> None:
        self.function = self._built(compiled, expression, [state, compiled.settings])
        self._timetables = list(compiled.system.timetables.values())
        self._inputs, self._call = len(compiled.system.inputs), Buffered(self.function)

    def __call__(self, time: float, state: Floats, levels: Levels, width: float = NARROW) -> Floats:
        inputs = levels if isinstance(levels, tuple) else (levels,) * self._inputs
        return self._call(state, (time, width, *inputs, *(x.at(time) for x in self._timetables)))

    def _built(self, compiled: Compiled, expression: Any, inputs: list[Any]) -> casadi.Function:
        return casadi.Function("values", inputs, [casadi.densify(expression)])


class Slopes(Evaluator):
    """The exact derivatives of an expression (rows) by the state (columns)."""

    def __call__(self, time: float, state: Floats, levels: Levels, width: float = NARROW) -> Floats:
        values = super().__call__(time, state, levels, width)
        # At the edge of its domain, as I ** 0.2 is at 0, a rate has no slope to speak of.
        values[~np.isfinite(values)] = 0
        return values.reshape(len(state), -1).T

    def _built(self, compiled: Compiled, expression: Any, inputs: list[Any]) -> casadi.Function:
        state, size = inputs[0], inputs[0].numel()
        if len(compiled.system.flows) < MANY_FLOWS:
            return super()._built(compiled, casadi.jacobian(expression, state), inputs)
        # Writing out every derivative would take minutes, so one column's formula serves them all.
        direction = casadi.SX.sym("direction", size)
        column = super()._built(
            compiled, casadi.jtimes(expression, state, direction), [*inputs, direction]
        )
        arguments = [casadi.MX.sym("input", each.numel()) for each in inputs]
        return casadi.Function("slopes", arguments, [column.map(size)(*arguments, np.eye(size))])
