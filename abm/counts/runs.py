"""Runs of a compartmental model on totals, for an ensemble and for the particle filter alike."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from abm.counts import kernels
from abm.counts.chain import Chain, RunArrays, flow_factors, meeting_weights, states_of
from abm.counts.isolation import IsolationClasses
from abm.pauses import BAD_RATE, NOT_DRAWN
from abm.rules.continuous import bad_rate, band_in_agents
from abm.rules.policy_by_run import PolicyByRun
from abm.rules.rate_bounds import ceilings_of
from abm.rules.reports import Reports
from meanfield.compartments.inputs import inputs_at
from meanfield.compartments.system import System
from meanfield.core.columns import CHANNELS
from meanfield.core.quantities import Floats, Ints
from meanfield.core.timetables import Timetable, value_at
from meanfield.policy.controller import Controller
from meanfield.policy.effects import CombinedEffects


class Record(NamedTuple):
    """What some runs did. The first two axes are the run and the row of the path.

    `cases` and `containment` are empty unless the runs were asked for a detailed record.
    """

    counts: Ints
    """The count of each compartment. It has one row more than the other arrays."""
    events: Ints
    """The number of events of each flow."""
    cases: Ints
    """The infections in meetings, by channel and group."""
    containment: Floats
    """Each group's mean level in the step."""

    def followed_by(self, later: Record) -> Record:
        earlier = self._replace(counts=self.counts[:, :-1])
        return Record._make(np.hstack(pair) for pair in zip(earlier, later, strict=True))

    def of_runs(self, runs: Ints) -> Record:
        return Record._make(each[runs] for each in self)


class CountsLaw:
    """What all runs of one system and policy share. It takes some time to build."""

    def __init__(
        self,
        system: System,
        controller: Controller,
        agents: int,
        channel_rates: Floats,
        lifts: bool,
    ) -> None:
        self.system, self.agents, self.lifts = system, agents, lifts
        self.classes = classes = IsolationClasses(system, controller)
        self.clock = ceilings_of(classes.system)
        names = [*inputs_at(controller, 0.0), *self.clock.inputs(0.0)]
        self.chain = Chain.of(classes.system, names, agents, lifts)
        self._weights, self._channel_rates = controller.strata.weights, channel_rates
        groups = [flow.group for flow in system.flows]
        self.group_of_flow = np.equal.outer(groups, range(len(system.shares)))
        self._cached_factors: dict[tuple[float, ...], tuple[Floats, Floats]] = {}

    def factors(self, effects: CombinedEffects) -> tuple[Floats, Floats]:
        """Return the factors on the rates: of each meeting in each channel, and of each flow."""
        key = (*effects.transmission, *effects.exposure.flat, *effects.isolated, *effects.openness)
        if key not in self._cached_factors:
            weights = self.classes.weights(self._weights * effects.on_meetings)
            meetings = meeting_weights(self.classes.system, weights, self.agents)
            by_channel = meetings * self._channel_rates * effects.transmission
            by_channel *= self.classes.not_isolated(effects.isolated)
            by_flow = flow_factors(self.classes.system, by_channel, self.agents)
            self._cached_factors[key] = by_channel, by_flow
        return self._cached_factors[key]


class CountedRuns:
    """Runs that start in a `row` of the path from `counts`, by run and compartment.

    With a `step` of 0 they have the same distribution as the `mixed` agents. Otherwise they use
    tau-leaping, in binomial steps. `parameters` are the values of those that the system leaves
    open. With a `channel_rng` the record is detailed, and that generator draws each infection's
    channel.
    """

    def __init__(
        self,
        law: CountsLaw,
        controller: Controller,
        times: Floats,
        counts: Ints,
        rng: np.random.Generator,
        *,
        step: float,
        row: int = 0,
        parameters: Mapping[str, float | Timetable] | None = None,
        reports: Reports | None = None,
        channel_rng: np.random.Generator | None = None,
    ) -> None:
        self._law, self._controller, self._times, self._step = law, controller, times, step
        self._rng, self._channel_rng, self._parameters = rng, channel_rng, parameters or {}
        self._policy = PolicyByRun(controller, len(counts), law.lifts)
        self._reports = reports or Reports(law.system, controller.surveillance, law.agents)
        self._states = states_of(law.classes.system, law.classes.split(counts, rng))
        self._next_events, self._next_pause = np.full(len(counts), NOT_DRAWN), 0.0
        self._events_so_far = np.zeros((len(counts), len(law.system.flows)), dtype=np.int64)
        self.row = row

    def advance_to(self, row: int) -> Record:
        """Simulate up to this row, and return the record since the present one."""
        law, controller, times = self._law, self._controller, self._times[self.row : row + 1]
        classes, surveillance, time = law.classes, controller.surveillance, float(times[0])
        arrays = RunArrays.starting(self._states, time, len(times) - 1, classes.system)
        arrays = arrays._replace(next_events=self._next_events)
        steps = arrays.flows.shape[:2] if self._channel_rng else (len(self._states), 0)
        self._cases_by_channel = np.zeros(
            (*steps, arrays.flows.shape[2], len(CHANNELS)), dtype=np.int64
        )
        self._containment = np.zeros((*steps, len(law.system.shares)))
        while time < times[-1]:
            if surveillance.is_due(time):
                events = self._events_so_far + classes.merged_events(arrays.flows.sum(axis=1))
                counts = classes.merged_counts(self._counts)
                if len(counts) == 1:  # the controller of a single run reads plain numbers
                    (counts,), (events,) = counts, events
                self._reports.give(time, counts, events)
            next_scheduled = min(controller.next_in_schedules(time), law.clock.next_change(time))
            time = min(next_scheduled, surveillance.next_report, float(times[-1]))
            while arrays.clocks.min() < time:
                self._advance_batches(arrays, times, time, next_scheduled)
        events = classes.merged_events(arrays.flows)
        if surveillance.columns:
            self._events_so_far += events.sum(axis=1)
        self.row = row
        cases = classes.merged_events(self._cases_by_channel.swapaxes(2, 3)) @ law.group_of_flow
        return Record(classes.merged_counts(arrays.counts), events, cases, self._containment)

    def keep_runs(self, runs: Ints) -> None:
        self._states = self._states.take(runs, axis=0)
        if self._controller.surveillance.columns:
            self._events_so_far = self._events_so_far.take(runs, axis=0)
        self._next_events = np.full(len(runs), NOT_DRAWN)  # or copies would share their next event
        self._policy.keep_runs(runs)

    @property
    def _counts(self) -> Ints:
        return self._states[:, : len(self._law.chain.infectious)]

    def _advance_batches(
        self, arrays: RunArrays, times: Floats, end: float, next_scheduled: float
    ) -> None:
        """Review the policy in each run, and move it to `end` or to its next review."""
        law, controller, chain = self._law, self._controller, self._law.chain
        counts = self._counts[:1] if self._policy.is_shared else self._counts
        prevalence = counts @ chain.infectious / law.agents
        suspended = (counts @ chain.watched == 0) & law.lifts
        for runs, time in self._policy.batches(arrays.clocks.copy(), end, prevalence, suspended):
            if self._policy.has_changed or time >= self._next_pause:
                arrays.next_events[runs] = NOT_DRAWN
            self._next_pause = min(next_scheduled, controller.next_in_queue(time))
            inputs = inputs_at(controller, time) | law.clock.inputs(time)
            for name, value in self._parameters.items():
                inputs[name] = value_at(value, time)
            by_channel, factors = law.factors(controller.effects)
            batch = (
                arrays
                if isinstance(runs, slice)
                else RunArrays._make(each[runs] for each in arrays)
            )
            began = batch.clocks.copy()
            reason, flow = kernels.advance(
                chain,
                batch,
                times,
                min(end, self._next_pause),
                np.array([*inputs.values()], dtype=float),
                factors,
                band_in_agents(controller, law.agents),
                self._rng,
                self._step,
            )
            if reason == BAD_RATE:
                raise bad_rate(law.classes.system, flow, float(batch.clocks.min()))
            if batch is not arrays:
                for whole, part in zip(arrays, batch, strict=True):
                    whole[runs] = part
            if self._channel_rng:
                self._record_details(runs, batch, began, times, by_channel, self._channel_rng)

    def _record_details(
        self,
        runs: Ints | slice,
        batch: RunArrays,
        began: Floats,
        times: Floats,
        by_channel: Floats,
        rng: np.random.Generator,
    ) -> None:
        """Assign a batch's new infections to channels at random, and add up its containment."""
        first, last = times.searchsorted((began.min(), batch.clocks.max()), "right")
        rows, is_open = slice(first - 1, last), by_channel.any(axis=1)
        assigned = self._cases_by_channel[runs, rows]
        unassigned = batch.flows[:, rows][..., is_open] - assigned[..., is_open, :].sum(axis=-1)
        chances = by_channel[is_open] / by_channel[is_open].sum(axis=1, keepdims=True)
        assigned[..., is_open, :] += rng.multinomial(unassigned, chances)
        self._cases_by_channel[runs, rows] = assigned
        edges = times[first - 1 : last + 1]
        parts = np.diff(edges.clip(began[:, None], batch.clocks[:, None])) / np.diff(edges)
        self._containment[runs, rows] += parts[..., None] * self._controller.effects.containment
