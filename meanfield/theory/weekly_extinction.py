"""The chance that one first case of SIR-Macro leaves no outbreak."""

from __future__ import annotations

import math
from typing import cast

import numpy as np

from meanfield.macro.behaviour import Behaviour
from meanfield.macro.equations import WEEKLY_EXIT, ByHealth, settle
from meanfield.macro.paths import weekly_cases
from meanfield.macro.scenario import MacroScenario
from meanfield.solution import Solution

OUTBREAK = 10
"""Cases have broken out once they have grown by this factor, and are as near the curve's total."""


def weekly_line_ends(solution: Solution) -> float:
    """A case infects a Poisson number each week, and then leaves I or stays.

    Those whom `initial` puts in I found lines too, so each first case stands for its part of them.
    """
    scenario = cast(MacroScenario, solution.scenario)
    behaviour, start = Behaviour(solution), scenario.setting.start
    healthy = ByHealth(1 - start.r - scenario.setting.dead, 0.0, start.r)
    offspring = []
    for week, economy in enumerate(scenario.setting.economies):
        rate = solution.policy.containment(week)
        choice = settle(healthy, behaviour.hours(week, healthy, rate), rate)
        offspring.append(sum(economy.exposure(choice)) * healthy.s)
    ends, outbreak = 0.0, _outbreak_week(solution, offspring)
    for week, mean in reversed(list(enumerate(offspring))):
        # A line that is stamped out after an outbreak did not die out early.
        if week <= outbreak or mean > WEEKLY_EXIT:
            ends = (WEEKLY_EXIT + (1 - WEEKLY_EXIT) * ends) * math.exp(mean * (ends - 1))
    return ends ** (start.i / scenario.initial_share)


def _outbreak_week(solution: Solution, offspring: list[float]) -> int:
    grown = np.log1p(np.array(offspring) - WEEKLY_EXIT).cumsum() >= math.log(OUTBREAK)
    cases = weekly_cases(solution.path).cumsum()
    weeks = np.flatnonzero(grown & (OUTBREAK * cases >= cases[-1]))
    return min(weeks.tolist(), default=len(offspring))
