"""Names and units of results, so that tables and figures need to know no model."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Unit = Literal["share", "people", "fraction", "time", "number"]
"""A share is of the initial population; people are counted in the scenario's population."""


class Quantity(NamedTuple):
    """A key of a summary, or a column of a path."""

    label: str
    unit: Unit
    reference: float | None = None
    """A level to mark on a figure, such as the beds available."""


COMMON_SUMMARY = {
    "peak_infected": Quantity("Infected at the peak", "share"),
    "peak_time": Quantity("Time of the peak", "time"),
    "ever_infected": Quantity("Ever infected", "share"),
}
