"""Where 19 of 20 runs are at each time: by theory where it holds, or else by the ranks of runs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import norm

from meanfield.core.quantities import Floats
from meanfield.scenarios.base import Solution
from meanfield.theory.noise import noise_obstacle, predicted_sd

ONE_IN = 20
FEWEST_RUNS = 2 * ONE_IN - 1
"""A new run is the lowest or the highest of 40 with a chance of 1 in 20."""
FEWEST_CASES = 50
LARGEST_SCATTER = 0.1
"""Of cases that are yet to grow. Beyond it runs shift in time, which is not linear noise."""


class Band(NamedTuple):
    low: Floats
    high: Floats

    def excludes(self, values: Floats) -> np.ndarray:
        """For one run or several, up to their last time."""
        rows = values.shape[-1]
        return (values < self.low[:rows] - 1e-12) | (values > self.high[:rows] + 1e-12)


class Standing(NamedTuple):
    """How a run compares with its peers so far."""

    outside: float
    """The part of its time that it has spent outside the band."""
    as_long: float
    """The part of all runs, with itself, that are outside for at least as long."""

    @property
    def is_unusual(self) -> bool:
        return self.as_long <= 1 / ONE_IN


def drawn_columns(solution: Solution) -> tuple[str, ...]:
    return "prevalence", *solution.scenario.path_quantities()


def by_theory(solution: Solution, agents: int) -> dict[str, Band]:
    """The linear noise approximation for each head count, or nothing where it would mislead."""
    if noise_obstacle(solution) or solution.scenario.initial_share * agents < FEWEST_CASES:
        return {}
    path, sd = solution.path, predicted_sd(solution, agents)
    cases = path["prevalence"].to_numpy()
    will_grow = cases < np.maximum.accumulate(cases[::-1])[::-1]
    if (sd["prevalence"].to_numpy() > LARGEST_SCATTER * cases)[will_grow].any():
        return {}
    counted = [name for name in drawn_columns(solution) if name in sd]
    return {name: _normal(path[name], sd[name], agents) for name in counted}


def by_ranks(runs: Floats, spare: int = 0) -> Band:
    """A new run falls below the k-th lowest of n with a chance of k / (n + 1), or less with ties.

    `spare` of the runs are there to be judged by the band of the others.
    """
    outside = (len(runs) - spare + 1) // (2 * ONE_IN) - 1 + spare
    ordered = np.sort(runs, axis=0)
    return Band(ordered[outside], ordered[-1 - outside])


def standing_of_last(runs: Floats, theory: Band | None, first_row: int) -> Standing:
    """Runs that stray tend to stay astray, so their time outside is ranked, and not held to 5%."""
    limits = theory or by_ranks(runs, spare=1)
    outside = limits.excludes(runs)[:, first_row + 1 :].mean(axis=1)
    return Standing(outside[-1], np.mean(outside >= outside[-1]))


def _normal(mean: pd.Series, sd: pd.Series, agents: int) -> Band:
    reach = norm.isf(1 / (2 * ONE_IN)) * sd
    # In whole people, which matters for the last few cases.
    edges = (np.round(agents * (mean + sign * reach).to_numpy()) / agents for sign in (-1, 1))
    return Band(*(edge.clip(min=0) for edge in edges))
