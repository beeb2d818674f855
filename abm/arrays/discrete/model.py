"""The `fast` engine for SIR-Macro: one byte of health a person, and a list of the infected."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from abm.arrays.discrete import kernels
from abm.arrays.discrete.dense_transmission import CasesByVenue
from abm.arrays.discrete.sparse_transmission import SparseMeetings
from abm.arrays.discrete.state import HEALTH, INFECTED, Events, PopulationArrays
from abm.arrays.discrete.weeks import WeeklyModel
from abm.population.common_random_numbers import OUTCOME, weekly_keys
from abm.population.isolation import WhoIsolates
from abm.rules.discrete import COUNTED
from meanfield.core.quantities import Floats
from meanfield.economy.paths import COMPARTMENTS
from meanfield.scenarios.base import Solution


class FastMacroModel(WeeklyModel):
    """The same stochastic process as `MacroModel`, with the people in arrays."""

    def __init__(self, solution: Solution, agents: int, seed: int = 0, run: int = 0) -> None:
        super().__init__(solution, agents, seed, run)
        rules, population, listed = self.rules, self.population, 0
        state = population.grouping.labels(agents, HEALTH + 1)
        self.town = PopulationArrays.of(state, population.seatings, len(rules.strata))
        for name, _, people in rules.start.placed:
            health = COMPARTMENTS.index(name)
            state[people] += health
            if health == INFECTED:
                self.town.infected[listed : listed + len(people)] = people
                listed += len(people)

        self._meetings = SparseMeetings.for_cases(listed)
        infectious = ((np.arange(256) & HEALTH) == INFECTED).astype(np.int64)  # by state byte
        self.isolation = WhoIsolates(0.0, 0.0, population.isolation_key, infectious)

    @cached_property
    def _cases_by_venue(self) -> CasesByVenue:
        return CasesByVenue.of(self.town)

    def _events(
        self, counts: Events, chances: Floats, fates: Floats, doses: Floats | None
    ) -> Events:
        events = np.zeros((len(COUNTED), counts.shape[1]), dtype=np.int64)
        keys = weekly_keys(self.streams.contacts)
        if infected := int(counts[INFECTED].sum()):
            self.population.reseat(self.streams.seating)
            isolation = self.isolation.under(self.rules.controller)
            week = infected, chances, fates, isolation, keys, events
            self._meetings = self._meetings.with_room(infected)
            if not kernels.advance(self.town, self._meetings, *week):
                kernels.advance_dense(self.town, self._cases_by_venue, *week)
        if doses is not None:
            kernels.protect(self.town.state, doses, keys[OUTCOME], events)
        return events
