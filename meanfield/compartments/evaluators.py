"""CasADi expressions as quick functions of the time, a state and the policy's inputs."""

from __future__ import annotations

import numpy as np

from meanfield.compartments.inputs import Levels
from meanfield.compartments.system import System
from meanfield.core.buffers import Buffered
from meanfield.core.quantities import Floats
from meanfield.core.timetables import value_at

NARROW = 1e-8
"""The relative width over which a `step` of the state rises, unless a solver has to widen it."""


class Evaluator:
    """A compiled function of a state and settings, with one system's values of the parameters."""

    def __init__(self, function: Buffered, system: System) -> None:
        self._function = function
        self._input_count = len(system.inputs)
        self._parameters = list(system.parameters.values())
        self._has_schedules = bool(system.timetables)

    def __call__(self, time: float, state: Floats, levels: Levels, width: float = NARROW) -> Floats:
        inputs = levels if isinstance(levels, tuple) else (levels,) * self._input_count
        values = self._parameters
        if self._has_schedules:
            values = [value_at(each, time) for each in values]
        return self._function(state, (time, width, *inputs, *values))


class Slopes(Evaluator):
    """The exact derivatives of an expression (rows) by the state (columns)."""

    def __call__(self, time: float, state: Floats, levels: Levels, width: float = NARROW) -> Floats:
        values = super().__call__(time, state, levels, width)
        # A rate may have no finite derivative at the edge of its domain, such as I ** 0.2 at 0.
        values[~np.isfinite(values)] = 0
        return values.reshape(len(state), -1).T
