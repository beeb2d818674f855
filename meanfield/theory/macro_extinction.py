"""The branching process of SIR-Macro."""

from __future__ import annotations

import numpy as np

from meanfield.macro.behaviour import Behaviour
from meanfield.macro.equations import WEEKLY_EXIT, ByHealth, settle
from meanfield.macro.scenario import MacroScenario
from meanfield.quantities import Floats
from meanfield.solution import Solution


def macro_ending(
    solution: Solution[MacroScenario], cases: int, agents: float, marks: Floats
) -> Floats:
    """For each mark s, the mean of s ** (people infected) over the runs that end with no case.

    A case infects a Poisson number each week, and then leaves I or stays.
    """
    scenario = solution.scenario
    behaviour, start = Behaviour(solution), scenario.setting.start
    healthy = ByHealth(1 - start.r - scenario.setting.dead, 0.0, start.r)
    offspring = []
    for week, economy in enumerate(scenario.setting.economies):
        rate = solution.policy.containment(week)
        choice = settle(healthy, behaviour.hours(week, healthy, rate), rate)
        offspring.append(sum(economy.exposure(choice)) * healthy.s)
    ends = np.zeros(len(marks))
    for mean in reversed(offspring):
        ends = (WEEKLY_EXIT + (1 - WEEKLY_EXIT) * ends) * np.exp(mean * (marks * ends - 1))
    return ends ** (cases * start.i / scenario.initial_share)
