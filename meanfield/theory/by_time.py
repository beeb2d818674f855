"""The theory of each family of models. The rest of the package asks here, and not for a type."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from meanfield.core.quantities import Floats
from meanfield.scenarios.base import Scenario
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


THEORIES = {
    "macro": Theory(
        macro_covariance, macro_ending, lambda _: False, macro_residuals, macro_growth, macro_limit
    ),
    "ode": Theory(ode_covariance, ode_ending, can_return, ode_residuals, ode_growth, ode_limit),
}


def theory_of(scenario: Scenario) -> Theory:
    return THEORIES[scenario.model_family]
