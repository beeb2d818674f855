"""The linear noise approximation: among N well-mixed people, shares scatter as √(Σ/N)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from meanfield.errors import InputError
from meanfield.policies import Trigger
from meanfield.solution import Solution
from meanfield.theory.families import theory_of


def noise_obstacle(solution: Solution) -> str | None:
    """Why the approximation does not hold here, if it does not."""
    if solution.scenario.mixing != "mixed":
        return "it is derived for people who meet at random"
    if isinstance(solution.policy, Trigger):
        return "a trigger switches at random times"
    if solution.lifts:
        return "the policy lifts at a random time"
    if solution.scenario.has_random_discoveries:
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
    names, covariance = scenario.all_compartments, theory_of(scenario).covariance(solution, row)
    infectious = np.isin(names, scenario.infectious_compartments)
    dead = np.isin(names, scenario.dead_compartments)
    sums = np.vstack([np.eye(len(names) + 1), np.append(infectious, 0), np.append(dead, 0)])
    variance = np.einsum("ai,tij,aj->ta", sums, covariance, sums).clip(min=0)
    columns = [*names, "ever_infected", "prevalence", "deaths"]
    return pd.DataFrame(np.sqrt(variance / agents), index=solution.path.index, columns=columns)
