"""Break-even values: where the difference between two policies changes sign along a parameter."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from meanfield.core.quantities import Floats
from meanfield.fitting.priors import Prior

POINTS = 17
SCAN_SCORE = 3.2905
"""The normal score at the ends of a scan, which covers the middle 99.9% of a prior."""


def scan_of(prior: Prior) -> list[float]:
    low, high = prior.at(np.array([-SCAN_SCORE, SCAN_SCORE]))
    spaced = np.geomspace if prior.family == "lognormal" else np.linspace
    return spaced(low, high, POINTS).tolist()


def roots(
    difference: Callable[[float], float], scan: Sequence[float], values: Floats
) -> Iterator[tuple[float, bool]]:
    """Yield each root, and whether the difference rises there. `values` are those at `scan`."""
    for left, right in pairwise(np.flatnonzero(values).tolist()):
        if values[left] * values[right] < 0:
            ends = scan[left], scan[right]
            root = brentq(difference, *ends, xtol=1e-5 * (ends[1] - ends[0]))
            yield float(root), bool(values[right] > 0)
