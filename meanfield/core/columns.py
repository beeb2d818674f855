"""The names of the columns of a path."""

import numpy as np
import pandas as pd

from meanfield.core.quantities import Columns, Floats

CHANNELS = ("consumption", "work", "home", "community")
"""Where people are infected. Home and community together are the papers' third channel."""

INFECTIONS = tuple(f"infections_{channel}" for channel in CHANNELS)

IMPORTED = "infections_imported"
"""A column of the models in which people are also infected by no contact."""

CASES, DEATHS = "cases", "deaths"
"""Flows that can be observed of any model: all new infections of people, and all deaths."""

CONTAINMENT = "containment"
POLICY_PREFIX = "policy."
"""It stands before an intervention's name in a path, so that no user's name can be the same."""


def part_of(column: str, group: str) -> str:
    """The name of one group's part of a column."""
    return f"{column}[{group}]" if group else column


def columns_of(path: pd.DataFrame) -> Columns:
    """Of a single path, as if it were the only run."""
    places, values = path.columns.get_loc, path.to_numpy()
    return lambda name: np.asarray(values[None, :, places(name)], dtype=float)


def as_flow(steps: Floats) -> Floats:
    """The values of each step as a column of a path, whose last row has no step."""
    return np.concatenate([steps, np.full((1, *steps.shape[1:]), np.nan)])
