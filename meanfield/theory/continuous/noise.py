"""The linear noise approximation of a declared model: Σ' = JΣ + ΣJᵀ + Σ_flows size·vvᵀ.

v is what one event of a flow does to the state.
"""

from __future__ import annotations

import numpy as np

from meanfield.compartments.compiled import compiled
from meanfield.compartments.inputs import Levels
from meanfield.core.quantities import Floats
from meanfield.policy.controller import Controller
from meanfield.scenarios.base import Solution
from meanfield.scenarios.compartmental import OdeScenario
from meanfield.solvers.ode.dynamics import Dynamics
from meanfield.solvers.ode.integration import adaptive


def ode_covariance(solution: Solution[OdeScenario], row: int) -> Floats:
    """Return Σ of the compartments and each group's total cases. It is 0 up to `row`."""
    scenario = solution.scenario
    controller = Controller(scenario, solution.policy)
    system = scenario.system_under(controller)
    controller.resume(solution.path, row)
    in_group = np.equal.outer(range(len(system.shares)), [flow.group for flow in system.flows])
    effects = np.vstack([system.stoichiometry, in_group * system.infects_people])
    count, size = len(system.compartments), len(effects)

    def change(time: float, packed: Floats, levels: Levels, width: float) -> Floats:
        state, covariance = packed[:count], packed[count:].reshape(size, -1)
        sizes = compiled(system).sizes(time, state, levels, width)
        drift = effects @ compiled(system).slopes(time, state, levels, width) @ covariance[:count]
        spread = drift + drift.T + (effects * sizes) @ effects.T
        return np.append(system.stoichiometry @ sizes, spread)

    state = solution.path[list(system.compartments)].iloc[row] if row else scenario.start_state
    dynamics = Dynamics(system, np.append(state, np.zeros(size**2)), change)
    result = adaptive(dynamics, scenario.times[row:], controller, 1e-7)
    return np.pad(result.states[:, count:], ((row, 0), (0, 0))).reshape(-1, size, size)
