"""The sizes of homes, workplaces and shops."""

import math

import numpy as np
import scipy

from meanfield.core.quantities import Floats, Ints

NEGLIGIBLE = 1e-10


def size_distribution(mean: float, shape: str, smallest: int = 1) -> tuple[Ints, Floats]:
    """Return the possible sizes of a venue, and their probabilities.

    With the shape "even", the sizes are the two whole numbers nearest the mean. Otherwise a size
    is `smallest` plus a Poisson number.
    """
    mean = max(mean, smallest)
    if shape == "even":
        sizes = np.array([math.floor(mean), math.floor(mean) + 1])
        probabilities = 1 - np.abs(sizes - mean)
    else:
        extra = mean - smallest
        counts = np.arange(math.ceil(extra + 8 * math.sqrt(extra) + 12))  # far into the tail
        sizes = smallest + counts
        probabilities = np.exp(
            scipy.special.xlogy(counts, extra) - extra - scipy.special.gammaln(counts + 1)
        )
    kept = probabilities > NEGLIGIBLE
    return sizes[kept], probabilities[kept] / probabilities[kept].sum()
