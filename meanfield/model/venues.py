"""The sizes of homes, workplaces and shops."""

import math

import numpy as np
import scipy
from numpy.typing import NDArray

NEGLIGIBLE = 1e-10


def size_distribution(
    mean: float, shape: str, smallest: int = 1
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Sizes and their chances: `smallest` plus a Poisson draw, or the two nearest the mean."""
    mean = max(mean, smallest)
    if shape == "even":
        sizes = np.array([math.floor(mean), math.floor(mean) + 1])
        chances = 1 - np.abs(sizes - mean)
    else:
        extra = mean - smallest
        counts = np.arange(math.ceil(extra + 8 * math.sqrt(extra) + 12))
        sizes = smallest + counts
        chances = np.exp(
            scipy.special.xlogy(counts, extra) - extra - scipy.special.gammaln(counts + 1)
        )
    kept = chances > NEGLIGIBLE
    return sizes[kept], chances[kept] / chances[kept].sum()
