"""Hospital beds: patients are admitted once a day, stay a fixed time, and do not wait."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meanfield.core.quantities import Floats


@dataclass(frozen=True)
class Ward:
    flow: str
    """The transition whose people need a bed."""
    stay: int
    capacity: float
    """Beds for each initial person."""

    def beds(self, agents: int) -> int:
        return round(self.capacity * agents)

    def demand(self, arrivals: Floats) -> Floats:
        """The beds needed at each day's end, from day 0, if nobody were turned away."""
        return np.convolve(np.append(0, arrivals), np.ones(self.stay))[: len(arrivals) + 1]

    def admit(self, arrivals: NDArray[Any], beds: float) -> Floats:
        """How many of each day's arrivals find a bed."""
        admitted: list[float] = []
        for day, patients in enumerate(arrivals.tolist()):
            taken = sum(admitted[max(0, day - self.stay + 1) :])
            admitted.append(min(patients, max(0, beds - taken)))
        return np.array(admitted)
