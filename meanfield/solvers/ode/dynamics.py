"""What the integrator needs to know of an ODE."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from meanfield.compartments.evaluators import NARROW
from meanfield.compartments.inputs import Levels
from meanfield.compartments.system import ColumnWeights, System
from meanfield.core.quantities import Floats
from meanfield.policy.controller import Controller

Change = Callable[[float, Floats, Levels, float], Floats]
"""From the time, the state, the levers and the width of a `step`."""


class Dynamics:
    """A state that starts with a system's compartments. Only `kept` entries of it are recorded."""

    jacobian: Change | None = None
    struggled = False
    """Set by the integrator once its steps have stayed short for a while."""

    def __init__(
        self, system: System, start: Floats, change: Change, kept: int | None = None
    ) -> None:
        self.system, self.start, self.change, self.kept = system, start, change, kept
        self.smallest = np.full(len(start), 1e-3)
        """For each entry, the size below which its error is no longer relative."""
        self.smallest[np.flatnonzero(system.infected | ~system.people)] = 1e-12

    def recorded(self, states: Floats) -> Floats:
        """From states to what is recorded, both with a column for each time."""
        return states[: self.kept]

    def prevalence(self, state: Floats) -> float:
        return float(self.system.infectious @ self.recorded(state)[: len(self.system.compartments)])

    def totals(self, recorded: Floats, weights: ColumnWeights) -> Floats:
        """The totals of some columns, from a recorded state.

        One without accumulators counts no flows.
        """
        count = len(self.system.compartments)
        totals = weights.on_compartments @ recorded[:count]
        return totals + weights.on_accumulators @ recorded[count:] if self.kept else totals

    def restated(self, time: float, state: Floats, levels: Levels) -> Floats:
        """The same state in the form that suits it now. It is `state` itself if that still does."""
        return state


class Integration(NamedTuple):
    states: Floats
    """A row for each time."""
    controller: Controller
    """The levers as they were applied."""
    inputs: dict[float, Levels]
    """From the start of each stretch."""
    peak: tuple[float, float]
    """The highest prevalence, also between the recorded times, and when it comes."""
    width: float = NARROW
    """Of a `step`, in the end."""
