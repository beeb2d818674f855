"""The linear noise approximation of SIR-Macro: Σ' = JΣJᵀ + the covariance of the week's draws."""

from __future__ import annotations

import numpy as np

from meanfield.core.columns import columns_of
from meanfield.core.quantities import Floats
from meanfield.economy.conditions import WeeklyPolicy
from meanfield.economy.equations import ROW, Conditions
from meanfield.economy.week import DEATH, RISKS
from meanfield.model.strata import strata_of
from meanfield.scenarios.base import Solution
from meanfield.scenarios.macro import MacroScenario

# What an infection, a dose, a recovery and a death (columns) do to S, I, R, D and the cases so far.
WEEKLY_EFFECTS = np.array(
    [[-1, -1, 0, 0], [1, 0, -1, -1], [0, 1, 1, 0], [0, 0, 0, 1], [1, 0, 0, 0]]
)
DIFFERENCE_STEP = 1e-5
"""The step of the central differences, as a fraction of a group's size."""


def macro_covariance(solution: Solution[MacroScenario], start: int) -> Floats:
    """Return Σ of S, I, R, D and total cases in each week. It is 0 up to week `start`."""
    scenario, strata = solution.scenario, strata_of(solution.scenario)
    environment, behaviour = scenario.environment, solution.scenario.behaviour_along(solution.path)
    conditions = WeeklyPolicy(scenario, environment, solution.policy).scheduled()
    groups = len(strata)
    effects = np.kron(WEEKLY_EFFECTS, np.eye(groups))

    def chances(week: int, people: Floats) -> Floats:
        now = conditions[week]
        outcome = environment.week.outcome(people, now, behaviour.hours(week, people, now))
        infection = outcome[RISKS].sum(axis=0)
        protection = (1 - infection) * now[ROW.protection]
        return np.array([infection, protection, Conditions(*now).recovery, outcome[DEATH]])

    def flows(week: int, people: Floats) -> Floats:
        return (people[[0, 0, 1, 1]] * chances(week, people)).ravel()

    path = np.stack(
        [strata.stack_groups(columns_of(solution.path), name)[0] for name in "SIR"], axis=1
    )
    nudges = DIFFERENCE_STEP * np.eye(3 * groups).reshape(-1, 3, groups) * strata.shares
    same_draw = np.kron(np.kron(np.eye(2), np.ones((2, 2))), np.eye(groups))
    covariances = [np.zeros((5 * groups, 5 * groups))] * (start + 1)
    for week, people in enumerate(path[start:-1], start):
        # Hours come from a root search, so the slopes are central differences.
        jacobian = np.eye(5 * groups)
        for column, nudge in enumerate(nudges):
            rise = flows(week, people + nudge) - flows(week, people - nudge)
            jacobian[:, column] += effects @ rise / (2 * nudge.sum())
        means = flows(week, people)
        # Multinomial among each group's S, and among its I.
        draws = np.diag(means) - same_draw * np.outer(means, chances(week, people))
        carried = jacobian @ covariances[-1] @ jacobian.T
        covariances.append(carried + effects @ draws @ effects.T)
    return np.array(covariances)
