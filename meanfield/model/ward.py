"""Hospital beds: patients are admitted once a day, stay a fixed time, and do not wait."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from meanfield.core.quantities import Floats


@dataclass(frozen=True)
class Ward:
    flow: str
    """The name of the transition that counts the people who need a bed."""
    stay: int
    """The length of a stay, in days."""
    capacity: float
    """The number of beds, as a share of the initial population."""

    def beds(self, agents: int) -> int:
        return round(self.capacity * agents)

    def demand(self, arrivals: Floats) -> Floats:
        """Return the beds needed at each day's end, from day 0, if nobody were turned away.

        The first axis of `arrivals` is the day. There may be a second axis for the run.
        """
        days = np.concatenate([np.zeros((self.stay, *arrivals.shape[1:])), arrivals])
        return sliding_window_view(days, self.stay, axis=0).sum(axis=-1)

    def admit(self, arrivals: Floats, beds: float) -> Floats:
        """Return how many of each day's arrivals find a bed. The axes are as in `demand`."""
        if self.demand(arrivals).max() <= beds:
            return arrivals.astype(float)
        admitted = np.zeros(arrivals.shape)
        for day, patients in enumerate(arrivals):
            taken = admitted[max(0, day - self.stay + 1) : day].sum(axis=0)
            admitted[day] = np.minimum(patients, np.maximum(0, beds - taken))
        return admitted
