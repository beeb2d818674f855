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
STILL = 1e-9
"""An outcome that varies by less than this part of its size has no indices."""


def design(keys: int, draws: int, seed: int, with_chance: bool = False) -> Floats:
    """Places in the unit cube, by block, draw and key. The blocks are A, B, then A with each key
    from B, and with chance A again."""
    points = qmc.Sobol(2 * keys, seed=np.random.default_rng(seed)).random(draws)
    a, b = np.hsplit(points, 2)
    mixed = [np.where(np.arange(keys) == key, b, a) for key in range(keys)]
    return np.array([a, b, *mixed, *([a] if with_chance else [])])


def indices(values: Floats, names: Sequence[str], less: Floats | float = 0) -> pd.DataFrame:
    """Of an outcome by block and draw, `less` another. Intervals hold 95% of a bootstrap.

    Every run has its own chance, which therefore is in each key's total, and is taken out. The
    same seed would not hold it still, since a small change of a key soon parts two runs.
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

    size, values = np.abs(values).max(), values - less
    if values.std() <= STILL * size:
        return pd.DataFrame(np.nan, index, COLUMNS)
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        again = [estimate(values[:, rng.integers(draws, size=draws)]) for _ in range(RESAMPLES)]
        found = np.hstack([estimate(values), *np.quantile(again, [0.025, 0.975], axis=0)])
    return pd.DataFrame(found.reshape(len(COLUMNS), -1).T, index, COLUMNS)
