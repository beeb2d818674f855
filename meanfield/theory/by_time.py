"""The theory of models in discrete time and in continuous time, behind one interface."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from meanfield.core.quantities import Floats
from meanfield.model.specification import Specification
from meanfield.theory.continuous.extinction import can_return, ode_ending
from meanfield.theory.continuous.noise import ode_covariance
from meanfield.theory.continuous.residuals import ode_residuals
from meanfield.theory.continuous.venues import ode_growth, ode_limit
from meanfield.theory.discrete.extinction import macro_ending
from meanfield.theory.discrete.noise import macro_covariance
from meanfield.theory.discrete.residuals import macro_residuals
from meanfield.theory.discrete.venues import macro_growth, macro_limit
from meanfield.theory.residuals import Residuals


class Theory(NamedTuple):
    covariance: Callable[..., Floats]
    """Of each group's compartments and cases so far, by the linear noise approximation."""
    ending: Callable[..., Floats]
    """The branching process."""
    can_return: Callable[..., bool]
    """Whether a case may arise with nobody to infect it."""
    residuals: Callable[..., dict[str, Residuals]]
    """The one-step test."""
    growth: Callable[..., float]
    limit: Callable[..., tuple[pd.DataFrame, float, list[str]]]
    """The path in lasting venues, with its error and warnings."""


DISCRETE = Theory(
    macro_covariance, macro_ending, lambda _: False, macro_residuals, macro_growth, macro_limit
)
CONTINUOUS = Theory(ode_covariance, ode_ending, can_return, ode_residuals, ode_growth, ode_limit)


def theory_of(scenario: Specification) -> Theory:
    return DISCRETE if scenario.discrete_time else CONTINUOUS
