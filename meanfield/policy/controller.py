"""A policy as it unfolds along one run: the level of each intervention, and their effects."""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Mapping
from functools import cache, cached_property, lru_cache
from itertools import product

import numpy as np
import pandas as pd

from meanfield.core.columns import CONTAINMENT, POLICY_PREFIX, part_of
from meanfield.core.quantities import Floats
from meanfield.model.specification import Specification
from meanfield.model.stages import IsolationWait
from meanfield.model.strata import strata_of, stratum_name
from meanfield.policy.aiming import aimed_rules, containment_in, effects_at
from meanfield.policy.effects import CombinedEffects
from meanfield.policy.interventions.aimed import Aimed
from meanfield.policy.interventions.base import Intervention
from meanfield.policy.interventions.catalogue import intervention_named
from meanfield.policy.interventions.containment import Containment
from meanfield.policy.policies import Policy, as_combined, is_containment
from meanfield.policy.rules import Rule, Schedule, Trigger
from meanfield.policy.surveillance import Surveillance
from meanfield.policy.vaccine_queue import Queues


class Controller:
    """Applies a policy's rules to one run or one deterministic path.

    A solver or engine gives `surveillance` its reports and calls `review`. It then uses `effects`
    until `next_change`, until the next report, or until prevalence leaves `steady_band`.
    `rules` and `levels` use the column names of a path. Each group's containment comes first.
    """

    def __init__(self, scenario: Specification, policy: Policy) -> None:
        self.scenario, self.strata = scenario, strata_of(scenario)
        self.policy = as_combined(policy)
        given = {name: rule.simplified() for name, rule in aimed_rules(policy, scenario).items()}
        self.rules: dict[str, Rule] = {}
        self._interventions: dict[str, Intervention] = {}
        for place, group in product(self.strata.places, self.strata.group_names or ("",)):
            column = part_of(CONTAINMENT, stratum_name(place.name, group))
            containment = Containment(group)
            self._interventions[column] = (
                Aimed(containment, place.name) if place.name else containment
            )
            self.rules[column] = containment_in(place.name, group, given)
        by_group = [*self.rules.values()]
        self.differs_by_group = any(
            rule.highest and rule != other for rule in by_group for other in by_group
        )
        for name, rule in given.items():
            if not is_containment(name):
                self._interventions[POLICY_PREFIX + name] = intervention_named(name, scenario)
                if rule.highest:
                    self.rules[POLICY_PREFIX + name] = rule
        self._known_effects = _effects_by_levels(scenario, policy)
        self.strongest = self.effects_of({name: rule.highest for name, rule in self.rules.items()})
        self.queue = Queues(self.strata, self.policy) if self.strongest.vaccinates else None
        watched = [pair for rule in self.rules.values() for pair in rule.watched.items()]
        delay = max((age for _, age in watched), default=0.0)
        self.surveillance = Surveillance(scenario, dict(watched), delay)
        self.set_state(0.0, dict.fromkeys(self.rules, 0.0), 0 * self.strongest.doses)
        self._history = {0.0: self.levels}

    def set_state(self, time: float, levels: dict[str, float], doses_given: Floats) -> None:
        """Continue from this time with these levels. Doses are by place, per initial person."""
        self.levels, self.effects = levels, self.effects_of(levels)
        self._last_change, self._doses_at_last_change = time, doses_given
        self._reviewed = time

    def effects_of(self, levels: Mapping[str, float]) -> CombinedEffects:
        """Return the effects of these levels. The result is shared, so do not change it."""
        if (key := tuple(levels.values())) not in self._known_effects:
            pairs = (
                (each, levels.get(column, 0.0)) for column, each in self._interventions.items()
            )
            self._known_effects[key] = effects_at(pairs, self.scenario)
        return self._known_effects[key]

    def require_wait(self, wait: IsolationWait) -> None:
        """Guard against a scenario that did not come from `for_policy`, and so lacks the wait."""
        assert wait.mean or not (self.policy.isolate_after and self.strongest.isolates)

    def reports_change_a_level(self, time: float) -> bool:
        """Whether a rule that reads the reports would now set another level."""
        return any(
            rule.level(time, self.surveillance, self.levels[name]) != self.levels[name]
            for name, rule in self.rules.items()
            if rule.watched
        )

    def review(
        self, time: float, prevalence: float, suspended: bool = False, ahead: float = 0
    ) -> bool:
        """Set the levels by the rules, and return whether any level changed.

        The rules are read at `time + ahead`. While the policy is `suspended`, every level is 0.
        """
        if suspended:
            levels = dict.fromkeys(self.rules, 0.0)
        else:
            self.surveillance.prevalence = prevalence
            levels = {
                name: float(rule.level(time + ahead, self.surveillance, self.levels[name]))
                for name, rule in self.rules.items()
            }
        if has_changed := levels != self.levels:
            self.set_state(time, levels, self.doses_given(time))
            self._history[time] = levels
        self._reviewed = time + ahead
        return has_changed

    def resume(self, path: pd.DataFrame, row: int) -> None:
        """Continue from a row of a path: restore the reports, the levels and the doses given."""
        if not row:
            return
        time = float(path.index[row])
        for _ in self.surveillance.replay(path, time):
            pass
        levels = {}
        for name, rule in self.rules.items():
            before, after = path[name].iloc[row - 1 : row + 1]
            levels[name] = float(before)
            if isinstance(rule := rule.in_force(time), Trigger):
                # A path holds each step's mean level. That lies between 0 and the rate if the
                # trigger switched during the step, and then the next step shows which way.
                switched_on = before > 0 and before + after >= rule.highest
                is_on = np.isclose(before, rule.highest) or switched_on
                levels[name] = float(rule.highest) if is_on else 0.0
        doses = 0 * self.strongest.doses
        if self.queue:
            steps = path[[*self.rules]].iloc[:row].to_dict("records")
            rates = [self.effects_of(step).doses for step in steps]
            doses = np.diff(path.index[: row + 1]) @ np.array(rates)
        self.set_state(time, levels, doses)
        self._history[time] = levels

    @property
    def has_other_interventions(self) -> bool:
        """Whether any intervention other than containment acts."""
        return len(self.rules) > len(self.strata)

    @property
    def mean_containment(self) -> float:
        rates = self.effects.containment
        return float(self.strata.shares @ rates) if self.differs_by_group else rates[0]

    def containment_in(self, place: int) -> float:
        """Return the mean containment in the place with this number."""
        if len(self.strata.places) == 1:
            return self.mean_containment
        own, rates = self.strata.in_place(place), self.effects.places[place].containment
        if min(rates) == max(rates):
            return rates[0]
        return float(np.average(rates, weights=self.strata.shares[own]))

    def isolation_classes(self) -> tuple[Floats, Floats]:
        """Divide people into classes by how easily they are found as cases.

        Return each class's threshold and its share of people. Each person has a fixed uniform draw,
        and is found if that is below the level of isolation. So a class is found whenever the level
        is at least its threshold.
        """
        levels = {0.0, 1.0}
        if self.strongest.isolates:
            all_off = dict.fromkeys(self.rules, 0.0)
            for column, rule in self.rules.items():
                for level in set(rule.possible_levels):
                    levels.update(self.effects_of(all_off | {column: level}).isolated.tolist())
        edges = np.array(sorted(levels))
        return edges[1:], np.diff(edges)

    def doses_given(self, time: float) -> Floats:
        """Return each place's doses up to this time, per initial person."""
        return self._doses_at_last_change + self.effects.doses * (time - self._last_change)

    def steady_band(self) -> tuple[float, float]:
        """Return the open interval of prevalence in which no level changes between reports."""
        bands = [
            rule.in_force(self._reviewed).steady_band(self.levels[name])
            for name, rule in self.rules.items()
        ]
        return max(low for low, _ in bands), min(high for _, high in bands)

    def next_change(self, time: float) -> float:
        """Return when a schedule next changes a level, or vaccination reaches its next stage."""
        return min(self.next_in_schedules(time), self.next_in_queue(time))

    def next_in_schedules(self, time: float) -> float:
        return self._schedule_changes[bisect(self._schedule_changes, time)]

    def next_in_queue(self, time: float) -> float:
        if not (self.queue and self.effects.vaccinates):
            return math.inf
        given, rates = self.doses_given(time), self.effects.doses
        wait = float(np.min((self.queue.next_stage(given) - given)[rates > 0] / rates[rates > 0]))
        return max(time + wait, math.nextafter(time, math.inf))

    def means(self, times: Floats) -> dict[str, Floats]:
        """Return each intervention's mean level from each of these times to the next."""
        return step_means(self._history, times)

    @cached_property
    def _schedule_changes(self) -> list[float]:
        """The times at which a schedule really changes its level.

        A run takes a new random number at each of them. A time at which nothing changes would
        spoil the common random numbers of compared policies.
        """
        rules = set(self.rules.values())
        return sorted({math.inf, *(time for rule in rules for time in rule.change_times)})


@lru_cache(maxsize=16)
def _effects_by_levels(
    scenario: Specification, policy: Policy
) -> dict[tuple[float, ...], CombinedEffects]:
    """Return the cache of effects that all runs of one scenario and policy share."""
    return {}


def step_means(history: Mapping[float, Mapping[str, float]], times: Floats) -> dict[str, Floats]:
    """Return the mean levels between these times. `history` has the levels set at each switch."""

    @cache  # groups often have the same levels of containment
    def means(levels: tuple[float, ...]) -> Floats:
        return np.array(Schedule(tuple(history), levels).mean_between(times.tolist()))

    return {name: means(tuple(each[name] for each in history.values())) for name in history[0.0]}
