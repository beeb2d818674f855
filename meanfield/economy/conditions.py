"""From a policy to the conditions of each week."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np
import pandas as pd

from meanfield.core.columns import CHANNELS, INFECTIONS, POLICY_PREFIX
from meanfield.core.quantities import Floats, Ints, Numbers
from meanfield.economy.environment import Environment
from meanfield.economy.equations import ROW, TRANSMISSION
from meanfield.economy.paths import ACTIVITY, EVENTS, MONEY
from meanfield.model.series import ALL_CASES, ALL_DEATHS
from meanfield.model.specification import Specification
from meanfield.policy.controller import Controller
from meanfield.policy.effects import Effects
from meanfield.policy.policies import Policy, with_rules
from meanfield.policy.rules import Rule, Schedule

AWAY_FROM_HOME = [number for number, channel in enumerate(CHANNELS) if channel != "home"]
SET_BY_POLICY = slice(ROW.containment, ROW.protection + 1)

LastWeek = Callable[[], Mapping[str, Floats]]
"""Gives the flows of the week that has just ended, by group. It is called only for a report."""


class WeeklyPolicy:
    """Turns a policy into each week's conditions, along one run or one deterministic path."""

    def __init__(self, scenario: Specification, environment: Environment, policy: Policy) -> None:
        self.controller, self._environment = Controller(scenario, policy), environment
        self._equality = float(scenario.parameter_values()["transfer"] == "equal")
        self._flows_so_far = dict.fromkeys((*EVENTS, *ACTIVITY), 0 * environment.dead)
        self._first_week = 0

    def conditions(
        self, week: int, people: Floats, last_week: LastWeek, suspended: bool = False
    ) -> Floats:
        """Review the policy, and return the week's conditions in the deterministic model."""
        self.report(week, people, last_week)
        self.controller.review(week, float(people[1].sum()), suspended)
        return isolating(self.present_conditions(week), self.controller.effects.isolated)

    def present_conditions(self, week: int) -> Floats:
        """The conditions at the controller's present levels. The caller must add isolation."""
        controller, effects = self.controller, self.controller.effects
        factors, terms = _factors_and_terms(effects, self._equality)
        conditions = self._environment.free[week] * factors + terms
        if controller.queue and effects.doses:
            doses = controller.doses_given(week), controller.doses_given(week + 1)
            conditions[ROW.protection] = controller.queue.protection(*doses)
        return conditions

    def report(self, week: int, people: Floats, last_week: LastWeek) -> None:
        """Give this week's report to any rule that reads reports. `people` may be of many runs."""
        surveillance = self.controller.surveillance
        if not surveillance.is_due(week):
            return
        if week > self._first_week:
            flows, incomes = last_week(), self._environment.economy.incomes
            self._flows_so_far = {
                name: so_far + flows[name] * (incomes if name in MONEY else 1)
                for name, so_far in self._flows_so_far.items()
            }
        parts = dict(zip("SIR", np.moveaxis(people, -2, 0), strict=True))
        parts |= {name: 0 * parts["S"] + so_far for name, so_far in self._flows_so_far.items()}
        parts["D"] = parts[ALL_DEATHS] = self._environment.dead + parts["deaths"]
        parts[ALL_CASES] = np.sum([parts[name] for name in INFECTIONS], axis=0)
        parts["prevalence"] = parts["I"]
        strata = self.controller.strata
        surveillance.report(week, np.array([strata.pick(parts, c) for c in surveillance.columns]))

    def resume(self, path: pd.DataFrame, row: int) -> None:
        """Continue the policy from this row of a deterministic path."""
        self.controller.resume(path, row)
        self._first_week, strata = row, self.controller.strata
        if self.controller.surveillance.columns:
            for name in self._flows_so_far:
                self._flows_so_far[name] = path[strata.columns(name)].to_numpy()[:row].sum(axis=0)

    def keep_runs(self, runs: Ints) -> None:
        """Keep only the totals of these runs, as a particle filter does when it resamples."""
        self._flows_so_far = {
            name: each[runs] if each.ndim > 1 else each for name, each in self._flows_so_far.items()
        }

    def columns(self, weeks: int) -> dict[str, Floats]:
        """The weekly levels of the interventions other than containment."""
        if not self.controller.has_other_interventions:
            return {}
        means = self.controller.means(np.arange(weeks + 1.0))
        return {name: values for name, values in means.items() if name.startswith(POLICY_PREFIX)}

    def scheduled(self) -> Floats:
        """Each week's conditions, with every rule that has feedback held at its first level."""
        start, weeks = self._environment.start, range(self._environment.weeks)
        self.report(0, start, dict)
        conditions = []
        for week in weeks:
            self.controller.review(week, 0.0)
            conditions.append(
                isolating(self.present_conditions(week), self.controller.effects.isolated)
            )
        return np.array(conditions)


@lru_cache(maxsize=4096)
def _factors_and_terms(effects: Effects, usual_equality: float) -> tuple[Floats, Floats]:
    """A policy's effects as arrays: conditions = conditions with no policy × factors + terms."""
    factors = np.ones((len(ROW), len(effects.containment)))
    factors[TRANSMISSION] = np.array(effects.transmission)[:, None]
    factors[ROW.productivity] = effects.productivity
    terms = np.zeros_like(factors)
    terms[ROW.containment] = effects.containment
    equality = effects.equal_transfer
    terms[ROW.equality] = usual_equality if equality is None else equality
    return factors, terms


def isolating(conditions: Floats, isolated: Numbers) -> Floats:
    """The conditions when this share of cases stay home. With many runs, each has its own share."""
    if not isinstance(isolated, np.ndarray) and not isolated:
        return conditions
    seen = conditions.copy()
    seen[..., AWAY_FROM_HOME, :] *= 1 - np.expand_dims(isolated, (-1, -2))
    return seen


def by_the_week(policy: Policy) -> Policy:
    """The policy that holds each week's mean levels throughout that week."""
    return with_rules(policy, lambda _, rule: _weekly(rule))


def _weekly(rule: Rule) -> Rule:
    if not isinstance(rule, Schedule):
        return rule
    split = {math.floor(time) for time in rule.times if time % 1}
    if not split:
        return rule
    weeks = sorted(split | {math.ceil(time) for time in rule.times})
    rates = [
        rule.mean_between((week, week + 1))[0] if week in split else rule.at(week) for week in weeks
    ]
    return Schedule(tuple(weeks), tuple(rates))
