"""CasADi expressions as quick functions of the time, a state and containment."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import casadi
import numpy as np

from meanfield.quantities import Floats

if TYPE_CHECKING:
    from meanfield.ode.compiled import Compiled

NARROW = 1e-8
"""The width of a `step` of the state, unless a solver has to widen it."""
MANY_FLOWS = 1000


class Evaluator:
    def __init__(self, compiled: Compiled, expression: Any, state: Any) -> None:
        self.function = self._built(compiled, expression, [state, compiled.settings])
        self._timetables = list(compiled.system.timetables.values())
        self._idle: list[tuple] = []

    def __call__(
        self, time: float, state: Floats, containment: float, width: float = NARROW
    ) -> Floats:
        # Buffers make a call ten times as fast. Each thread that calls at once takes its own.
        try:
            buffers = self._idle.pop()
        except IndexError:
            buffers = self._buffers()
        run, at, settings, result, _ = buffers
        at[:] = state
        settings[:] = time, containment, width, *(each.at(time) for each in self._timetables)
        run()
        values = result.copy()
        self._idle.append(buffers)
        return values

    def _built(self, compiled: Compiled, expression: Any, inputs: list[Any]) -> casadi.Function:
        return casadi.Function("values", inputs, [casadi.densify(expression)])

    def _buffers(self) -> tuple:
        function: Any = self.function
        sizes = function.nnz_in(0), function.nnz_in(1), function.nnz_out(0)
        arrays: list[Any] = [np.empty(size) for size in sizes]
        buffer, run = function.buffer()
        buffer.set_arg(0, memoryview(arrays[0]))
        buffer.set_arg(1, memoryview(arrays[1]))
        buffer.set_res(0, memoryview(arrays[2]))
        return run, *arrays, buffer


class Slopes(Evaluator):
    """The exact derivatives of an expression (rows) by the state (columns)."""

    def __call__(
        self, time: float, state: Floats, containment: float, width: float = NARROW
    ) -> Floats:
        values = super().__call__(time, state, containment, width)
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
