"""The linear noise approximation: among N well-mixed people, shares scatter as √(Σ/N).

In continuous time Σ' = JΣ + ΣJᵀ + Σ_flows size·vvᵀ, where v is what one event of a flow does to the
state. By the week, Σ' = JΣJᵀ + the covariance of that week's draws. Σ starts at 0.
"""

from __future__ import annotations

from typing import cast

import numpy as np
import pandas as pd

from meanfield.errors import InputError
from meanfield.macro.behaviour import Behaviour
from meanfield.macro.equations import ByHealth, settle
from meanfield.macro.scenario import MacroScenario
from meanfield.ode.integration import adaptive
from meanfield.ode.scenario import OdeScenario
from meanfield.ode.system import Floats
from meanfield.policies import Trigger
from meanfield.solution import Solution

# What an infection, a recovery and a death (columns) do to S, I, R, D and the cases so far.
WEEKLY_EFFECTS = np.array([[-1, 0, 0], [1, -1, -1], [0, 1, 0], [0, 0, 1], [1, 0, 0]])


def noise_obstacle(solution: Solution) -> str | None:
    """Why the approximation does not hold here, if it does not."""
    if solution.scenario.mixing != "mixed":
        return "it is derived for `mixed` mixing"
    if isinstance(solution.policy, Trigger):
        return "a trigger switches at random times"
    if getattr(solution.scenario, "discovery", "never") == "random":
        return "discoveries come at random times"
    return None


def predicted_sd(solution: Solution, agents: int) -> pd.DataFrame:
    """The standard deviation across runs of each compartment, of `prevalence`, and of
    `ever_infected` and `deaths` so far, at each time of the path."""
    if obstacle := noise_obstacle(solution):
        raise InputError(f"The linear noise approximation does not apply: {obstacle}.")
    scenario = solution.scenario
    if isinstance(scenario, OdeScenario):
        system, covariance = scenario.system, _continuous(solution)
        names, infectious, dead = system.compartments, system.infectious, ~system.living
    else:
        names, covariance = ("S", "I", "R", "D"), _weekly(solution)
        infectious, dead = np.equal(names, "I"), np.equal(names, "D")
    sums = np.vstack([np.eye(len(names) + 1), np.append(infectious, 0), np.append(dead, 0)])
    variance = np.einsum("ai,tij,aj->ta", sums, covariance, sums).clip(min=0)
    columns = [*names, "ever_infected", "prevalence", "deaths"]
    return pd.DataFrame(np.sqrt(variance / agents), index=solution.path.index, columns=columns)


def _continuous(solution: Solution) -> Floats:
    scenario = cast(OdeScenario, solution.scenario)
    system = scenario.system
    count = len(system.compartments)
    effects = np.vstack([system.stoichiometry, system.is_infection])

    def change(time: float, packed: Floats, containment: float) -> Floats:
        state, covariance = packed[:count], packed[count:].reshape(count + 1, -1)
        sizes = np.array(system.flow_sizes(time, state, containment))
        drift = effects @ system.flow_jacobian(time, state, containment) @ covariance[:count]
        spread = drift + drift.T + (effects * sizes) @ effects.T
        return np.append(system.stoichiometry @ sizes, spread)

    start = np.append(system.initial_state(scenario.initial_share), np.zeros((count + 1) ** 2))
    result = adaptive(change, start, scenario.times, solution.policy, 0 * start, tolerance=1e-7)
    return result.states[:, count:].reshape(-1, count + 1, count + 1)


def _weekly(solution: Solution) -> Floats:
    scenario = cast(MacroScenario, solution.scenario)
    economy, behaviour = scenario.economy, Behaviour(solution)
    containment = solution.path["containment"].tolist()

    def flows(week: int, shares: Floats) -> Floats:
        people, rate = ByHealth(*shares.tolist()), containment[week]
        choice = settle(people, behaviour.hours(week, people, rate), rate)
        infection = sum(economy.exposure(choice)) * people.s
        return people.i * np.array([infection, economy.recovery, economy.death(people.i)])

    covariances = [np.zeros((5, 5))]
    for week, shares in enumerate(solution.path[["S", "I", "R"]].to_numpy()[:-1]):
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
