"""The ODE of a declared model in fixed venues, with a moment closure at a given order."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
import scipy

from meanfield.compartments.compiled import compiled
from meanfield.compartments.evaluators import NARROW
from meanfield.compartments.flows import OUTSIDE
from meanfield.compartments.inputs import Levels
from meanfield.compartments.system import System
from meanfield.compartments.threshold import START
from meanfield.core.columns import CHANNELS
from meanfield.core.quantities import Bools, Floats, Ints, Numbers
from meanfield.model.roles import reachable
from meanfield.solvers.ode.dynamics import Dynamics
from meanfield.theory.continuous.moments import GONE, Moments
from meanfield.theory.fixed_venues import VenueKind

REFILLS_PER_HORIZON = 100
"""A seat that would be refilled within the horizon divided by this is refilled at once."""
TRACE = 1e-30
MAX_GROWTH_STEPS = 500


class OutOfRangeError(Exception):
    """The order of the closure is too low: probabilities leave their range, or do not settle."""


def states_in_venues(system: System) -> Ints:
    """Return the state in a venue of each compartment, followed by that of OUTSIDE.

    Compartments that cannot affect infection are GONE. With births, the dead and the departed share
    the state of a vacant seat.
    """
    seated = np.append(system.living & system.people, False)
    names = np.where(seated, np.arange(len(seated)), OUTSIDE)
    flows = [flow for flow, moves in zip(system.flows, system.moves_people, strict=True) if moves]
    meetings = [flow for flow, meets in zip(system.flows, system.is_meeting, strict=True) if meets]
    meeting = {end for flow in meetings for end in (flow.source, flow.by)}
    relevant = sorted(reachable(meeting, [(names[f.target], names[f.source]) for f in flows]))
    return np.array([relevant.index(name) if name in relevant else GONE for name in names])


class VenueDynamics(Dynamics):
    """The state holds the compartments, the accumulators (summed flows) and the moments."""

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
        self.is_fixed = np.isin(np.arange(len(CHANNELS)), self.channels)

        seated = np.append(system.living & system.people, False)
        sources, targets = np.array([(flow.source, flow.target) for flow in system.flows]).T
        self.births = system.moves_people & (sources == OUTSIDE)
        self.exits = system.moves_people & ~seated[targets]
        kept = len(system.compartments) + len(system.accumulators)
        self.system, self.kept = system, kept
        super().__init__(system, self._placed(start), self._change, kept)

    def reparametrised(self, time: float, state: Floats, levels: Levels) -> Floats:
        if np.abs(state[self.kept :]).max() > 1.5:
            raise OutOfRangeError
        return state

    def growth(self, healthy: Floats, pace: float) -> float:
        """Return the early growth rate of cases in the disease-free state `healthy`.

        It follows a trace of infection, rescaled to a constant size, until its composition settles.
        `pace` is the rate against which the remaining drift is measured.
        """
        system, base = self.system, self._placed(healthy)
        ill = np.unique(self.state_of[:-1][system.infected])
        with_cases = self.moments.counts[:, ill[ill != GONE]].any(axis=1)
        linear = np.zeros(len(base), dtype=bool)
        linear[np.flatnonzero(system.infected)] = True
        linear[self.kept :] = (with_cases[:, None] & self.moments.exists).ravel()
        count = system.infected.sum()
        # Imported infection would swamp the trace, so those flows are switched off.
        adds_cases = (system.stoichiometry[system.infected] > 0).any(axis=0)
        imports = (compiled(system).sizes(START, healthy, 0.0) > 0) & adds_cases

        def slopes(parts: Floats) -> tuple[Floats, float]:
            state = base.copy()
            state[linear] = TRACE * parts
            rises = self._change(START, state, 0.0, NARROW, ~imports)[linear] / TRACE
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
        """Return the full state of people with these shares who are seated at random."""
        people = shares * self.system.people
        by_state = np.append(people, max(1 - people.sum(), 0))
        totals = np.bincount(self.state_of + 1, by_state, self.moments.states + 1)
        placed = totals[1:].astype(float)  # the first total is that of GONE
        return np.append(
            np.pad(shares, (0, self.kept - len(shares))), self.moments.independent(placed)
        )

    def _change(
        self, time: float, packed: Floats, levels: Levels, width: float, active: Bools | bool = True
    ) -> Floats:
        """Return the right-hand side of the ODE, in which only the `active` flows happen."""
        system, count = self.system, len(self.system.compartments)
        state, chances = packed[:count], packed[self.kept :].reshape(self.moments.exists.shape)
        rates = compiled(system).rates(time, state, levels, width) * active
        sizes = compiled(system).sizes(time, state, levels, width) * active
        extended = self.moments.extended(chances)
        # Fixed venues move infections between the channels' accumulators.
        shifted = np.zeros((len(system.accumulator_names), len(system.shares)))
        moves: dict[tuple[int, int], Numbers] = defaultdict(float)
        change = np.zeros_like(chances)
        for number, flow in enumerate(system.flows):
            source, target = self.state_of[[flow.source, flow.target]]
            rate = rates[number] * (state[flow.by] if flow.by != OUTSIDE else 1)
            if system.is_meeting[number]:
                by, contacts = self.state_of[flow.by], self.boost * rates[number]
                met = np.where(self.is_fixed, self._met(extended, source, by), state[flow.by])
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
        """Return, by channel, the share in `by` among the contacts of the people in `source`."""
        pairs = self.people * self.contacts * extended[self.moments.row(source, by)]
        people = self.people * extended[self.moments.row(source)]
        met, present = (np.bincount(self.channels, x, len(CHANNELS)) for x in (pairs, people))
        return met / np.maximum(present, 1e-12)

    def _refill(
        self, moves: dict[tuple[int, int], Numbers], sizes: Floats, chances: Floats
    ) -> None:
        """Add the `moves` by which newborns take vacant seats.

        When hardly any seats are vacant, they would be filled too fast for the solver. So some of
        the people who leave are replaced directly.
        """
        born, leaving, vacant = sizes @ self.births, sizes @ self.exits, self.state_of[OUTSIDE]
        if vacant == GONE or born <= 0:
            return
        empty = max(self.people @ chances[self.moments.row(vacant)] / len(self.kinds), 0)
        few = born * self.system.horizon / REFILLS_PER_HORIZON
        direct = min(born, leaving) * np.exp(-empty / few)
        exits = {source: rate for (source, target), rate in moves.items() if target == vacant}
        for number in np.flatnonzero(self.births):
            target, part = self.state_of[self.system.flows[number].target], sizes[number] / born
            moves[vacant, target] += part * (born - direct) / max(empty, few / 20)
            for source, rate in exits.items():
                replaced = rate * part * direct / max(leaving, 1e-300)
                moves[source, target] += replaced
                moves[source, vacant] -= replaced
