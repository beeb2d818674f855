"""Integration under a policy, such that no switch is smeared and no brief change is missed.

The solver stops and starts again at each switch of the policy and each landmark of a rate. What
follows the state cannot be known ahead, so each batch of steps is searched for it afterwards, and
the solver is taken back to where it happened.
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
RESTART_STEPS, FAILURE_STEPS, RADAU_STEPS = 100, 1000, 5
"""What the clock's switches add to those steps, and what a failure and a step of Radau count as."""
SPELL, SLOW = 3000, 0.02
"""A spell of so many steps is slow if it covers less than this part of the horizon."""
WIDE = 1e-5
"""A `step` is widened to this in the first slow spells, and further only after every hundredth."""


def adaptive(
    dynamics: Dynamics,
    times: Floats,
    controller: Controller,
    tolerance: float,
    width: float = NARROW,
) -> Integration:
    """`width` is that of a `step` of the state, to begin with."""
    with np.errstate(all="ignore"):
        return _Integrator(dynamics, times, controller, tolerance, width).run()


class _Effort:
    """Counts the steps, and changes the method when they stay short."""

    def __init__(self, dynamics: Dynamics, width: float) -> None:
        self.dynamics, self.width, self.steady_method = dynamics, width, False
        self.steps_left, self._slow_spells = MAX_STEPS, 0
        self.start_spell(0.0)

    def start_spell(self, time: float) -> None:
        self._spell = time, self.steps_left

    def changes_method(self, time: float, end: float) -> bool:
        if self.steps_left < 0:
            raise SolverError(
                f"The solver cannot get past t = {time:.6g} in {MAX_STEPS:,} steps. A rate there "
                "is infinite or swings very fast, or the population explodes. Smooth or bound "
                "that rate, or shorten the horizon."
            )
        since, steps_then = self._spell
        if steps_then - self.steps_left < SPELL:
            return False
        self.start_spell(time)
        if time - since > SLOW * end:
            return False
        self._slow_spells += 1
        self.dynamics.struggled = True
        wider = self.width < WIDE / 2 or self._slow_spells % 100 == 0
        if wider and compiled(self.dynamics.system).structure.has_switches:
            self.width *= 10
        else:
            self.steady_method = not self.steady_method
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
        self.dynamics, self.times, self.controller, self.tolerance = (
            dynamics,
            times,
            controller,
            tolerance,
        )
        self.effort = _Effort(dynamics, width)
        self.time, self.state = float(times[0]), dynamics.start
        self.records = np.tile(dynamics.recorded(self.state), (len(times), 1))
        self.seen = dynamics.prevalence(self.state)
        """The prevalence that the policy goes by."""
        self.peak, self.triggered = (self.seen, self.time), 0
        self.watched = dynamics.system.weights_of(controller.surveillance.columns)
        self.landing = math.inf
        """A time at which a rate was found to have changed unseen."""

    def run(self) -> Integration:
        inputs: dict[float, Levels] = {}
        landmarks = self.dynamics.system.landmarks
        self._report(self.time, self.dynamics.recorded(self.state))
        while self.time < self.times[-1]:
            self.controller.review(self.time, self.seen)
            inputs[self.time] = levels = tuple(inputs_at(self.controller, self.time).values())
            landmark = landmarks[landmarks.searchsorted(self.time, side="right")]
            clock = float(min(self.controller.next_change(self.time), landmark, self.times[-1]))
            end = min(clock, self.landing) if self.landing > self.time else clock
            self._cross(Stretch(self.dynamics, self.time, end, levels, self.effort.width))
            if self.time == clock:
                self.effort.steps_left += RESTART_STEPS
                self.effort.start_spell(self.time)
        return Integration(self.records, self.controller, inputs, self.peak, self.effort.width)

    def _cross(self, stretch: Stretch) -> None:
        """Go to the end of the stretch, or to where the solver must start again."""
        self.state = self.dynamics.restated(stretch.inner[0], self.state, stretch.levels)
        for batch in self._batches(stretch):
            if (missed := batch.first_missed()) < math.inf:
                self.landing, batch = missed, batch.until_step_with(missed)
            fired = self._accept(batch)
            if self.effort.changes_method(self.time, self.times[-1]) or fired or missed < math.inf:
                return

    def _batches(self, stretch: Stretch) -> Iterator[Batch]:
        dynamics, effort = self.dynamics, self.effort
        low, high = self.controller.steady_band()
        size, watched = 8 if len(self.state) > LARGE_SYSTEM else 64, low > 0 or high < math.inf
        steps: list[Step] = []
        for step in stretch.steps(self.state, self.tolerance, effort.steady_method):
            effort.steps_left -= RADAU_STEPS if effort.steady_method else 1
            steps.append(step)
            restated = dynamics.restated(stretch.inside(step.end), step.state, stretch.levels)
            last = restated is not step.state or step.end == stretch.end
            fires = watched and not low < dynamics.prevalence(step.state) < high
            if last or fires or len(steps) == size:
                yield Batch(stretch, self.state, steps)
                if last:
                    return
                steps = []
        if steps:
            yield Batch(stretch, self.state, steps)
        # The solver failed. A fresh start usually gets past a kink, and the other method may too.
        effort.steps_left -= FAILURE_STEPS
        effort.steady_method ^= self.time == stretch.start
        effort.changes_method(self.time, self.times[-1])

    def _accept(self, batch: Batch) -> bool:
        """Record a batch up to the first switch by a trigger or tiers.

        Tell whether there is one.
        """
        self.seen = max(batch.prevalence[-1], 1e-300)
        if crossing := batch.leaves(*self.controller.steady_band()):
            batch, self.seen = batch.until(crossing[0]), crossing[1]
            self.triggered += 1
            if self.triggered > MAX_SWITCHES:
                raise SolverError("The trigger switches too often. Move `on` and `off` apart.")
            self.effort.steps_left += RESTART_STEPS
        if (switch := self._first_switch_by_reports(batch)) < math.inf:
            if switch < batch.times[-1]:
                batch = batch.until(switch)
                self.seen = max(batch.prevalence[-1], 1e-300)
            self.effort.steps_left += RESTART_STEPS
        batch.check_rates()
        rows = slice(*self.times.searchsorted(batch.times[[0, -1]], side="right"))
        if rows.stop > rows.start:
            self.records[rows] = batch.recorded(self.times[rows]).T
        if batch.prevalence.max() >= 0.999 * self.peak[0]:
            self.peak = max(self.peak, batch.peak(), key=lambda peak: peak[0])
        self.time, self.state = batch.steps[-1].end, batch.steps[-1].state
        return bool(crossing) or switch < math.inf

    def _first_switch_by_reports(self, batch: Batch) -> float:
        """Make the reports that fall in a batch, until one changes a level. Returns its time."""
        controller, surveillance = self.controller, self.controller.surveillance
        while surveillance.is_due(batch.times[-1]):
            time = min(surveillance.next_report, float(batch.times[-1]))
            self._report(time, batch.recorded(np.array([time]))[:, 0])
            if controller.reports_change_a_level(time):
                return time
        return math.inf

    def _report(self, time: float, recorded: Floats) -> None:
        self.controller.surveillance.report(time, self.dynamics.totals(recorded, self.watched))
