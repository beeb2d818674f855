"""The `fast` engine for declared models: one byte of state a person, and rosters to draw from."""

from __future__ import annotations

import numpy as np
import pandas as pd

from abm import pauses
from abm.arrays.continuous import kernels
from abm.arrays.continuous.places import PlaceArrays
from abm.arrays.continuous.routes import Routes
from abm.arrays.continuous.state import BY, ROSTER, SOURCE, UNLISTED, Law, Ledger, People, Scratch
from abm.population.people import Population
from abm.population.streams import Streams
from abm.rules.continuous import ContinuousRules, bad_rate
from meanfield.compartments.flows import OUTSIDE
from meanfield.core.columns import CHANNELS
from meanfield.core.quantities import Ints
from meanfield.scenarios.base import Solution


class FastCompartmentModel:
    """The same stochastic process as `CompartmentModel`, with the people in arrays."""

    def __init__(self, solution: Solution, agents: int, seed: int = 0, run: int = 0) -> None:
        self.streams = Streams.of_run(seed, run)
        self.population = Population.draw(solution.scenario, agents, self.streams)
        self.rules = rules = ContinuousRules(
            solution, self.population, agents, self.streams, "fast"
        )
        self.law = Law.of(rules)
        self.people = self._initial_people()
        steps = len(rules.times) - 1
        self.ledger = Ledger(
            rules.times,
            np.tile(self.people.counts[: self.law.left], (steps + 1, 1)),
            np.zeros((steps, len(rules.flows)), dtype=np.int64),
            np.zeros((steps, len(CHANNELS), len(rules.strata)), dtype=np.int64),
        )
        self._scratch = Scratch.for_law(self.law, self.streams.seating.bit_generator.random_raw())
        has_groups = len(rules.strata) > 1
        self._routes = Routes.of(rules, self.law.states[:, ROSTER]) if has_groups else None
        findable = self.law.infectious.copy()
        findable[np.flatnonzero(rules.system.waiting)] = 0
        self._by_place = PlaceArrays.of(self.population, findable)
        self._row, self._time = rules.start.row, float(rules.times[rules.start.row])
        self._next_pause = self._time
        self._earlier_events, self._rows_summed = np.zeros(len(rules.flows), dtype=np.int64), 0

    @property
    def first_row(self) -> int:
        return self.rules.start.row

    def run(self) -> pd.DataFrame:
        self.advance_to(len(self.rules.times) - 1)
        return self.path()

    def path(self) -> pd.DataFrame:
        counts, flows = self.ledger.counts[: self._row + 1], self.ledger.flows[: self._row]
        return self.rules.path(
            counts, flows, self.ledger.cases[: self._row], self.rules.admitted(flows)
        )

    def advance_to(self, row: int) -> None:
        rules, counts, until = self.rules, self.people.counts, float(self.rules.times[row])
        surveillance = rules.controller.surveillance
        while self._time < until:
            by_compartment = counts[: self.law.left]
            if surveillance.is_due(self._time):
                rules.reports.give(self._time, by_compartment, self._events_so_far())
            prevalence = int(by_compartment @ self.law.infectious[: self.law.left]) / rules.agents
            if rules.review(self._time, prevalence, counts.item) or self._time >= self._next_pause:
                self._scratch.next_event[0] = pauses.NOT_DRAWN
            self._next_pause = float(rules.next_pause(self._time))
            self._run_until(min(self._next_pause, surveillance.next_report, until))

    def _events_so_far(self) -> Ints:
        self._earlier_events += self.ledger.flows[self._rows_summed : self._row].sum(axis=0)
        self._rows_summed = self._row
        return self._earlier_events + self.ledger.flows[self._row]

    def _run_until(self, end: float) -> None:
        """Run to this time, or until a trigger or the end of infection calls for a review."""
        scratch, row, time = self._scratch, self._row, self._time
        rules, law, controller = self.rules, self.law, self.rules.controller
        if len(rules.strata) > 1:
            factors = controller.effects.on_meetings
            law = law._replace(
                weights=law.weights * factors, venue_weights=law.venue_weights * factors
            )
            scratch.contacts.peaks[:] = law.venue_weights.max(axis=2).T
        by_place = self._by_place.under(controller.effects)
        conditions = (
            end,
            np.array([*rules.inputs(time).values()], dtype=float),
            rules.channel_rates * controller.effects.transmission,
            rules.band(),
        )
        reason = pauses.PAUSED
        while reason in (pauses.PAUSED, pauses.NEEDS_ROOM):
            reason, row, time, flow = kernels.advance(
                law,
                self.people,
                by_place,
                self.ledger,
                scratch,
                self._routes,
                row,
                time,
                *conditions,
                self.streams.contacts,
                pauses.WORK_PER_CALL,
            )
            self._make_room()
        if reason == pauses.BAD_RATE:
            raise bad_rate(rules.system, flow, time)
        self._row, self._time = row, time

    def _initial_people(self) -> People:
        rules, law, grouping = self.rules, self.law, self.population.grouping
        system, start, roster_of = rules.system, rules.start, law.states[:, ROSTER]
        seats, groups = np.array(start.seats), len(start.seats)
        spare = (seats - grouping.sizes).max()
        if system.has_births:
            spare += seats.max() // 8 + 16
        # The first states are those of the first compartment, group by group.
        fits_a_byte = len(law.states) <= 256
        state = grouping.labels(
            rules.agents + spare * groups, np.uint8 if fits_a_byte else np.uint16
        )
        members = [(start.cell_of(system, name, n), people) for name, n, people in start.placed]
        counts = start.counts(system)
        for cell, people in members:
            state[people] = cell
        members = [(cell, people) for cell, people in members if cell >= groups]
        for group in np.flatnonzero(roster_of[:groups] != UNLISTED).tolist():
            people = grouping.people(group, np.arange(seats[group], dtype=np.uint32))
            members.append((group, people[state[people] == group]))

        # Memory is only taken as a roster fills.
        rosters = np.empty((roster_of.max() + 1, max(grouping.sizes) + spare), dtype=np.uint32)
        sizes = np.zeros(len(rosters), dtype=np.int64)
        for cell, people in members:
            if (roster := roster_of[cell]) != UNLISTED:
                rosters[roster, sizes[roster] : sizes[roster] + len(people)] = people
                sizes[roster] += len(people)
        infectable = law.flows[law.flows[:, BY] != OUTSIDE, SOURCE]
        needs_places = (roster_of[infectable] != UNLISTED).any()
        places = np.empty(len(state) if needs_places else 0, dtype=np.uint32)
        if needs_places:
            for roster, size in zip(rosters, sizes, strict=True):
                places[roster[:size]] = np.arange(size)
        totals = (system.sums @ counts[: law.left]).astype(np.int64)
        counts = np.hstack([counts, totals, rules.agents, 0])
        return People(state, rosters, sizes, counts, places, seats, grouping)

    def _make_room(self) -> None:
        """Enlarge the arrays if births have used all the spare seats of some group."""
        state, rosters, _, _, places, seats, grouping = self.people
        added = (seats - grouping.sizes).max()
        if self.rules.system.has_births and self.rules.agents + added * len(seats) == len(state):
            extra = seats.max() // 2 + 16
            self.people = self.people._replace(
                state=np.pad(state, (0, extra * len(seats))),
                rosters=np.pad(rosters, ((0, 0), (0, extra))),
                places=np.pad(places, (0, extra * len(seats))) if len(places) else places,
            )
