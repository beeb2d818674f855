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
"""From the name of a column of the paths to its values, by run and time."""
Unit = Literal["share", "people", "beds", "fraction", "points", "time", "number"]
"""A share is of the initial population; people are counted in the scenario's population; points
are a difference between shares or fractions."""


class Quantity(NamedTuple):
    """A key of a summary, or a column of a path."""

    label: str
    unit: Unit
    capacity: float | None = None
    """The beds available, in `unit`."""
    scale: float = 1.0
    """Turns a stored value into `unit`, as the population turns a share into beds."""

    def of_differences(self) -> "Quantity":
        unit = "points" if self.unit in ("share", "fraction") else self.unit
        return self._replace(unit=unit, capacity=None)


COMMON_SUMMARY = {
    "peak_infected": Quantity("Infected at the peak", "share"),
    "peak_time": Quantity("Time of the peak", "time"),
    "ever_infected": Quantity("Ever infected", "share"),
}
