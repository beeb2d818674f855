"""A few steps of a solver, and what happened between their ends."""

from __future__ import annotations

import math

import numpy as np
import scipy

from meanfield.compartments import changes
from meanfield.compartments.compiled import EMPTY, compiled
from meanfield.compartments.validity import check_rates
from meanfield.core.formulas import Formula
from meanfield.core.quantities import Floats, Numbers
from meanfield.solvers.ode.steps import Step, Stretch


class Batch:
    """Consecutive steps of a solver, from the state `opening`.

    `times` are the ends and the middles of the steps, and `shares` has a column for each of them.
    """

    def __init__(self, stretch: Stretch, opening: Floats, steps: list[Step]) -> None:
        self.stretch, self.opening, self.steps = stretch, opening, steps
        self.dynamics, self.system = stretch.dynamics, stretch.dynamics.system
        times, states = [steps[0].start], [opening]
        for step in steps:
            middle = (step.start + step.end) / 2
            times += [middle, step.end]
            states += [step.within(middle), step.state]
        self.times = np.array(times)
        self.shares = self.dynamics.recorded(np.array(states).T)[: len(self.system.compartments)]
        self.prevalence = self.system.infectious @ self.shares

    def until(self, time: float) -> Batch:
        *whole, last = self.steps[: self._step_at(time) + 1]
        cut = last._replace(end=time, state=last.within(time))
        return Batch(self.stretch, self.opening, [*whole, cut])

    def until_step_with(self, time: float) -> Batch:
        """Return the batch up to the start of the step that contains `time`."""
        return self.until(self.steps[self._step_at(time)].start)

    def recorded(self, times: Floats) -> Floats:
        """Return the recorded state, with a column for each of these sorted times."""
        numbers, firsts = np.unique(np.searchsorted(self.times[2::2], times), return_index=True)
        parts = zip(numbers, np.split(times, firsts[1:]), strict=True)
        return self.dynamics.recorded(np.hstack([self.steps[n].within(part) for n, part in parts]))

    def peak(self) -> tuple[float, float]:
        """Return the highest prevalence in the batch, and its time."""
        best = self.prevalence.argmax()
        around = self.times[max(best - 1, 0) : best + 2]
        times = np.linspace(around[0], around[-1], 401)
        levels = self._prevalence_at(times)
        top = levels.argmax()
        time = times[top]
        if 0 < top < len(times) - 1:
            # The grid depends on the solver's steps. The top of a fitted parabola does not.
            before, highest, after = levels[top - 1 : top + 2]
            if curvature := before - 2 * highest + after:
                time += (times[1] - times[0]) * (before - after) / (2 * curvature)
        return float(levels[top]), float(time)

    def leaves(self, low: float, high: float) -> tuple[float, float] | None:
        """Return when prevalence first reaches `low` or `high`, and which of them, or else None."""
        # Prevalence never reaches 0 in an ODE, whatever rounding suggests.
        outside = (self.prevalence >= high) | (self.prevalence <= low) & (low > 0)
        if not outside[1:].any():
            return None
        sample = 1 + outside[1:].argmax()
        limit = high if self.prevalence[sample] >= high else low

        def distance(time: float) -> float:
            return float(self._prevalence_at(np.array([time]))[0]) - limit

        before, after = self.times[sample - 1 : sample + 1]
        crosses = distance(before) * distance(after) < 0
        return scipy.optimize.brentq(distance, before, after) if crosses else float(after), limit

    def check_rates(self) -> None:
        if flows := self.system.varying:
            times = self.times.clip(*self.stretch.inner)
            check_rates(self.system, flows, times, self.shares, self.stretch.levels)

    def first_missed(self) -> float:
        """Return the first time at which the steps passed over a change in a rate, or infinity."""
        return min(map(self._first_missed, self.system.irregular_rates), default=math.inf)

    def _first_missed(self, rate: Formula) -> float:
        system, stretch = self.system, self.stretch
        fixed = system.scheduled(stretch.inner[0]) | system.named(stretch.levels)
        shares = system.totals(self.shares.clip(0))

        def values_at(times: Floats) -> dict[str, Numbers]:
            read = {n: np.interp(times, self.times, shares[n]) for n in rate.names & shares.keys()}
            return fixed | read | {"t": times.clip(*stretch.inner)}

        for time in changes.missed(rate, values_at, self.times).tolist():
            number = self._step_at(time)
            step = self.steps[number]
            long = step.start < time < step.end and step.end - step.start > 1e-9 * system.horizon
            if long and not any(self._is_noisy(rate, 2 * number + end) for end in (0, 2)):
                return time
        return math.inf

    def _is_noisy(self, rate: Formula, sample: int) -> bool:
        """Return whether a rate follows rounding errors, as on a switch or at an empty source."""
        system, stretch, shares = self.system, self.stretch, self.shares[:, sample]
        numbers, time = system.irregular_rates[rate], stretch.inside(self.times[sample])
        flows = [system.flows[number] for number in numbers]
        drained = [flow.source for flow in flows if system.reads_its_source(flow)]
        switches = compiled(system).on_switches(time, shares, stretch.levels, stretch.width)
        return bool(switches[numbers[0]] or (shares[drained] < EMPTY).any())

    def _step_at(self, time: float) -> int:
        return int(np.searchsorted(self.times[2::2], time))

    def _prevalence_at(self, times: Floats) -> Floats:
        return self.system.infectious @ self.recorded(times)[: len(self.shares)]
