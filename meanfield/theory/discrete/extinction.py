"""The branching process of SIR-Macro."""

from __future__ import annotations

import numpy as np

from meanfield.core.quantities import Floats
from meanfield.economy.conditions import scheduled
from meanfield.economy.equations import WEEKLY_EXIT, Conditions
from meanfield.economy.week import allocation_of
from meanfield.model.strata import strata_of
from meanfield.scenarios.base import Solution
from meanfield.scenarios.behaviour import Behaviour
from meanfield.scenarios.macro import MacroScenario


def macro_ending(
    solution: Solution[MacroScenario], cases: int, agents: float, marks: Floats
) -> Floats:
    """For each mark s, the mean of s ** (people infected) over the runs that end with no case.

    A case infects a Poisson number each week, and then leaves I or stays.
    """
    scenario = solution.scenario
    environment, behaviour, strata = scenario.environment, Behaviour(solution), strata_of(scenario)
    s, i, r = environment.start
    healthy, offspring = np.array([s + i, 0 * i, r]), []
    for week, conditions in enumerate(scheduled(scenario, solution.policy)):
        outcome = environment.week.outcome(
            healthy, conditions, behaviour.hours(week, healthy, conditions)
        )
        now = Conditions(*conditions)
        # By the case's group, and that of those whom it infects.
        risks = environment.economy.risks(np.eye(len(strata)), allocation_of(outcome), now)
        offspring.append(sum(risks) * healthy[0])
        healthy = healthy + np.outer([-1, 0, 1], now.protection * healthy[0])
    ends = np.zeros((len(marks), len(strata)))
    for mean in reversed(offspring):
        ends = (WEEKLY_EXIT + (1 - WEEKLY_EXIT) * ends) * np.exp(
            (marks[:, None] * ends - 1) @ mean.T
        )
    placed = cases * (i / scenario.initial_share - strata.shares)
    return strata.over_cases(ends, cases) * np.prod(ends ** placed.round(9), axis=1)
