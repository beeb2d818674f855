"""The names of the columns of a path."""

import numpy as np
import pandas as pd

from meanfield.core.quantities import Columns, Floats

CHANNELS = ("consumption", "work", "home", "community")
"""Where people are infected. Home and community together are the papers' third channel."""

AWAY_FROM_HOME = [number for number, channel in enumerate(CHANNELS) if channel != "home"]
INFECTIONS = tuple(f"infections_{channel}" for channel in CHANNELS)

IMPORTED = "infections_imported"
"""The column of infections that come from no contact. Only some models have it."""

CASES, DEATHS = "cases", "deaths"
"""Flows that can be observed in any model: all new infections of people, and all deaths."""

CONTAINMENT = "containment"
POLICY_PREFIX = "policy."
"""The prefix of an intervention's column in a path. It avoids clashes with users' own names."""
PROTECTED = f"{POLICY_PREFIX}protected"
"""The column that counts the people whom vaccine doses protect, in a declared model."""


def part_of(column: str, group: str) -> str:
    """The name of one group's part of a column."""
    return f"{column}[{group}]" if group else column


def columns_of(path: pd.DataFrame) -> Columns:
    """Give access to the columns of a single path, in the shape of an ensemble of one run."""
    places, values = path.columns.get_loc, path.to_numpy()
    return lambda name: np.asarray(values[None, :, places(name)], dtype=float)


def as_flow(steps: Floats) -> Floats:
    """Turn one value per step into a path's column. The last row starts no step, so it is NaN."""
    return np.concatenate([steps, np.full((1, *steps.shape[1:]), np.nan)])
