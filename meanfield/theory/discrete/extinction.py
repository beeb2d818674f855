"""The branching process of SIR-Macro."""

from __future__ import annotations

import numpy as np

from meanfield.core.quantities import Floats
from meanfield.economy.conditions import WeeklyPolicy, isolating
from meanfield.economy.equations import ROW, WEEKLY_EXIT, Conditions
from meanfield.economy.week import allocation_of
from meanfield.model.strata import strata_of
from meanfield.scenarios.base import Solution
from meanfield.scenarios.macro import MacroScenario


def macro_generating_function(
    solution: Solution[MacroScenario], cases: int, agents: float, marks: Floats
) -> Floats:
    """For each mark s, the mean of s ** (people infected) over the runs that end with no case.

    A case infects a Poisson number each week, and then leaves I or stays.
    """
    scenario = solution.scenario
    environment, strata = scenario.environment, strata_of(scenario)
    behaviour = scenario.behaviour_along(solution.path)
    weekly = WeeklyPolicy(scenario, environment, solution.policy)
    controller = weekly.controller
    s, i, r = environment.start
    healthy = np.array([s + i, 0 * i, r])
    offspring = []
    thresholds, classes = controller.isolation_classes()
    weekly.report(0, environment.start, dict)
    for week in range(scenario.weeks):
        controller.review(week, 0.0)
        conditions, isolated = weekly.present_conditions(week), controller.effects.isolated
        hours = behaviour.hours(week, healthy, isolating(conditions, isolated))
        allocation = allocation_of(environment.week.outcome(healthy, conditions, hours))
        # By the case's class of isolation, its group, and the group of those whom it infects.
        by_class = (Conditions(*isolating(conditions, float(x <= isolated))) for x in thresholds)
        risks = [
            sum(environment.economy.risks(np.eye(len(strata)), allocation, now)) for now in by_class
        ]
        offspring.append(np.array(risks) * healthy[0])
        healthy = healthy + np.outer([-1, 0, 1], conditions[ROW.protection] * healthy[0])
    by_class_ends = np.zeros((len(classes), len(marks), len(strata)))
    ends = by_class_ends[0]
    for mean in reversed(offspring):
        new_chains = np.exp((marks[:, None] * ends - 1) @ mean.swapaxes(1, 2))
        by_class_ends = (WEEKLY_EXIT + (1 - WEEKLY_EXIT) * by_class_ends) * new_chains
        ends = np.tensordot(classes, by_class_ends, 1)
    placed = cases * (i / scenario.initial_share - strata.shares)
    return strata.expected_product(ends, cases) * np.prod(ends ** placed.round(9), axis=1)
