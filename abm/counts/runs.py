"""Runs of a compartmental model on totals, for an ensemble and for the particle filter alike."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from abm.counts import kernels
from abm.counts.chain import Chain, Walks, flow_factors, meeting_weights, states_of
from abm.counts.isolation import IsolationClasses
from abm.pauses import BAD_RATE, NOT_DRAWN
from abm.rules.continuous import bad_rate, band_in_heads
from abm.rules.policy_by_run import PolicyByRun
from abm.rules.rate_bounds import ceilings_of
from abm.rules.reports import Reports
from meanfield.compartments.inputs import inputs_at
from meanfield.compartments.system import System
from meanfield.core.columns import CHANNELS
from meanfield.core.quantities import Floats, Ints
from meanfield.core.timetables import Timetable, value_at
from meanfield.policy.controller import Controller
from meanfield.policy.effects import Effects


class Record(NamedTuple):
    """What some runs did. The first two axes are the run and the row of the path.

    The last two are recorded only in detail, and are otherwise empty.
    """

    counts: Ints
    """By compartment. It has one row more than the others."""
    events: Ints
    """By flow."""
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
    """All that the runs of one system and policy share, which takes some time to build."""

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
        weights = classes.weights(controller.strata.weights)
        self._meetings = meeting_weights(classes.system, weights, agents) * channel_rates
        groups = [flow.group for flow in system.flows]
        self.group_of_flow = np.equal.outer(groups, range(len(system.shares)))
        self._known: dict[tuple[float, ...], tuple[Floats, Floats]] = {}

    def factors(self, effects: Effects) -> tuple[Floats, Floats]:
        """What multiplies the rate of each meeting in each channel, and that of each flow."""
        if (key := (*effects.transmission, effects.isolated)) not in self._known:
            by_channel = self._meetings * effects.transmission
            by_channel *= self.classes.not_isolated(effects.isolated)
            self._known[key] = (
                by_channel,
                flow_factors(self.classes.system, by_channel, self.agents),
            )
        return self._known[key]


class CountedRuns:
    """Runs that start from `heads`, by run and compartment, in a row of the path.

    With a `step` of 0 they have the law of the `mixed` agents. Otherwise they use tau-leaping, in
    binomial steps. `parameters` are the values of those that the system leaves open. If there is a
    `channel_rng`, the record is in detail, and it draws the channel of each infection afterwards.
    """

    def __init__(
        self,
        law: CountsLaw,
        controller: Controller,
        times: Floats,
        heads: Ints,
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
        self._policy = PolicyByRun(controller, len(heads), law.lifts)
        self._reports = reports or Reports(law.system, controller.surveillance, law.agents)
        self._states = states_of(law.classes.system, law.classes.split(heads, rng))
        self._next_events, self._next_pause = np.full(len(heads), NOT_DRAWN), 0.0
        self._events_so_far = np.zeros((len(heads), len(law.system.flows)), dtype=np.int64)
        self.row = row

    def advance_to(self, row: int) -> Record:
        """Returns the record from the present row to this one."""
        law, controller, times = self._law, self._controller, self._times[self.row : row + 1]
        classes, surveillance, time = law.classes, controller.surveillance, float(times[0])
        walks = Walks.starting(self._states, time, len(times) - 1, classes.system)
        walks = walks._replace(next_events=self._next_events)
        steps = walks.flows.shape[:2] if self._channel_rng else (len(self._states), 0)
        self._met = np.zeros((*steps, walks.flows.shape[2], len(CHANNELS)), dtype=np.int64)
        self._contained = np.zeros((*steps, len(law.system.shares)))
        while time < times[-1]:
            if surveillance.is_due(time):
                events = self._events_so_far + classes.merged_events(walks.flows.sum(axis=1))
                counts = classes.merged_counts(self._heads)
                if len(counts) == 1:  # the controller of a single run reads plain numbers
                    (counts,), (events,) = counts, events
                self._reports.give(time, counts, events)
            by_clock = min(controller.next_in_schedules(time), law.clock.next_change(time))
            time = min(by_clock, surveillance.next_report, float(times[-1]))
            while walks.clocks.min() < time:
                self._advance_batches(walks, times, time, by_clock)
        events = classes.merged_events(walks.flows)
        if surveillance.columns:
            self._events_so_far += events.sum(axis=1)
        self.row = row
        cases = classes.merged_events(self._met.swapaxes(2, 3)) @ law.group_of_flow
        return Record(classes.merged_counts(walks.counts), events, cases, self._contained)

    def keep_runs(self, runs: Ints) -> None:
        self._states = self._states.take(runs, axis=0)
        self._events_so_far = self._events_so_far.take(runs, axis=0)
        self._next_events = np.full(len(runs), NOT_DRAWN)  # or copies would share their next event
        self._policy.keep_runs(runs)

    @property
    def _heads(self) -> Ints:
        return self._states[:, : len(self._law.chain.infectious)]

    def _advance_batches(self, walks: Walks, times: Floats, end: float, by_clock: float) -> None:
        """Review the policy in each run, and move it to `end` or to its next review."""
        law, controller, chain = self._law, self._controller, self._law.chain
        heads = self._heads[:1] if self._policy.is_shared else self._heads
        prevalence = heads @ chain.infectious / law.agents
        suspended = (heads @ chain.watched == 0) & law.lifts
        for runs, time in self._policy.batches(walks.clocks.copy(), end, prevalence, suspended):
            if self._policy.has_changed or time >= self._next_pause:
                walks.next_events[runs] = NOT_DRAWN
            self._next_pause = min(by_clock, controller.next_in_queue(time))
            inputs = inputs_at(controller, time) | law.clock.inputs(time)
            for name, value in self._parameters.items():
                inputs[name] = value_at(value, time)
            by_channel, factors = law.factors(controller.effects)
            batch = walks if isinstance(runs, slice) else Walks._make(each[runs] for each in walks)
            began = batch.clocks.copy()
            reason, flow = kernels.advance(
                chain,
                batch,
                times,
                min(end, self._next_pause),
                np.array([*inputs.values()], dtype=float),
                factors,
                band_in_heads(controller, law.agents),
                self._rng,
                self._step,
            )
            if reason == BAD_RATE:
                raise bad_rate(law.classes.system, flow, float(batch.clocks.min()))
            if batch is not walks:
                for whole, part in zip(walks, batch, strict=True):
                    whole[runs] = part
            if self._channel_rng:
                self._record_details(runs, batch, began, times, by_channel, self._channel_rng)

    def _record_details(
        self,
        runs: Ints | slice,
        batch: Walks,
        began: Floats,
        times: Floats,
        by_channel: Floats,
        rng: np.random.Generator,
    ) -> None:
        """Deal a batch's new infections to the channels, and add up its containment."""
        first, last = times.searchsorted((began.min(), batch.clocks.max()), "right")
        rows, is_open = slice(first - 1, last), by_channel.any(axis=1)
        met = self._met[runs, rows]
        fresh = batch.flows[:, rows][..., is_open] - met[..., is_open, :].sum(axis=-1)
        chances = by_channel[is_open] / by_channel[is_open].sum(axis=1, keepdims=True)
        met[..., is_open, :] += rng.multinomial(fresh, chances)
        self._met[runs, rows] = met
        edges = times[first - 1 : last + 1]
        parts = np.diff(edges.clip(began[:, None], batch.clocks[:, None])) / np.diff(edges)
        self._contained[runs, rows] += parts[..., None] * self._controller.effects.containment
