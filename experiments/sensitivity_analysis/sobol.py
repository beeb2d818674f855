"""Sobol indices, by the design and the estimators of Saltelli et al. (2010)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.stats import qmc, sobol_indices

from meanfield.core.quantities import Floats

CHANCE = "(chance)"
COLUMNS = ["first", "first_low", "first_high", "total", "total_low", "total_high"]
RESAMPLES = 500
LEAST_VARIATION = 1e-9
"""An outcome that varies by less than this part of its size has no indices."""


def design(keys: int, draws: int, seed: int, with_chance: bool = False) -> Floats:
    """Return points in the unit cube, indexed by block, draw and parameter.

    The blocks are A, B, and then A with each of the `keys` parameters in turn taken from B.
    `with_chance` adds A once more, to measure stochastic variation.
    """
    points = qmc.Sobol(2 * keys, seed=np.random.default_rng(seed)).random(draws)
    a, b = np.hsplit(points, 2)
    mixed = [np.where(np.arange(keys) == key, b, a) for key in range(keys)]
    return np.array([a, b, *mixed, *([a] if with_chance else [])])


def indices(values: Floats, names: Sequence[str], less: Floats | float = 0) -> pd.DataFrame:
    """Return the Sobol indices of `values` minus `less`, with 95% bootstrap intervals.

    `values` are indexed by block and draw. Each run has its own random numbers, so every total
    index includes stochastic variation, which is subtracted here. Common random numbers would not
    remove it, because a small change of a parameter soon makes two runs diverge.
    """
    with_chance, draws = len(values) > len(names) + 2, values.shape[1]
    index = pd.Index([*names, *([CHANCE] if with_chance else [])], name="key")

    def estimate(sample: Floats) -> Floats:
        blocks = {"f_A": sample[:1], "f_B": sample[1:2], "f_AB": sample[2:, None]}
        found = sobol_indices(func={name: x.copy() for name, x in blocks.items()}, n=draws)
        first, total = np.ravel(found.first_order), np.ravel(found.total_order)
        if with_chance:
            first[-1] = total[-1]
            total[:-1] -= total[-1]
        return np.array([first, total])

    size = np.abs(values).max()
    values = values - less
    if values.std() <= LEAST_VARIATION * size:
        return pd.DataFrame(np.nan, index, COLUMNS)
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        bootstrap = [estimate(values[:, rng.integers(draws, size=draws)]) for _ in range(RESAMPLES)]
        found = np.hstack([estimate(values), *np.quantile(bootstrap, [0.025, 0.975], axis=0)])
    return pd.DataFrame(found.reshape(len(COLUMNS), -1).T, index, COLUMNS)
