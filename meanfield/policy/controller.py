"""A policy as it unfolds along one path: the level of each lever, and the doses given so far."""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Mapping
from functools import cache, cached_property

import numpy as np
import pandas as pd

from meanfield.core.columns import POLICY_PREFIX
from meanfield.core.dates import DAYS_IN
from meanfield.core.quantities import Floats
from meanfield.model.specification import Specification
from meanfield.model.strata import strata_of
from meanfield.policy.names import CLOSURES, CONTAINMENT, DOSES, is_containment
from meanfield.policy.policies import Policy, as_levers
from meanfield.policy.rules import NO_CONTAINMENT, Rule, Schedule, Trigger
from meanfield.policy.vaccine_queue import Queue, Rounds


class Controller:
    """Levers go by the names of their columns. Containment comes first, once for each group."""

    def __init__(self, scenario: Specification, policy: Policy) -> None:
        self.strata, self.package = strata_of(scenario), as_levers(policy)
        given = dict(self.package.rules)
        for_all = given.get(CONTAINMENT, NO_CONTAINMENT)
        own = [given.get(f"{CONTAINMENT}.{group.name}", for_all) for group in self.strata.groups]
        self.is_aimed = any(rule.highest and rule != other for rule in own for other in own)
        """Whether containment differs by group."""
        self.rules: dict[str, Rule] = dict(zip(self.strata.columns(CONTAINMENT), own, strict=True))
        others = {n: r for n, r in given.items() if r.highest and not is_containment(n)}
        self.rules |= {POLICY_PREFIX + name: rule for name, rule in others.items()}
        self.levels = dict.fromkeys(self.rules, 0.0)

        self._doses = next((name for name in DOSES if name in others), "")
        self._dose = DAYS_IN[scenario.time_unit] / DOSES.get(self._doses, 1) / scenario.population
        self.queue: Queue | None = None
        if self._doses:
            self.queue = (Rounds if self.package.repeat else Queue)(self.strata, self.package)
        self._history = {0.0: self.levels}
        self._changed, self._given_by_then = 0.0, 0.0

    def review(
        self, time: float, prevalence: float, suspended: bool = False, ahead: float = 0
    ) -> bool:
        """Set the levers as the rules say now, or a little `ahead`. Tell whether any has moved."""
        levels = {
            name: 0.0
            if suspended
            else rule.containment(time + ahead, prevalence, self.levels[name])
            for name, rule in self.rules.items()
        }
        if levels == self.levels:
            return False
        self._changed, self._given_by_then = time, self.doses_given(time)
        self.levels = self._history[time] = levels
        return True

    def resume(self, path: pd.DataFrame, row: int) -> None:
        """Take over from a path, with its triggers as they stand and the doses that it gave."""
        if not row:
            return
        for name, rule in self.rules.items():
            before, after = path[name].iloc[row - 1 : row + 1]
            # A step's mean lies in between if the trigger switched during it.
            is_on = np.isclose(before, rule.highest) or (
                before > 0 and before + after >= rule.highest
            )
            self.levels[name] = rule.highest * is_on if isinstance(rule, Trigger) else before
        self._changed = float(path.index[row])
        if self.queue:
            doses = path[POLICY_PREFIX + self._doses].to_numpy()[:row]
            self._given_by_then = self._dose * float(doses @ np.diff(path.index[: row + 1]))

    def level(self, lever: str) -> float:
        return self.levels.get(POLICY_PREFIX + lever, 0.0)

    @property
    def containment(self) -> list[float]:
        """Of each group."""
        return [*self.levels.values()][: len(self.strata)]

    @property
    def mean_containment(self) -> float:
        rates = self.containment
        return float(self.strata.shares @ rates) if self.is_aimed else rates[0]

    @property
    def open(self) -> list[float]:
        """The part of each channel that is not closed."""
        return [1 - self.level(name) for name in CLOSURES]

    @property
    def dosing(self) -> float:
        """Doses for each initial person and unit of time."""
        return self._dose * self.level(self._doses)

    def doses_given(self, time: float) -> float:
        return self._given_by_then + self.dosing * (time - self._changed)

    def steady_band(self) -> tuple[float, float]:
        """No lever moves while prevalence is strictly between these two."""
        bands = [rule.steady_band(self.levels[name]) for name, rule in self.rules.items()]
        return max(low for low, _ in bands), min(high for _, high in bands)

    def next_change(self, time: float) -> float:
        """When a lever next moves by the clock alone, or the queue reaches a mark."""
        return min(self._changes[bisect(self._changes, time)], self.next_in_queue(time))

    def next_in_queue(self, time: float) -> float:
        if not (self.queue and self.dosing):
            return math.inf
        given = self.doses_given(time)
        wait = (self.queue.next_mark(given) - given) / self.dosing
        return max(time + wait, math.nextafter(time, math.inf))

    def means(self, times: Floats) -> dict[str, Floats]:
        """Each lever's mean level so far, from each of these times to the next."""
        return step_means(self._history, times)

    @cached_property
    def _changes(self) -> list[float]:
        """A pause takes a new draw, so one that changed nothing would part a run from its pair."""
        times = {math.inf}
        for rule in {rule for rule in self.rules.values() if isinstance(rule, Schedule)}:
            steps = zip(rule.times, (0, *rule.rates), rule.rates, strict=False)
            times |= {time for time, before, after in steps if before != after}
        return sorted(times)


def step_means(history: Mapping[float, Mapping[str, float]], times: Floats) -> dict[str, Floats]:
    """From the levels that were set at each switch, their means between these times."""

    @cache  # groups mostly share their containment
    def means(levels: tuple[float, ...]) -> Floats:
        return np.array(Schedule(tuple(history), levels).mean_between(times.tolist()))

    return {name: means(tuple(each[name] for each in history.values())) for name in history[0.0]}
