"""The linear noise approximation: among N well-mixed people, shares scatter as √(Σ/N).

In continuous time Σ' = JΣ + ΣJᵀ + Σ_flows size·vvᵀ, where v is what one event of a flow does to the
state. By the week, Σ' = JΣJᵀ + the covariance of that week's draws. Σ starts at 0.
"""

from __future__ import annotations

from typing import cast

import numpy as np
import pandas as pd

from meanfield.errors import InputError
from meanfield.ode.dynamics import Dynamics
from meanfield.ode.integration import adaptive
from meanfield.ode.scenario import OdeScenario
from meanfield.policies import Trigger
from meanfield.quantities import Floats
from meanfield.solution import Solution
from meanfield.theory.macro_noise import macro_covariance


def noise_obstacle(solution: Solution) -> str | None:
    """Why the approximation does not hold here, if it does not."""
    if solution.scenario.mixing != "mixed":
        return "it is derived for `mixed` mixing"
    if isinstance(solution.policy, Trigger):
        return "a trigger switches at random times"
    if solution.lifts:
        return "the policy lifts at a random time"
    if getattr(solution.scenario, "discovery", "never") == "random":
        return "discoveries come at random times"
    return None


def predicted_sd(solution: Solution, agents: int, start: float = 0.0) -> pd.DataFrame:
    """The standard deviation across runs of each compartment, of `prevalence`, and of
    `ever_infected` and `deaths` so far, at each time of the path.

    Runs keep to the curve until `start`, a recorded time such as an ensemble's `handover_time`.
    """
    if start not in solution.path.index[:-1]:
        raise InputError(f"start = {start!r} is not a time of the path before its end. Give one.")
    row = solution.path.index.get_loc(start)
    if obstacle := noise_obstacle(solution):
        raise InputError(f"The linear noise approximation does not apply: {obstacle}.")
    scenario = solution.scenario
    if isinstance(scenario, OdeScenario):
        system, covariance = scenario.system, _continuous(solution, row)
        names, infectious, dead = system.compartments, system.infectious, ~system.living
    else:
        names, covariance = ("S", "I", "R", "D"), macro_covariance(solution, row)
        infectious, dead = np.equal(names, "I"), np.equal(names, "D")
    sums = np.vstack([np.eye(len(names) + 1), np.append(infectious, 0), np.append(dead, 0)])
    variance = np.einsum("ai,tij,aj->ta", sums, covariance, sums).clip(min=0)
    columns = [*names, "ever_infected", "prevalence", "deaths"]
    return pd.DataFrame(np.sqrt(variance / agents), index=solution.path.index, columns=columns)


def _continuous(solution: Solution, row: int) -> Floats:
    scenario = cast(OdeScenario, solution.scenario)
    system = scenario.system
    count = len(system.compartments)
    effects = np.vstack([system.stoichiometry, system.infects_people])

    def change(time: float, packed: Floats, *settings: float) -> Floats:
        state, covariance = packed[:count], packed[count:].reshape(count + 1, -1)
        sizes = system.compiled.sizes(time, state, *settings)
        drift = effects @ system.compiled.slopes(time, state, *settings) @ covariance[:count]
        spread = drift + drift.T + (effects * sizes) @ effects.T
        return np.append(system.stoichiometry @ sizes, spread)

    state = solution.path[list(system.compartments)].iloc[row] if row else scenario.start_state
    dynamics = Dynamics(system, np.append(state, np.zeros((count + 1) ** 2)), change)
    result = adaptive(dynamics, scenario.times[row:], solution.policy, 1e-7)
    return np.pad(result.states[:, count:], ((row, 0), (0, 0))).reshape(-1, count + 1, count + 1)
