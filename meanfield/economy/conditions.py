"""From a policy to the conditions of each week."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from meanfield.core.columns import CHANNELS, POLICY_PREFIX
from meanfield.core.quantities import Floats
from meanfield.economy.environment import Environment
from meanfield.economy.equations import CONTAINMENT, EQUALITY, PRODUCTIVITY, PROTECTION, Conditions
from meanfield.policy.controller import Controller
from meanfield.policy.names import ISOLATE, TRANSFER
from meanfield.policy.policies import Policy, is_triggered, with_rules
from meanfield.policy.rules import Rule, Schedule, Trigger
from meanfield.solvers.economy.equilibrium import Equilibrium, solve_schedule, solve_trigger

if TYPE_CHECKING:
    from meanfield.scenarios.macro import MacroScenario

AWAY_FROM_HOME = np.not_equal(CHANNELS, "home")


class Measures:
    """For one pass through the weeks. Among agents, cases are isolated one by one."""

    def __init__(self, scenario: MacroScenario, policy: Policy, by_agents: bool = False) -> None:
        self.controller = Controller(scenario, policy)
        self._scenario, self._by_agents = scenario, by_agents
        self._transmission = scenario.environment.transmission
        self._levers = self._as_conditions()
        self._has_others = len(self.controller.rules) > len(self.controller.strata)

    def __call__(self, week: int, prevalence: float, suspended: bool = False) -> Floats:
        controller = self.controller
        if controller.review(week, prevalence, suspended):
            self._levers = self._as_conditions() if self._has_others else self._levers
            self._levers[CONTAINMENT] = controller.containment
        conditions = self._levers.copy()
        conditions[:4] *= self._transmission[week]
        if controller.queue and controller.dosing:
            doses = controller.doses_given(week), controller.doses_given(week + 1)
            conditions[PROTECTION] = controller.queue.protection(*doses)
        return conditions

    def resume(self, path: pd.DataFrame, row: int) -> None:
        self.controller.resume(path, row)
        self._levers = self._as_conditions()

    def isolating(self, conditions: Floats) -> Floats:
        """The agents' conditions as they see them, with the share of cases who stay home."""
        if not (isolated := self.controller.level(ISOLATE)):
            return conditions
        seen = conditions.copy()
        seen[:4][AWAY_FROM_HOME] *= 1 - isolated
        return seen

    def columns(self, weeks: int) -> dict[str, Floats]:
        """Of the levers other than containment."""
        if not self._has_others:
            return {}
        means = self.controller.means(np.arange(weeks + 1.0))
        return {name: values for name, values in means.items() if name.startswith(POLICY_PREFIX)}

    def _as_conditions(self) -> Floats:
        """For a transmission of 1."""
        controller, scenario = self.controller, self._scenario
        conditions = np.zeros((len(Conditions._fields), len(controller.strata)))
        conditions[:4] = np.multiply(scenario.channel_shares, controller.open)[:, None]
        conditions[CONTAINMENT] = controller.containment
        named = TRANSFER in dict(controller.package.rules)
        conditions[EQUALITY] = controller.level(TRANSFER) if named else scenario.transfer == "equal"
        closed = np.subtract(1, controller.open)[:, None]
        conditions[PRODUCTIVITY] = (1 - closed * controller.strata.each("closure_cost")).prod(
            axis=0
        )
        return conditions if self._by_agents else self.isolating(conditions)


def by_the_week(policy: Policy) -> Policy:
    """The policy that holds each week's mean levels throughout that week."""
    return with_rules(policy, _weekly)


def scheduled(scenario: MacroScenario, policy: Policy) -> Floats:
    """Each week's conditions under a policy without triggers."""
    measures = Measures(scenario, policy)
    return np.array([measures(week, 0.0) for week in range(scenario.weeks)])


def lever_columns(
    scenario: MacroScenario, policy: Policy, result: Equilibrium
) -> dict[str, Floats]:
    measures = Measures(scenario, policy)
    for week, prevalence in enumerate(result.people.i[:-1].sum(axis=1).tolist()):
        measures.controller.review(week, prevalence)
    return measures.columns(scenario.weeks)


def equilibrium_under(
    scenario: MacroScenario, policy: Policy, environment: Environment
) -> tuple[Equilibrium, int]:
    """With the number of weeks in which a trigger surprises people."""
    if not is_triggered(policy):
        return solve_schedule(environment, scheduled(scenario, policy)), 0
    return solve_trigger(
        environment, scheduled(scenario, policy), lambda: Measures(scenario, policy)
    )


def _weekly(rule: Rule) -> Rule:
    if isinstance(rule, Trigger):
        return rule
    split = {math.floor(time) for time in rule.times if time % 1}
    if not split:
        return rule
    weeks = sorted(split | {math.ceil(time) for time in rule.times})
    rates = [
        rule.mean_between((week, week + 1))[0] if week in split else rule.containment(week)
        for week in weeks
    ]
    return Schedule(tuple(weeks), tuple(rates))
