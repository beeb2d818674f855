"""The limit of `households` mixing: equations for the share of homes of each composition."""

from __future__ import annotations

from dataclasses import replace

from meanfield.ode.scenario import OdeScenario
from meanfield.solution import Solution
from meanfield.theory.continuous_households import continuous_path
from meanfield.theory.weekly_households import weekly_path


def household_limit(solution: Solution) -> Solution:
    """What infinitely many agents in lasting homes do under the policy of `solution`.

    Like those agents, they keep the well-mixed solution's plans and price of risk.
    """
    scenario = solution.scenario
    path = continuous_path(solution) if isinstance(scenario, OdeScenario) else weekly_path(solution)
    return replace(solution, path=path, summary=scenario.summarise(path))
