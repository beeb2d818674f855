"""The `fast` engine of an economy: one byte for each person, and a list of the infected.

Each place has arrays of its own. In a step, the cases of the other places only add to its risks.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from abm.arrays.discrete import kernels
from abm.arrays.discrete.candidates import SparseMeetings
from abm.arrays.discrete.codes import FINDABLE, codes_in_a_group, codes_of
from abm.arrays.discrete.dense_transmission import CasesByVenue
from abm.arrays.discrete.risks import VenueCounts
from abm.arrays.discrete.state import Events, PopulationArrays
from abm.arrays.discrete.steps import SteppedModel
from abm.population.common_random_numbers import OUTCOME, step_keys
from abm.population.isolation import WhoIsolates
from meanfield.core.columns import CHANNELS
from meanfield.core.quantities import Floats, Ints
from meanfield.scenarios.base import Solution


class FastMacroModel(SteppedModel):
    """The same stochastic process as `MacroModel`, with the people in arrays."""

    def __init__(self, solution: Solution, agents: int, seed: int = 0, run: int = 0) -> None:
        super().__init__(solution, agents, seed, run)
        rules, places = self.rules, self.population.places
        chain, groups = rules.chain, rules.strata.groups_per_place
        codes = codes_of(chain, groups)
        self.towns = [
            PopulationArrays.of(
                self.population.grouping.labels_in(number, codes_in_a_group(chain)),
                codes,
                place.seatings,
            )
            for number, place in enumerate(places)
        ]
        listed = [0] * len(places)
        for name, group, people in rules.start.placed:
            place, state = group // groups, chain.state_named(name)
            town, residents = self.towns[place], people - np.uint32(places[place].first)
            town.state[residents] += state
            if state in chain.infected:
                town.infected[listed[place] : listed[place] + len(people)] = residents
                listed[place] += len(people)
        columns = len(self.towns[0].not_isolated_counts) if groups > 1 else 1
        self._meetings = SparseMeetings.empty(columns).with_room(max(listed))
        self._venue_counts = VenueCounts.for_towns(self.towns) if groups > 1 else None
        self._findable = codes.table[:, FINDABLE].astype(np.int64)
        self._no_risk = np.zeros((len(chain.infections), len(CHANNELS), groups))

    @cached_property
    def _cases_by_venue(self) -> list[CasesByVenue]:
        return [*map(CasesByVenue.of, self.towns)]

    def _events(
        self, infected: Ints, meetings: Floats, moves: Floats, late: Floats | None
    ) -> Events:
        chain, strata, by_place = self.rules.chain, self.rules.strata, []
        if infected:
            self.population.reseat(self.streams.seating)
        isolation, cases = self._isolation(), [int(infected)]
        inputs = [(meetings, self._no_risk, moves)]
        if len(self.towns) > 1:
            by_stratum = self.counts[-1][chain.infected].sum(axis=0)
            cases = by_stratum.reshape(len(self.towns), -1).sum(axis=1).tolist()
            inputs = self._chances_by_place(meetings, moves, cases, isolation)
        for place, town in enumerate(self.towns):
            events = np.zeros((len(chain.events) + 1, strata.groups_per_place), dtype=np.int64)
            keys = step_keys(self.streams.contacts)
            if infected or self._healthy_move:
                step = cases[place], *inputs[place], isolation[place], keys, events
                self._meetings = self._meetings.with_room(cases[place])
                if strata.groups_per_place > 1:  # the cases' groups are then read with few misses
                    town.infected[: cases[place]].sort()
                if not kernels.advance(town, self._meetings, self._venue_counts, *step):
                    kernels.advance_dense(town, self._cases_by_venue[place], *step)
            if late is not None:
                first_row = len(chain.events) - len(chain.late_flows)
                ends = np.array([(flow.source, flow.target) for flow in chain.late_flows])
                chances = late[:, strata.in_place(place)].copy()
                kernels.late_moves(town, ends, chances, keys[OUTCOME], events[first_row:])
            by_place.append(events)
        return np.hstack(by_place) if len(by_place) > 1 else by_place[0]

    def _isolation(self) -> list[WhoIsolates]:
        pairs = zip(self.rules.controller.effects.places, self.population.places, strict=True)
        return [
            WhoIsolates(now.isolated, now.quarantined, place.isolation_key, self._findable)
            for now, place in pairs
        ]

    def _chances_by_place(
        self, meetings: Floats, moves: Floats, cases: list[int], isolation: list[WhoIsolates]
    ) -> list[tuple[Floats, Floats, Floats]]:
        """Return for each place its own meetings, its risks from other places, and its moves."""
        rules, places = self.rules, len(self.towns)
        groups, first_axes = rules.strata.groups_per_place, meetings.shape[:2]
        if rules.controller.effects.isolates:
            counts = map(kernels.count_not_isolated, self.towns, cases, isolation)
            present = np.hstack([each.reshape(-1, groups) for each in counts])
        else:
            present = self.counts[-1][rules.chain.infected]
        within, between = rules.split_by_place(meetings)
        risks = between @ present.ravel() / rules.agents
        by_kind = within.reshape(*first_axes, len(rules.strata), -1, len(rules.strata))
        return [
            (
                by_kind[:, :, own, :, own].reshape(*first_axes, groups, -1).copy(),
                risks[..., own].copy(),
                moves[:, own].copy(),
            )
            for own in map(rules.strata.in_place, range(places))
        ]
