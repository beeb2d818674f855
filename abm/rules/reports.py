"""The reports that a run in continuous time gives to the rules that read them."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from meanfield.compartments.system import System
from meanfield.model.series import totals_along
from meanfield.policy.surveillance import Surveillance


class Reports:
    def __init__(self, system: System, surveillance: Surveillance, agents: int) -> None:
        self.surveillance, self._agents, self._dead = surveillance, agents, system.declaration.dead
        self._weights = system.weights_of(surveillance.columns)
        self._before_agents = np.zeros(len(surveillance.columns))

    def continue_from(self, path: pd.DataFrame, row: int) -> None:
        """Add the flows of the deterministic path before the row in which agents take over."""
        totals = [totals_along(path, name, self._dead)[row] for name in self.surveillance.columns]
        self._before_agents = np.array(totals) * self._weights.on_flows.any(axis=1)

    def give(self, time: float, counts: ArrayLike, events: ArrayLike) -> None:
        """Report the counts by compartment and the events so far by flow, of one run or many."""
        weights = self._weights
        totals = np.dot(counts, weights.on_compartments.T) + np.dot(events, weights.on_flows.T)
        self.surveillance.report(time, (totals / self._agents + self._before_agents).T)
