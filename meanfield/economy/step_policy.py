"""From a policy to the conditions of each step."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from meanfield.core.columns import POLICY_PREFIX
from meanfield.core.quantities import Floats, Ints
from meanfield.economy import conditions as rows
from meanfield.economy.chain import Chain
from meanfield.economy.environment import Environment, steps_split_by
from meanfield.economy.paths import ACTIVITY, MONEY, state_totals
from meanfield.model.series import ALL_CASES, ALL_DEATHS
from meanfield.model.specification import Specification
from meanfield.policy.compound import CompoundRule, Switch
from meanfield.policy.controller import Controller
from meanfield.policy.effects import CombinedEffects
from meanfield.policy.policies import Policy, with_rules
from meanfield.policy.rules import Rule, Schedule

LastStep = Callable[[], Mapping[str, Floats]]
"""Gives the flows of the step that has just ended, by group. It is called only for a report."""


class StepPolicy:
    """Turns a policy into each step's conditions, along one run or one deterministic path."""

    def __init__(self, scenario: Specification, environment: Environment, policy: Policy) -> None:
        self.controller, self._environment = Controller(scenario, policy), environment
        self._chain = chain = environment.chain
        self.controller.require_wait(scenario.isolation_wait)
        self._times = environment.times.tolist()
        self._equality = float(scenario.parameter_values()["transfer"] == "equal")
        self._flows_so_far = dict.fromkeys(
            (*chain.event_columns, *ACTIVITY), 0 * environment.households.shares
        )
        self._first_step = 0
        if self.controller.queue:
            into = chain.declaration.protected_compartment(self.controller.policy.into)
            target = chain.dose_targets.index(chain.compartments[into][0])
            self._protection_row = rows.protection_rows(chain).start + target

    def conditions(
        self, step: int, people: Floats, last_step: LastStep, suspended: bool = False
    ) -> Floats:
        """Review the policy, and return the step's conditions in the deterministic model."""
        self.report(step, people, last_step)
        prevalence = float(people[self._chain.infectious].sum())
        self.controller.review(self._times[step], prevalence, suspended)
        return isolating(self.present_conditions(step), self.controller.effects.isolated)

    def present_conditions(self, step: int) -> Floats:
        """Return the conditions at the controller's present levels, but without isolation."""
        controller, effects = self.controller, self.controller.effects
        factors, terms = _factors_and_terms(effects, self._chain, self._equality)
        conditions = self._environment.free[step] * factors + terms
        if controller.queue and effects.vaccinates:
            doses = map(controller.doses_given, self._times[step : step + 2])
            conditions[self._protection_row] = controller.queue.protection(*doses)
        return conditions

    def report(self, step: int, people: Floats, last_step: LastStep) -> None:
        """Give this step's report to any rule that reads reports. `people` may be of many runs."""
        surveillance, chain = self.controller.surveillance, self._chain
        if not surveillance.is_due(self._times[step]):
            return
        if step > self._first_step:
            flows, incomes = last_step(), self._environment.households.incomes
            self._flows_so_far = {
                name: so_far + flows[name] * (incomes if name in MONEY else 1)
                for name, so_far in self._flows_so_far.items()
            }
        states = rows.by_row(people)
        parts = state_totals(chain, states)
        parts |= {name: 0 * states[0] + so_far for name, so_far in self._flows_so_far.items()}
        parts[ALL_DEATHS] = states[chain.dead].sum(axis=0)
        parts[ALL_CASES] = np.sum([parts[name] for name in chain.case_columns], axis=0)
        strata = self.controller.strata
        totals = np.array([strata.pick(parts, column) for column in surveillance.columns])
        surveillance.report(self._times[step], totals)

    def resume(self, path: pd.DataFrame, row: int) -> None:
        """Continue the policy from this row of a deterministic path."""
        self.controller.resume(path, row)
        self._first_step, strata = row, self.controller.strata
        if self.controller.surveillance.columns:
            for name in self._flows_so_far:
                self._flows_so_far[name] = path[strata.columns(name)].to_numpy()[:row].sum(axis=0)

    def keep_runs(self, runs: Ints) -> None:
        """Keep only the totals of these runs, as a particle filter does when it resamples."""
        self._flows_so_far = {
            name: each[runs] if each.ndim > 1 else each for name, each in self._flows_so_far.items()
        }

    def columns(self, steps: int) -> dict[str, Floats]:
        """Return the level in each step of the interventions other than containment."""
        if not self.controller.has_other_interventions:
            return {}
        means = self.controller.means(self._environment.times[: steps + 1])
        return {name: values for name, values in means.items() if name.startswith(POLICY_PREFIX)}

    def scheduled(self) -> Floats:
        """Return each step's conditions, with every rule that has feedback at its first level."""
        self.report(0, self._environment.start, dict)
        conditions = []
        for step, time in enumerate(self._times[:-1]):
            self.controller.review(time, 0.0)
            conditions.append(
                isolating(self.present_conditions(step), self.controller.effects.isolated)
            )
        return np.array(conditions)


@lru_cache(maxsize=4096)
def _factors_and_terms(
    effects: CombinedEffects, chain: Chain, usual_equality: float
) -> tuple[Floats, Floats]:
    """A policy's effects as arrays: conditions = conditions with no policy × factors + terms."""
    factors = np.ones((rows.condition_rows(chain), len(effects.containment)))
    factors[rows.CONTACTS] = np.array(effects.transmission)[:, None]
    factors[rows.EXPOSURE] = effects.exposure
    factors[rows.PRODUCTIVITY] = effects.productivity
    groups = len(effects.containment) // len(effects.places)
    factors[rows.OPENNESS] = effects.openness.repeat(groups)
    terms = np.zeros_like(factors)
    terms[rows.TAX] = effects.containment
    chosen = (each.equal_transfer for each in effects.places)
    terms[rows.EQUALITY] = np.repeat([usual_equality if x is None else x for x in chosen], groups)
    for lever, level in effects.formula_values.items():
        if lever in chain.inputs:
            terms[rows.input_row(chain, lever)] = level
    return factors, terms


def isolating(conditions: Floats, isolated: Floats) -> Floats:
    """The conditions when these shares of cases stay home. They are by group, and by any run."""
    if not np.count_nonzero(isolated):
        return conditions
    seen = conditions.copy()
    seen[..., rows.ISOLATED, :] = isolated
    return seen


def held_by_step(policy: Policy, length: float) -> Policy:
    """Return the policy that holds each step's mean levels throughout that step.

    A surprise inside a step comes at the start of the next.
    """
    return with_rules(policy, lambda _, rule: _held(rule, length))


def first_step_from(time: float, length: float) -> int:
    """Return the number of the first step that starts at or after this time."""
    return math.ceil(round(time / length, 9))


def _held(rule: Rule, length: float) -> Rule:
    if isinstance(rule, Switch):
        rule = replace(rule, time=round(first_step_from(rule.time, length) * length, 12))
    if isinstance(rule, CompoundRule):
        return rule.with_inner_rules(lambda inner: _held(inner, length))
    if not isinstance(rule, Schedule) or not (split := steps_split_by(rule.times, length)):
        return rule
    steps = sorted(split | {first_step_from(time, length) for time in rule.times})
    times = [round(step * length, 12) for step in steps]
    rates = [
        rule.mean_between((time, time + length))[0] if step in split else rule.at(time)
        for step, time in zip(steps, times, strict=True)
    ]
    return Schedule(tuple(times), tuple(rates))
