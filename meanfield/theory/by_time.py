"""The theory of models in discrete time and in continuous time, behind one interface."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from meanfield.core.quantities import Floats
from meanfield.model.specification import Specification
from meanfield.theory.continuous.extinction import acts_between_imports, ode_generating_function
from meanfield.theory.continuous.noise import ode_covariance
from meanfield.theory.continuous.residuals import ode_residuals
from meanfield.theory.continuous.venues import ode_growth, ode_limit
from meanfield.theory.discrete.extinction import discrete_generating_function, has_imports
from meanfield.theory.discrete.noise import discrete_covariance
from meanfield.theory.discrete.residuals import discrete_residuals
from meanfield.theory.discrete.venues import discrete_growth, discrete_limit
from meanfield.theory.residuals import Residuals


class Theory(NamedTuple):
    covariance: Callable[..., Floats]
    """The linear noise approximation's covariance of each group's compartments and total cases."""
    generating_function: Callable[..., Floats]
    """The branching process's generating function of the infections in runs that die out."""
    acts_between_imports: Callable[..., bool]
    """Whether cases can be imported, and a policy acts while nobody is infected."""
    residuals: Callable[..., dict[str, Residuals]]
    """Observed against expected flows, for the one-step test."""
    growth: Callable[..., float]
    """The early growth rate of cases, in the given fixed venues."""
    limit: Callable[..., tuple[pd.DataFrame, float, list[str]]]
    """The path of an infinite population in fixed venues, with its error and warnings."""


DISCRETE = Theory(
    discrete_covariance,
    discrete_generating_function,
    has_imports,
    discrete_residuals,
    discrete_growth,
    discrete_limit,
)
CONTINUOUS = Theory(
    ode_covariance,
    ode_generating_function,
    acts_between_imports,
    ode_residuals,
    ode_growth,
    ode_limit,
)


def theory_of(scenario: Specification) -> Theory:
    return DISCRETE if scenario.discrete_time else CONTINUOUS
