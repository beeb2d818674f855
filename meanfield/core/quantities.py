"""Names and units of results, so that tables and figures need to know no model."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Numbers = float | Floats
"""One number, or an array with one for each of many runs."""
Columns = Callable[[str], Floats]
"""A function that takes a column's name and returns its values, by run and time."""
Unit = Literal["share", "people", "beds", "fraction", "points", "time", "money", "number"]
"""A share is of the initial population; people are counted in the scenario's population; points
are a difference between shares or fractions."""


class Quantity(NamedTuple):
    """The label and unit of an outcome in a summary, or of a column of a path."""

    label: str
    unit: Unit
    capacity: float | None = None
    """The beds available, in `unit`."""
    scale: float = 1.0
    """The factor from a stored value to `unit`. From a share to beds, it is the population."""

    def of_differences(self) -> "Quantity":
        unit = "points" if self.unit in ("share", "fraction") else self.unit
        return self._replace(unit=unit, capacity=None)


COMMON_SUMMARY = {
    "peak_infected": Quantity("Infected at the peak", "share"),
    "peak_time": Quantity("Time of the peak", "time"),
    "ever_infected": Quantity("Ever infected", "share"),
}
