"""The linear noise approximation: among N well-mixed people, shares scatter as √(Σ/N)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from meanfield.core.columns import part_of
from meanfield.core.errors import InputError
from meanfield.model.strata import strata_of
from meanfield.policy.names import ISOLATE
from meanfield.policy.policies import acting, is_triggered
from meanfield.scenarios.base import Solution
from meanfield.theory.by_time import theory_of


def noise_obstacle(solution: Solution) -> str | None:
    """Why the approximation does not hold here, if it does not."""
    if solution.scenario.mixing != "mixed":
        return "it is derived for people who meet at random"
    if is_triggered(solution.policy):
        return "a trigger switches at random times"
    if ISOLATE in acting(solution.policy):
        return "isolation makes cases differ in a way that the compartments do not show"
    if solution.lifts:
        return "the policy lifts at a random time"
    if solution.scenario.has_random_discoveries:
        return "discoveries come at random times"
    return None


def predicted_sd(solution: Solution, agents: int, start: float = 0.0) -> pd.DataFrame:
    """The standard deviation across runs of each compartment, of `prevalence`, and of
    `ever_infected` and `deaths` so far, at each time of the path. Groups' parts follow.

    Runs keep to the curve until `start`, a recorded time such as an ensemble's `handover_time`.
    """
    if start not in solution.path.index[:-1]:
        raise InputError(f"start = {start!r} is not a time of the path before its end. Give one.")
    row = solution.path.index.get_loc(start)
    if obstacle := noise_obstacle(solution):
        raise InputError(f"The linear noise approximation does not apply: {obstacle}.")
    scenario = solution.scenario
    strata, covariance = strata_of(scenario), theory_of(scenario).covariance(solution, row)
    names = [*scenario.all_compartments, "ever_infected"]
    cells = [
        (n, g) for n in names for g in ([""] if n in scenario.not_people else strata.names or [""])
    ]
    sums = {name: [name] for name in names}
    sums |= {
        "prevalence": [*scenario.infectious_compartments],
        "deaths": [*scenario.dead_compartments],
    }
    rows = {
        part_of(name, group): [cell in parts and group in ("", own) for cell, own in cells]
        for group in ("", *strata.names)
        for name, parts in sums.items()
        if not (group and name in scenario.not_people)
    }
    weights = np.array([*rows.values()], dtype=float)
    variance = ((weights @ covariance) * weights).sum(axis=-1).clip(min=0)
    return pd.DataFrame(np.sqrt(variance / agents), index=solution.path.index, columns=[*rows])
