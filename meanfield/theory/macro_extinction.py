"""The branching process of SIR-Macro."""

from __future__ import annotations

import numpy as np

from meanfield.groups.strata import strata_of
from meanfield.macro.behaviour import Behaviour
from meanfield.macro.equations import WEEKLY_EXIT, Conditions
from meanfield.macro.measures import scheduled
from meanfield.macro.scenario import MacroScenario
from meanfield.macro.week import allocation_of
from meanfield.quantities import Floats
from meanfield.solution import Solution


def macro_ending(
    solution: Solution[MacroScenario], cases: int, agents: float, marks: Floats
) -> Floats:
    """For each mark s, the mean of s ** (people infected) over the runs that end with no case.

    A case infects a Poisson number each week, and then leaves I or stays.
    """
    scenario = solution.scenario
    setting, behaviour, strata = scenario.setting, Behaviour(solution), strata_of(scenario)
    s, i, r = setting.start
    healthy, offspring = np.array([s + i, 0 * i, r]), []
    for week, conditions in enumerate(scheduled(scenario, solution.policy)):
        outcome = setting.week.outcome(
            healthy, conditions, behaviour.hours(week, healthy, conditions)
        )
        now = Conditions(*conditions)
        # By the case's group, and that of those whom it infects.
        risks = setting.economy.risks(np.eye(len(strata)), allocation_of(outcome), now)
        offspring.append(sum(risks) * healthy[0])
        healthy = healthy + np.outer([-1, 0, 1], now.protection * healthy[0])
    ends = np.zeros((len(marks), len(strata)))
    for mean in reversed(offspring):
        ends = (WEEKLY_EXIT + (1 - WEEKLY_EXIT) * ends) * np.exp(
            (marks[:, None] * ends - 1) @ mean.T
        )
    placed = cases * (i / scenario.initial_share - strata.shares)
    return strata.over_cases(ends, cases) * np.prod(ends ** placed.round(9), axis=1)
