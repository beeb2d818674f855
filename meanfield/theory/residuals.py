"""What runs did in each step, against what the equations give at the state that they were in."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from meanfield.core.quantities import Floats
from meanfield.scenarios.base import MATCH_FACTOR, Solution

ALL_INFECTIONS = "all infections"
"""The sum of the channels that can be tested."""


def boost(solution: Solution, lasting: Collection[str]) -> float:
    """The equations of lasting venues have `match`'s factor, and the well-mixed ones do not."""
    return solution.details.get(MATCH_FACTOR, 1.0) if lasting else 1.0


class Residuals(NamedTuple):
    """One flow, summed over runs and steps, in agents. Those of separate runs add up."""

    observed: float
    expected: float
    variance: float
    """Of `observed - expected`, by the equations."""
    squares: float
    """The same, as the steps show it."""
    slack: float
    """How far `expected` itself may be off."""

    @classmethod
    def of(cls, observed: Floats, expected: Floats, variance: Any, slack: float) -> Residuals:
        parts = observed, expected, variance, (observed - expected) ** 2, slack
        return cls(*(float(np.sum(part)) for part in parts))
