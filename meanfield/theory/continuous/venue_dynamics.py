"""The ODE of a declared model in lasting venues, with its `Moments` cut off at one order."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
import scipy

from meanfield.compartments.compiled import compiled
from meanfield.compartments.evaluators import NARROW
from meanfield.compartments.flows import OUTSIDE
from meanfield.compartments.inputs import Levels
from meanfield.compartments.system import System
from meanfield.compartments.threshold import START
from meanfield.core.columns import CHANNELS
from meanfield.core.quantities import Floats
from meanfield.model.roles import reachable
from meanfield.solvers.ode.dynamics import Dynamics
from meanfield.theory.continuous.moments import GONE, Moments
from meanfield.theory.fixed_venues import VenueKind

REFILLS = 100
"""A seat that would be taken again within 1/REFILLS of the horizon is taken at once."""
TRACE = 1e-30
MAX_GROWTH_STEPS = 500


class OutOfRangeError(Exception):
    """The cut-off is too low for chances to stay chances."""


def states_in_venues(system: System) -> Any:
    """For each compartment, and last for OUTSIDE, its state in a venue. With births, the dead and
    the departed are the state of a vacant seat."""
    seated = np.append(system.living & system.people, False)
    names = np.where(seated, np.arange(len(seated)), OUTSIDE)
    flows = [flow for flow, moves in zip(system.flows, system.moves_people, strict=True) if moves]
    meetings = [flow for flow, meets in zip(system.flows, system.is_meeting, strict=True) if meets]
    meeting = {end for flow in meetings for end in (flow.source, flow.by)}
    matter = sorted(reachable(meeting, [(names[f.target], names[f.source]) for f in flows]))
    return np.array([matter.index(name) if name in matter else GONE for name in names])


class VenueDynamics(Dynamics):
    """The state: the compartments, the accumulators and the moments."""

    kept: int

    def __init__(
        self, system: System, start: Floats, kinds: list[VenueKind], boost: float, order: int
    ) -> None:
        self.kinds, self.boost = kinds, boost
        self.state_of = states_in_venues(system)
        sizes = np.concatenate([kind.sizes for kind in kinds])
        self.moments = Moments(self.state_of.max() + 1, order, sizes)
        self.channels = np.concatenate([[kind.channel] * len(kind.sizes) for kind in kinds])
        self.people = np.concatenate([kind.people for kind in kinds])
        attendance = np.concatenate([[kind.attendance] * len(kind.sizes) for kind in kinds])
        self.contacts = (sizes > 1) / attendance
        self.pair_shares = self.contacts / np.maximum(sizes - 1, 1)
        self.lasts = np.isin(np.arange(len(CHANNELS)), self.channels)

        seated = np.append(system.living & system.people, False)
        sources, targets = np.array([(flow.source, flow.target) for flow in system.flows]).T
        self.births = system.moves_people & (sources == OUTSIDE)
        self.exits = system.moves_people & ~seated[targets]
        kept = len(system.compartments) + len(system.accumulators)
        self.system, self.kept = system, kept
        super().__init__(system, self._placed(start), self._change, kept)

    def restated(self, time: float, state: Floats, levels: Levels) -> Floats:
        if np.abs(state[self.kept :]).max() > 1.5:
            raise OutOfRangeError
        return state

    def growth(self, healthy: Floats, pace: float) -> float:
        """From following a trace of infection, kept at one size, until its make-up settles."""
        system, base = self.system, self._placed(healthy)
        ill = np.unique(self.state_of[:-1][system.infected])
        with_cases = self.moments.counts[:, ill[ill != GONE]].any(axis=1)
        linear = np.zeros(len(base), dtype=bool)
        linear[np.flatnonzero(system.infected)] = True
        linear[self.kept :] = (with_cases[:, None] & self.moments.exists).ravel()
        count = system.infected.sum()
        # Whatever brings infection from outside would drown the trace.
        closed = (compiled(system).sizes(START, healthy, 0.0) > 0) & (
            system.stoichiometry[system.infected] > 0
        ).any(axis=0)

        def slopes(parts: Floats) -> tuple[Floats, float]:
            state = base.copy()
            state[linear] = TRACE * parts
            rises = self._change(START, state, 0.0, NARROW, ~closed)[linear] / TRACE
            return rises, float(rises[:count].sum() / parts[:count].sum())

        def change(_: float, parts: Floats) -> Floats:
            rises, rate = slopes(parts)
            return rises - rate * parts

        start = self._placed(healthy + TRACE * system.infected / count)[linear] / TRACE
        solver = scipy.integrate.DOP853(change, 0, start, np.inf, rtol=1e-7, atol=1e-9)
        for _ in range(MAX_GROWTH_STEPS):
            solver.step()
            if solver.status != "running" or np.abs(solver.y).max() > 1e3:
                break
            drift = np.abs(solver.f) / pace
            if drift[:count].max() < 1e-7 and drift.max() < 1e-5:
                return slopes(solver.y)[1]
        raise OutOfRangeError

    def _placed(self, shares: Floats) -> Floats:
        people = shares * self.system.people
        by_state = np.append(people, max(1 - people.sum(), 0))
        placed: Any = np.bincount(self.state_of + 1, by_state, self.moments.states + 1)[1:]
        return np.append(
            np.pad(shares, (0, self.kept - len(shares))), self.moments.independent(placed)
        )

    def _change(
        self, time: float, packed: Floats, levels: Levels, width: float, active: Any = True
    ) -> Floats:
        """Of the flows, only the `active` ones happen."""
        system, count = self.system, len(self.system.compartments)
        state, chances = packed[:count], packed[self.kept :].reshape(self.moments.exists.shape)
        rates = compiled(system).rates(time, state, levels, width) * active
        sizes = compiled(system).sizes(time, state, levels, width) * active
        extended = self.moments.extended(chances)
        shifted = np.zeros((len(system.accumulator_names), len(system.shares)))  # between channels
        moves: dict[tuple[int, int], Any] = defaultdict(float)
        change = np.zeros_like(chances)
        for number, flow in enumerate(system.flows):
            source, target = self.state_of[[flow.source, flow.target]]
            rate = rates[number] * (state[flow.by] if flow.by != OUTSIDE else 1)
            if system.is_meeting[number]:
                by, contacts = self.state_of[flow.by], self.boost * rates[number]
                met = np.where(self.lasts, self._met(extended, source, by), state[flow.by])
                risks = contacts * met * flow.channels
                rate = risks.sum() - risks[self.channels]
                sizes[number] = risks.sum() * state[flow.source]
                parts = risks - risks.sum() * np.array(flow.channels)
                shifted[-1 - len(CHANNELS) : -1, flow.group] += parts * state[flow.source]
                inside = self.moments.infecting(extended, source, target, by)
                change += (
                    contacts * np.take(flow.channels, self.channels) * self.pair_shares * inside
                )
            if system.moves_people[number] and source != GONE and not self.births[number]:
                moves[source, target] += rate
        self._refill(moves, sizes, chances)
        for (source, target), rate in moves.items():
            change += rate * self.moments.moving(chances, source, target)
        totals = system.stoichiometry @ sizes, system.accumulators @ sizes + shifted.ravel()
        return np.concatenate([*totals, (change * self.moments.exists).ravel()])

    def _met(self, extended: Floats, source: int, by: int) -> Floats:
        """By channel, the share in `by` of those whom the people in `source` meet there."""
        pairs = self.people * self.contacts * extended[self.moments.row(source, by)]
        people = self.people * extended[self.moments.row(source)]
        met, present = (np.bincount(self.channels, x, len(CHANNELS)) for x in (pairs, people))
        return met / np.maximum(present, 1e-12)

    def _refill(self, moves: dict[tuple[int, int], Any], sizes: Floats, chances: Floats) -> None:
        """Newborns take vacant seats. While there are hardly any, those would be filled too fast
        for the solver, so a part of those who leave are replaced directly."""
        born, leaving, vacant = sizes @ self.births, sizes @ self.exits, self.state_of[OUTSIDE]
        if vacant == GONE or born <= 0:
            return
        empty = max(self.people @ chances[self.moments.row(vacant)] / len(self.kinds), 0)
        few = born * self.system.horizon / REFILLS
        direct = min(born, leaving) * np.exp(-empty / few)
        exits = {source: rate for (source, target), rate in moves.items() if target == vacant}
        for number in np.flatnonzero(self.births):
            target, part = self.state_of[self.system.flows[number].target], sizes[number] / born
            moves[vacant, target] += part * (born - direct) / max(empty, few / 20)
            for source, rate in exits.items():
                moves[source, target] += (replaced := rate * part * direct / max(leaving, 1e-300))
                moves[source, vacant] -= replaced
