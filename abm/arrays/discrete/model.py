"""The `fast` engine of an economy: one byte for each person, and a list of the infected."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from abm.arrays.discrete import kernels
from abm.arrays.discrete.codes import FINDABLE, codes_in_a_group, codes_of
from abm.arrays.discrete.dense_transmission import CasesByVenue
from abm.arrays.discrete.sparse_transmission import SparseMeetings
from abm.arrays.discrete.state import Events, PopulationArrays
from abm.arrays.discrete.steps import SteppedModel
from abm.population.common_random_numbers import OUTCOME, step_keys
from abm.population.isolation import WhoIsolates
from meanfield.core.quantities import Floats, Ints
from meanfield.scenarios.base import Solution


class FastMacroModel(SteppedModel):
    """The same stochastic process as `MacroModel`, with the people in arrays."""

    def __init__(self, solution: Solution, agents: int, seed: int = 0, run: int = 0) -> None:
        super().__init__(solution, agents, seed, run)
        rules, population, listed = self.rules, self.population, 0
        chain, groups = rules.chain, len(rules.strata)
        codes = codes_of(chain, groups)
        state = population.grouping.labels(agents, codes_in_a_group(chain))
        self.town = PopulationArrays.of(state, codes, population.seatings)
        for name, _, people in rules.start.placed:
            state[people] += (number := chain.state_named(name))
            if number in chain.infected:
                self.town.infected[listed : listed + len(people)] = people
                listed += len(people)

        self._meetings = SparseMeetings.for_cases(listed)
        findable = codes.table[:, FINDABLE].astype(np.int64)
        self.isolation = WhoIsolates(0.0, 0.0, population.isolation_key, findable)

    @cached_property
    def _cases_by_venue(self) -> CasesByVenue:
        return CasesByVenue.of(self.town)

    def _events(
        self, infected: Ints, meetings: Floats, moves: Floats, late: Floats | None
    ) -> Events:
        chain, cases = self.rules.chain, int(infected)
        events = np.zeros((len(chain.events) + 1, moves.shape[1]), dtype=np.int64)
        keys = step_keys(self.streams.contacts)
        if cases:
            self.population.reseat(self.streams.seating)
        if cases or self._healthy_move:
            isolation = self.isolation.under(self.rules.controller)
            step = cases, meetings, moves, isolation, keys, events
            self._meetings = self._meetings.with_room(cases)
            if not kernels.advance(self.town, self._meetings, *step):
                kernels.advance_dense(self.town, self._cases_by_venue, *step)
        if late is not None:
            first_row = len(chain.events) - len(chain.late_flows)
            ends = np.array([(flow.source, flow.target) for flow in chain.late_flows])
            kernels.late_moves(self.town, ends, late, keys[OUTCOME], events[first_row:])
        return events
