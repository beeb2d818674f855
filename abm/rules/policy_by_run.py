"""One policy applied to many runs at once, in each of which its rules may decide differently."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from meanfield.core.quantities import Bools, Floats, Ints
from meanfield.policy.controller import Controller
from meanfield.policy.policies import has_feedback


class PolicyByRun:
    """Keeps each run's levels and doses, and loads them into one shared controller in turn."""

    def __init__(self, controller: Controller, runs: int, can_be_suspended: bool) -> None:
        self.controller = controller
        self.is_shared = runs == 1 or not (can_be_suspended or has_feedback(controller.policy))
        self._levels = np.zeros((runs, len(controller.rules)))
        self._doses_given, self._dose_rates = np.zeros((2, runs, len(controller.strata.places)))
        self._reviewed = np.zeros(runs)
        self.has_changed = False
        """Whether the levels of the latest batch may have changed at its review."""

    def batches(
        self, clocks: Floats, end: float, prevalence: Floats, suspended: Bools
    ) -> Iterator[tuple[Ints | slice, float]]:
        """Review the runs whose clocks are before `end`, and yield those that have the same policy.

        Each batch comes with the time of one of its runs. While the caller holds a batch, the
        controller has that batch's levels. No schedule may change between any clock and `end`.
        """
        controller = self.controller
        if self.is_shared:
            time = float(clocks[0])
            self.has_changed = controller.review(time, float(prevalence[0]), bool(suspended[0]))
            yield slice(None), time
            return
        self.has_changed = True
        waiting = np.flatnonzero(clocks < end)
        controller.surveillance.prevalence = prevalence
        for levels, rule in zip(self._levels.T, controller.rules.values(), strict=True):
            wanted = rule.level(float(clocks.min()), controller.surveillance, levels) * ~suspended
            levels[waiting] = wanted[waiting]
        self._doses_given += self._dose_rates * (clocks - self._reviewed)[:, None]
        self._reviewed = clocks.copy()
        states = self._levels
        if controller.queue:  # its stage depends on each run's own doses and time
            states = np.column_stack([states, self._doses_given, clocks])
        alike = defaultdict(list)
        for run, state in zip(waiting.tolist(), states[waiting].tolist(), strict=True):
            alike[tuple(state)].append(run)
        for key, runs in alike.items():
            time, doses = float(clocks[runs[0]]), self._doses_given[runs[0]].copy()
            controller.set_state(time, dict(zip(controller.rules, key, strict=False)), doses)
            self._dose_rates[runs] = controller.effects.doses
            yield np.array(runs), time

    def keep_runs(self, runs: Ints) -> None:
        if not self.is_shared:
            self._levels, self._doses_given = self._levels[runs], self._doses_given[runs]
            self._dose_rates, self._reviewed = self._dose_rates[runs], self._reviewed[runs]
            self.controller.surveillance.keep_runs(runs)
