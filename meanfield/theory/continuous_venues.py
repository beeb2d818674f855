"""A declared model among infinitely many people in lasting venues.

Each kind of venue has its `Moments`. A person runs their own venue's risk, and in every other
channel the mean risk of the people in their compartment. That is exact with one kind, and with more
if all who can be infected are in one compartment, which nobody enters.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from scipy.integrate import DOP853

from meanfield.errors import InputError
from meanfield.ode import threshold
from meanfield.ode.dynamics import Dynamics
from meanfield.ode.evaluators import NARROW
from meanfield.ode.integration import adaptive
from meanfield.ode.roles import reachable
from meanfield.ode.scenario import OdeScenario
from meanfield.ode.system import OUTSIDE, System
from meanfield.quantities import Floats
from meanfield.solution import CHANNELS, Solution
from meanfield.theory import moments
from meanfield.theory.lasting import Kind
from meanfield.theory.moments import GONE, Moments

Found = TypeVar("Found")

ORDERS = (3, 4, 6, 8, 12, 16, 24, 32)
MAX_TERMS = 400_000
MAX_PACE = 1e5
"""Of the fastest rate times the horizon, since the method is explicit."""
PRECISE, PASSABLE = 1e-4, 1e-3
"""On the distance between two orders, which is about the error of the lower."""
REFILLS = 100
"""A seat that would be taken again within 1/REFILLS of the horizon is taken at once."""


def continuous_path(
    solution: Solution, kinds: list[Kind], boost: float
) -> tuple[pd.DataFrame, float]:
    """The path, and its distance from that of the order before."""
    scenario = cast(OdeScenario, solution.scenario)
    system = scenario.system
    if (solution.path[list(system.compartments)] @ (system.living & system.people)).max() > 1.001:
        raise InputError(
            "The equations of lasting venues need a population that does not outgrow its seats. "
            "Lower the birth rate."
        )

    def attempt(venues: _Venues) -> tuple[Any, Floats]:
        return (found := adaptive(venues, scenario.times, solution.policy, 1e-7)), found.states

    result, error = _at_rising_orders(scenario, kinds, boost, attempt)
    shares, totals, cases = np.hsplit(result.states, [len(system.compartments), -len(CHANNELS)])
    steps = np.diff(totals, axis=0), np.diff(cases, axis=0)
    path = scenario.tabulate(shares.clip(0), *steps, result.schedule)
    return scenario.complete(path, solution), error


def continuous_growth(scenario: OdeScenario, kinds: list[Kind], boost: float) -> float:
    """The rate at which cases grow while they are few, at the start and with no containment."""
    system = scenario.system
    healthy = threshold.healthy_start(system)
    rates = threshold.case_rates(system, threshold.START, healthy, 0.0)
    effects = system.stoichiometry[system.infected] * np.where(system.is_meeting, boost, 1)
    mixed = float(np.linalg.eigvals(effects @ rates).real.max())
    if not (kinds and system.is_meeting.any()):
        return mixed

    def attempt(venues: _Venues) -> tuple[float, Floats]:
        return (growth := venues.growth(healthy, abs(mixed))), np.array(growth / abs(mixed))

    return _at_rising_orders(scenario, kinds, boost, attempt)[0]


def is_exact(system: System, kinds: list[Kind]) -> bool:
    at_risk = {
        flow.source for flow, meets in zip(system.flows, system.is_meeting, strict=True) if meets
    }
    entered = any(flow.target in at_risk for flow in system.flows)
    return len(kinds) < 2 or not (entered or len(at_risk) > 1)


class _OutOfRangeError(Exception):
    """The cut-off is too low for chances to stay chances."""


def _at_rising_orders(
    scenario: OdeScenario,
    kinds: list[Kind],
    boost: float,
    attempt: Callable[[_Venues], tuple[Found, Floats]],
) -> tuple[Found, float]:
    system = scenario.system
    sizes, states = np.concatenate([kind.sizes for kind in kinds]), _states(system).max() + 1
    steady = [flow.rate({"containment": 0}) for flow in system.flows if flow not in system.varying]
    if max(steady, default=0) * system.horizon > MAX_PACE:
        raise InputError(
            "This model's rates are too fast for the equations of lasting venues over such a "
            "horizon. Merge its briefest stages, or shorten the horizon."
        )
    orders = sorted({min(order, sizes.max()) for order in ORDERS})
    most = MAX_TERMS / len(sizes)
    orders = [order for order in orders if moments.terms(states, order, sizes.max()) <= most]
    if len(orders) < 2 and sizes.max() not in orders:
        raise InputError(
            f"This model is too large for the equations of lasting venues: they would follow "
            f"{states} compartments jointly in venues of {len(sizes)} sizes. Merge some, or use "
            "agents."
        )
    last, error = None, np.inf
    for order in orders[-1:] if sizes.max() <= ORDERS[2] and sizes.max() in orders else orders:
        try:
            found, measure = attempt(_Venues(scenario, kinds, boost, order))
        except _OutOfRangeError:
            last, error = None, np.inf
            continue
        error = (
            0.0
            if order == sizes.max()
            else np.inf
            if last is None
            else np.abs(measure - last).max()
        )
        if error < PRECISE:
            break
        last = measure
    if error > PASSABLE:
        raise InputError(
            "The equations of lasting venues do not settle for this model: one large venue can "
            "hold an outbreak of its own. Use smaller venues, or agents."
        )
    return found, float(error)


def _states(system: System) -> Any:
    """For each compartment, and last for OUTSIDE, its state in a venue. With births, the dead and
    the departed are the state of a vacant seat."""
    seated = np.append(system.living & system.people, False)
    names = np.where(seated, np.arange(len(seated)), OUTSIDE)
    flows = [flow for flow, moves in zip(system.flows, system.moves_people, strict=True) if moves]
    meetings = [flow for flow, meets in zip(system.flows, system.is_meeting, strict=True) if meets]
    meeting = {end for flow in meetings for end in (flow.source, flow.by)}
    matter = sorted(reachable(meeting, [(names[f.target], names[f.source]) for f in flows]))
    return np.array([matter.index(name) if name in matter else GONE for name in names])


class _Venues(Dynamics):
    """The state: the compartments, the tallies, the meetings' cases by channel, the moments."""

    kept: int

    def __init__(self, scenario: OdeScenario, kinds: list[Kind], boost: float, order: int) -> None:
        system, self.kinds, self.boost = scenario.system, kinds, boost
        self.shares = np.array(scenario.channel_shares)
        self.state_of = _states(system)
        sizes = np.concatenate([kind.sizes for kind in kinds])
        self.moments = Moments(self.state_of.max() + 1, order, sizes)
        self.channels = np.concatenate([[kind.channel] * len(kind.sizes) for kind in kinds])
        self.people = np.concatenate([kind.people for kind in kinds])
        attendance = np.concatenate([[kind.attendance] * len(kind.sizes) for kind in kinds])
        self.contacts = (sizes > 1) / attendance
        self.pair_shares = self.shares[self.channels] * self.contacts / np.maximum(sizes - 1, 1)
        self.lasts = np.isin(np.arange(len(CHANNELS)), self.channels)

        seated = np.append(system.living & system.people, False)
        sources, targets = np.array([(flow.source, flow.target) for flow in system.flows]).T
        self.births = system.moves_people & (sources == OUTSIDE)
        self.exits = system.moves_people & ~seated[targets]
        kept = len(system.compartments) + len(system.tallies) + len(CHANNELS)
        self.system, self.kept = system, kept
        super().__init__(system, self._placed(scenario.start_state), self._change, kept)

    def restated(self, time: float, state: Floats, containment: float) -> Floats:
        if np.abs(state[self.kept :]).max() > 1.5:
            raise _OutOfRangeError
        return state

    def growth(self, healthy: Floats, pace: float) -> float:
        """From following a trace of infection, kept at one size, until its make-up settles."""
        system, trace = self.system, 1e-30
        base = self._placed(healthy)
        ill = np.unique(self.state_of[:-1][system.infected])
        linear = np.zeros(len(base), dtype=bool)
        linear[np.flatnonzero(system.infected)] = True
        with_cases = self.moments.counts[:, ill[ill != GONE]].any(axis=1)
        linear[self.kept :] = (with_cases[:, None] & self.moments.exists).ravel()
        count, imported = (
            system.infected.sum(),
            self._change(threshold.START, base, 0.0, NARROW, True),
        )

        def slopes(parts: Floats) -> Floats:
            state = base.copy()
            state[linear] = trace * parts
            return (self._change(threshold.START, state, 0.0, NARROW, True) - imported)[
                linear
            ] / trace

        def change(_: float, parts: Floats) -> Floats:
            return (rises := slopes(parts)) - parts * rises[:count].sum() / parts[:count].sum()

        start = self._placed(healthy + trace * system.infected / count)[linear] / trace
        solver = DOP853(change, 0, start, np.inf, rtol=1e-7, atol=1e-9)
        for _ in range(2000):
            solver.step()
            if np.abs(solver.y).max() > 1e3:
                break
            if (
                np.abs(solver.f[:count]).max() < 1e-7 * pace
                and np.abs(solver.f).max() < 1e-5 * pace
            ):
                return float(slopes(solver.y)[:count].sum() / solver.y[:count].sum())
        raise _OutOfRangeError

    def _placed(self, shares: Floats) -> Floats:
        people = shares * self.system.people
        by_state = np.append(people, max(1 - people.sum(), 0))
        placed: Any = np.bincount(self.state_of + 1, by_state, self.moments.states + 1)[1:]
        return np.append(
            np.pad(shares, (0, self.kept - len(shares))), self.moments.independent(placed)
        )

    def _change(
        self, time: float, packed: Floats, containment: float, width: float, closed: bool = False
    ) -> Floats:
        """A `closed` population gets no cases from outside."""
        system, count = self.system, len(self.system.compartments)
        state, chances = packed[:count], packed[self.kept :].reshape(self.moments.exists.shape)
        rates = system.compiled.rates(time, state, containment, width)
        sizes = system.compiled.sizes(time, state, containment, width)
        if closed:
            outside = system.compiled.sizes(time, state * ~system.infected, containment, width) > 0
            rates, sizes = (each * ~(outside & system.is_new_case) for each in (rates, sizes))
        extended, cases = self.moments.extended(chances), np.zeros(len(CHANNELS))
        moves: dict[tuple[int, int], Any] = defaultdict(float)
        change = np.zeros_like(chances)
        for number, flow in enumerate(system.flows):
            source, target = self.state_of[[flow.source, flow.target]]
            rate = rates[number] * (state[flow.by] if flow.by != OUTSIDE else 1)
            if system.is_meeting[number]:
                by, contacts = self.state_of[flow.by], self.boost * rates[number]
                met = np.where(self.lasts, self._met(extended, source, by), state[flow.by])
                risks = contacts * self.shares * met
                rate, sizes[number] = (
                    risks.sum() - risks[self.channels],
                    risks.sum() * state[flow.source],
                )
                cases += risks * state[flow.source]
                change += (
                    contacts
                    * self.pair_shares
                    * self.moments.infecting(extended, source, target, by)
                )
            if system.moves_people[number] and source != GONE and not self.births[number]:
                moves[source, target] += rate
        self._refill(moves, sizes, chances)
        for (source, target), rate in moves.items():
            change += rate * self.moments.moving(chances, source, target)
        totals = system.stoichiometry @ sizes, system.tallies @ sizes, cases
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
