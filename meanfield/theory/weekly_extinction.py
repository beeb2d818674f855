"""The chance that one first case of SIR-Macro leaves no outbreak."""

from __future__ import annotations

import math
from typing import cast

from meanfield.macro.behaviour import Behaviour
from meanfield.macro.equations import WEEKLY_EXIT, ByHealth, settle
from meanfield.macro.scenario import MacroScenario
from meanfield.solution import Solution


def weekly_line_ends(solution: Solution) -> float:
    """A case infects a Poisson number each week, and then leaves I or stays."""
    scenario = cast(MacroScenario, solution.scenario)
    behaviour, healthy = Behaviour(solution), ByHealth(1.0, 0.0, 0.0)
    offspring = []
    for week in range(scenario.weeks):
        rate = solution.policy.containment(week)
        choice = settle(healthy, behaviour.hours(week, healthy, rate), rate)
        offspring.append(sum(scenario.economy.exposure(choice)))
    ends = 0.0
    for mean in reversed(offspring):
        ends = (WEEKLY_EXIT + (1 - WEEKLY_EXIT) * ends) * math.exp(mean * (ends - 1))
    return ends
