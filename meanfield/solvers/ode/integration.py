"""Adaptive integration under a policy, which blurs no switch and misses no brief change.

The solver restarts at each switch of the policy and at each landmark, a time at which a rate jumps
or turns. Changes that depend on the state cannot be known ahead. So each batch of steps is searched
for them afterwards, and the solver goes back to where they happened.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from meanfield.compartments.compiled import compiled
from meanfield.compartments.evaluators import NARROW
from meanfield.compartments.inputs import Levels, inputs_at
from meanfield.core.errors import SolverError
from meanfield.core.quantities import Floats
from meanfield.policy.controller import Controller
from meanfield.solvers.ode.batches import Batch
from meanfield.solvers.ode.dynamics import Dynamics, Integration
from meanfield.solvers.ode.steps import LARGE_SYSTEM, Step, Stretch

MAX_SWITCHES = 10_000
MAX_STEPS = 1_000_000
RESTART_STEPS = 100
"""The steps added to the budget at each switch or landmark, since the solver must restart."""
FAILURE_STEPS, RADAU_STEPS = 1000, 5
"""The steps charged to the budget for a failure of the solver, and for one step of Radau."""
WINDOW_STEPS, SLOW = 3000, 0.02
"""A window of this many steps is slow if it covers less than the fraction SLOW of the horizon."""
WIDE = 1e-5
"""Slow windows widen a `step` up to this. After that, only every hundredth one widens it."""


def adaptive(
    dynamics: Dynamics,
    times: Floats,
    controller: Controller,
    tolerance: float,
    width: float = NARROW,
) -> Integration:
    """Integrate under a policy, and record the state at `times`.

    `width` is the initial width of a `step` of the state. It grows if the solver stalls.
    """
    with np.errstate(all="ignore"):
        return _Integrator(dynamics, times, controller, tolerance, width).run()


class _StepBudget:
    """Counts the solver's steps, and changes the method when they stay short."""

    def __init__(self, dynamics: Dynamics, width: float) -> None:
        self.dynamics, self.width, self.use_radau = dynamics, width, False
        self.steps_left, self._slow_windows = MAX_STEPS, 0
        self.start_window(0.0)

    def start_window(self, time: float) -> None:
        self._window = time, self.steps_left

    def adjust_if_slow(self, time: float, end: float) -> bool:
        """After a slow window, widen each `step` or change the solver. Return whether it did."""
        if self.steps_left < 0:
            raise SolverError(
                f"The solver cannot get past t = {time:.6g} in {MAX_STEPS:,} steps. A rate there "
                "is infinite or swings very fast, or the population explodes. Smooth or bound "
                "that rate, or shorten the horizon."
            )
        since, steps_then = self._window
        if steps_then - self.steps_left < WINDOW_STEPS:
            return False
        self.start_window(time)
        if time - since > SLOW * end:
            return False
        self._slow_windows += 1
        self.dynamics.has_stalled = True
        wider = self.width < WIDE / 2 or self._slow_windows % 100 == 0
        if wider and compiled(self.dynamics.system).structure.has_switches:
            self.width *= 10
        else:
            self.use_radau = not self.use_radau
        return True


class _Integrator:
    def __init__(
        self,
        dynamics: Dynamics,
        times: Floats,
        controller: Controller,
        tolerance: float,
        width: float,
    ) -> None:
        self.dynamics, self.times = dynamics, times
        self.controller, self.tolerance = controller, tolerance
        self.budget = _StepBudget(dynamics, width)
        self.time, self.state = float(times[0]), dynamics.start
        self.records = np.tile(dynamics.recorded(self.state), (len(times), 1))
        self.prevalence = dynamics.prevalence(self.state)
        """The prevalence that the policy reacts to."""
        self.peak = self.prevalence, self.time
        self.triggered = 0
        self.watched = dynamics.system.weights_of(controller.surveillance.columns)
        self.missed_time = math.inf
        """The time of a change in a rate that the solver stepped over. It must stop there."""

    def run(self) -> Integration:
        inputs: dict[float, Levels] = {}
        breakpoints = self.dynamics.system.breakpoints
        self._report(self.time, self.dynamics.recorded(self.state))
        while self.time < self.times[-1]:
            self.controller.review(self.time, self.prevalence)
            inputs[self.time] = levels = tuple(inputs_at(self.controller, self.time).values())
            landmark = breakpoints[breakpoints.searchsorted(self.time, side="right")]
            clock = float(min(self.controller.next_change(self.time), landmark, self.times[-1]))
            end = min(clock, self.missed_time) if self.missed_time > self.time else clock
            self._cross(Stretch(self.dynamics, self.time, end, levels, self.budget.width))
            if self.time == clock:
                self.budget.steps_left += RESTART_STEPS
                self.budget.start_window(self.time)
        return Integration(self.records, self.controller, inputs, self.peak, self.budget.width)

    def _cross(self, stretch: Stretch) -> None:
        """Go to the end of the stretch, or to where the solver must start again."""
        self.state = self.dynamics.reparametrised(stretch.inner[0], self.state, stretch.levels)
        for batch in self._batches(stretch):
            missed = batch.first_missed()
            if missed < math.inf:
                self.missed_time = missed
                batch = batch.until_step_with(missed)
            switched = self._accept(batch)
            adjusted = self.budget.adjust_if_slow(self.time, self.times[-1])
            if adjusted or switched or missed < math.inf:
                return

    def _batches(self, stretch: Stretch) -> Iterator[Batch]:
        """Yield the steps in batches. A batch ends early where the solver may have to restart."""
        dynamics, budget = self.dynamics, self.budget
        low, high = self.controller.steady_band()
        size = 8 if len(self.state) > LARGE_SYSTEM else 64
        watched = low > 0 or high < math.inf
        steps: list[Step] = []
        for step in stretch.steps(self.state, self.tolerance, budget.use_radau):
            budget.steps_left -= RADAU_STEPS if budget.use_radau else 1
            steps.append(step)
            state = dynamics.reparametrised(stretch.inside(step.end), step.state, stretch.levels)
            last = state is not step.state or step.end == stretch.end
            fires = watched and not low < dynamics.prevalence(step.state) < high
            if last or fires or len(steps) == size:
                yield Batch(stretch, self.state, steps)
                if last:
                    return
                steps = []
        if steps:
            yield Batch(stretch, self.state, steps)
        # The solver failed. A fresh start usually gets past a kink, and the other method may too.
        budget.steps_left -= FAILURE_STEPS
        if self.time == stretch.start:
            budget.use_radau = not budget.use_radau
        budget.adjust_if_slow(self.time, self.times[-1])

    def _accept(self, batch: Batch) -> bool:
        """Record a batch up to any switch by a trigger or tiers. Return whether there was one."""
        self.prevalence = max(batch.prevalence[-1], 1e-300)
        if crossing := batch.leaves(*self.controller.steady_band()):
            time, self.prevalence = crossing
            batch = batch.until(time)
            self.triggered += 1
            if self.triggered > MAX_SWITCHES:
                raise SolverError("The trigger switches too often. Move `on` and `off` apart.")
            self.budget.steps_left += RESTART_STEPS
        if (switch := self._first_switch_by_reports(batch)) < math.inf:
            if switch < batch.times[-1]:
                batch = batch.until(switch)
                self.prevalence = max(batch.prevalence[-1], 1e-300)
            self.budget.steps_left += RESTART_STEPS
        batch.check_rates()
        rows = slice(*self.times.searchsorted(batch.times[[0, -1]], side="right"))
        if rows.stop > rows.start:
            self.records[rows] = batch.recorded(self.times[rows]).T
        if batch.prevalence.max() >= 0.999 * self.peak[0]:
            self.peak = max(self.peak, batch.peak(), key=lambda peak: peak[0])
        self.time, self.state = batch.steps[-1].end, batch.steps[-1].state
        return bool(crossing) or switch < math.inf

    def _first_switch_by_reports(self, batch: Batch) -> float:
        """Make a batch's reports until one changes a level. Return its time, or else infinity."""
        controller, surveillance = self.controller, self.controller.surveillance
        while surveillance.is_due(batch.times[-1]):
            time = min(surveillance.next_report, float(batch.times[-1]))
            self._report(time, batch.recorded(np.array([time]))[:, 0])
            if controller.reports_change_a_level(time):
                return time
        return math.inf

    def _report(self, time: float, recorded: Floats) -> None:
        self.controller.surveillance.report(time, self.dynamics.totals(recorded, self.watched))
