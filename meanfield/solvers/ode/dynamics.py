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
"""A function of the time, the state, the policy's inputs and the width of a `step`."""


class Dynamics:
    """An ODE whose state begins with a system's compartments.

    `change` is its right-hand side. Only the first `kept` entries are recorded, or all if it is
    None.
    """

    jacobian: Change | None = None
    has_stalled = False
    """Set by the integrator once its steps have stayed short for a while."""

    def __init__(
        self, system: System, start: Floats, change: Change, kept: int | None = None
    ) -> None:
        self.system, self.start, self.change, self.kept = system, start, change, kept
        self.smallest = np.full(len(start), 1e-3)
        """For each entry, the size below which the tolerance is absolute rather than relative."""
        self.smallest[np.flatnonzero(system.infected | ~system.people)] = 1e-12

    def recorded(self, states: Floats) -> Floats:
        """Return the recorded part of some states. Both have a column for each time."""
        return states[: self.kept]

    def prevalence(self, state: Floats) -> float:
        return float(self.system.infectious @ self.recorded(state)[: len(self.system.compartments)])

    def totals(self, recorded: Floats, weights: ColumnWeights) -> Floats:
        """Return the totals of some columns of a path, from a recorded state.

        Flows are not counted if the state has no accumulators (flows summed over time).
        """
        count = len(self.system.compartments)
        totals = weights.on_compartments @ recorded[:count]
        return totals + weights.on_accumulators @ recorded[count:] if self.kept else totals

    def reparametrised(self, time: float, state: Floats, levels: Levels) -> Floats:
        """Return the state in the variables that suit it now.

        If they need no change, return `state` itself.
        """
        return state


class Integration(NamedTuple):
    states: Floats
    """The recorded state, with a row for each time."""
    controller: Controller
    """The controller, which holds the levels of the interventions as they were applied."""
    inputs: dict[float, Levels]
    """The policy's inputs, by the time at which each stretch starts."""
    peak: tuple[float, float]
    """The highest prevalence, also between the recorded times, and when it comes."""
    width: float = NARROW
    """The width of a `step` of the state at the end of the integration."""
