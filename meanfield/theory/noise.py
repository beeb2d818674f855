"""The linear noise approximation: among N well-mixed people, shares scatter as √(Σ/N)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from meanfield.core.columns import part_of
from meanfield.core.errors import InputError
from meanfield.model.specification import disease_of
from meanfield.model.strata import strata_of
from meanfield.policy.capabilities import (
    FEEDBACK,
    FIXED_VENUES,
    ISOLATION,
    LIFTING,
    RANDOM_DISCOVERIES,
    Method,
)
from meanfield.scenarios.base import Solution
from meanfield.theory.by_time import theory_of

LINEAR_NOISE = Method(
    "`predicted_sd`",
    {
        FIXED_VENUES: "it is derived for people who meet at random",
        FEEDBACK: "a trigger or tiers switch at random times",
        ISOLATION: "isolation makes cases differ in a way that the compartments do not show",
        LIFTING: "the policy lifts at a random time",
        RANDOM_DISCOVERIES: "discoveries come at random times",
    },
    "The linear noise approximation does not apply: {}.",
)


def predicted_sd(solution: Solution, agents: int, start: float = 0.0) -> pd.DataFrame:
    """Return the standard deviation across runs at each time of the path.

    The columns are the compartments, `prevalence`, and cumulative `ever_infected` and `deaths`,
    followed by their parts for each group and place. Runs follow the deterministic model until
    `start`, a recorded time such as an ensemble's `handover_time`.
    """
    if start not in solution.path.index[:-1]:
        raise InputError(f"start = {start!r} is not a time of the path before its end. Give one.")
    row = solution.path.index.get_loc(start)
    LINEAR_NOISE.require(solution.scenario, solution.policy)
    scenario = solution.scenario
    strata, covariance = strata_of(scenario), theory_of(scenario).covariance(solution, row)
    disease = disease_of(scenario)
    names = [*disease.compartments, "ever_infected"]
    of_people, of_others = range(len(strata)), range(0, len(strata), strata.groups_per_place)
    cells = [
        (n, group)
        for n in names
        for _stage in disease.states_of(n)
        for group in (of_others if n in disease.not_people else of_people)
    ]
    sums = {name: [name] for name in names}
    sums |= {
        "prevalence": [*disease.infectious],
        "deaths": [*disease.dead],
    }
    rows = {
        part_of(name, group): [cell in parts and own in members for cell, own in cells]
        for group, members in {"": of_people, **strata.parts}.items()
        for name, parts in sums.items()
        if group in ("", *strata.place_names) or name not in disease.not_people
    }
    weights = np.array([*rows.values()], dtype=float)
    variance = ((weights @ covariance) * weights).sum(axis=-1).clip(min=0)
    return pd.DataFrame(np.sqrt(variance / agents), index=solution.path.index, columns=[*rows])


def noise_obstacle(solution: Solution) -> str:
    """Return why the approximation does not hold for this solution, or "" if it does."""
    return LINEAR_NOISE.obstacle(solution.scenario, solution.policy)
