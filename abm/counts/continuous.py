"""One run of a compartmental model on the `counts` engine."""

from __future__ import annotations

import numpy as np
import pandas as pd

from abm.counts.runs import CountedRuns, CountsLaw, Record
from abm.population.people import Population
from abm.population.streams import Streams
from abm.rules.continuous import ContinuousRules
from meanfield.core.columns import CHANNELS
from meanfield.scenarios.base import Solution


class CountedCompartmentModel:
    def __init__(
        self, solution: Solution, agents: int, seed: int = 0, run: int = 0, step: float = 0.0
    ) -> None:
        streams = Streams.of_run(seed, run)
        population = Population.draw(solution.scenario, agents, streams)
        self.rules = rules = ContinuousRules(
            solution, population, agents, streams, None if step else "counts"
        )
        system, self.first_row = rules.system, rules.start.row
        law = CountsLaw(system, rules.controller, agents, rules.channel_rates, solution.lifts)
        counts = rules.start.counts(system)[None, : len(system.compartments)]
        self._runs = CountedRuns(
            law,
            rules.controller,
            rules.times,
            counts,
            streams.contacts,
            step=step,
            row=self.first_row,
            reports=rules.reports,
            channel_rng=streams.seating,
        )
        before = 1, self.first_row  # one run, and its rows before the agents start
        self._record = Record(
            np.repeat(counts[:, None], self.first_row + 1, axis=1),
            np.zeros((*before, len(system.flows)), dtype=np.int64),
            np.zeros((*before, len(CHANNELS), len(system.shares)), dtype=np.int64),
            np.zeros((*before, len(system.shares))),
        )

    def advance_to(self, row: int) -> None:
        if row > self._runs.row:
            self._record = self._record.followed_by(self._runs.advance_to(row))

    def path(self) -> pd.DataFrame:
        (counts,), (events,), (cases,), _ = self._record
        return self.rules.path(counts, events, cases, self.rules.admitted(events))

    def run(self) -> pd.DataFrame:
        self.advance_to(len(self.rules.times) - 1)
        return self.path()
