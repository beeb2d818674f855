"""The flows of runs in each step, compared with what the equations expect from the runs' states."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from meanfield.core.quantities import Floats, Numbers
from meanfield.scenarios.base import MATCH_FACTOR, Solution

ALL_INFECTIONS = "all infections"
"""The sum of the channels that can be tested."""


def boost(solution: Solution, fixed: Collection[str]) -> float:
    """Return the factor of `match` on transmission, or 1 if no channel has `fixed` venues."""
    return solution.details.get(MATCH_FACTOR, 1.0) if fixed else 1.0


class Residuals(NamedTuple):
    """One flow's totals over runs and steps, in agents. Totals of separate runs add up."""

    observed: float
    expected: float
    variance: float
    """The variance of `observed - expected`, according to the equations."""
    squares: float
    """The sum of the steps' squared residuals, which estimates the same variance."""
    slack: float
    """An estimate of how far `expected` itself may be wrong."""

    @classmethod
    def of(cls, observed: Floats, expected: Floats, variance: Numbers, slack: float) -> Residuals:
        parts = observed, expected, variance, (observed - expected) ** 2, slack
        return cls(*(float(np.sum(part)) for part in parts))
