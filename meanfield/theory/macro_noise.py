"""The linear noise approximation of SIR-Macro: Σ' = JΣJᵀ + the covariance of the week's draws."""

from __future__ import annotations

import numpy as np

from meanfield.macro.behaviour import Behaviour
from meanfield.macro.equations import ByHealth, settle
from meanfield.macro.scenario import MacroScenario
from meanfield.quantities import Floats
from meanfield.solution import Solution

# What an infection, a recovery and a death (columns) do to S, I, R, D and the cases so far.
WEEKLY_EFFECTS = np.array([[-1, 0, 0], [1, -1, -1], [0, 1, 0], [0, 0, 1], [1, 0, 0]])


def macro_covariance(solution: Solution[MacroScenario], start: int) -> Floats:
    """Σ of S, I, R, D and the cases so far, in each week."""
    scenario = solution.scenario
    economies, behaviour = scenario.setting.economies, Behaviour(solution)
    containment = solution.path["containment"].tolist()

    def flows(week: int, shares: Floats) -> Floats:
        economy, people, rate = economies[week], ByHealth(*shares.tolist()), containment[week]
        choice = settle(people, behaviour.hours(week, people, rate), rate)
        infection = sum(economy.exposure(choice)) * people.s
        return people.i * np.array([infection, economy.recovery, economy.death(people.i)])

    covariances = [np.zeros((5, 5))] * (start + 1)
    for week, shares in enumerate(solution.path[["S", "I", "R"]].to_numpy()[start:-1], start):
        # Hours come from a root search, so the slopes are central differences.
        jacobian = np.eye(5)
        for column, nudge in enumerate(1e-5 * np.eye(3)):
            slopes = (flows(week, shares + nudge) - flows(week, shares - nudge)) / 2e-5
            jacobian[:, column] += WEEKLY_EFFECTS @ slopes
        means = flows(week, shares)
        draws = np.diag(means)  # binomial among S, multinomial among I
        draws[0, 0] -= means[0] ** 2 / max(shares[0], 1e-300)
        draws[1:, 1:] -= np.outer(means[1:], means[1:]) / max(shares[1], 1e-300)
        carried = jacobian @ covariances[-1] @ jacobian.T
        covariances.append(carried + WEEKLY_EFFECTS @ draws @ WEEKLY_EFFECTS.T)
    return np.array(covariances)
