"""What both continuous-time engines share: the events, contact rates, the start, and the record."""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.ode.ceilings import ceilings_of
from abm.ode.effort import require_feasible
from abm.population import Population
from abm.start import Start
from abm.streams import Streams
from meanfield.errors import InputError
from meanfield.ode.formulas import Formula
from meanfield.ode.scenario import OdeScenario
from meanfield.ode.system import OUTSIDE, Flow
from meanfield.policies import Policy, Schedule
from meanfield.solution import Solution


class Rules:
    """What is not people is only counted, in units of one agent's share, and is well mixed."""

    def __init__(
        self,
        solution: Solution[OdeScenario],
        population: Population,
        agents: int,
        streams: Streams,
        engine: str,
    ) -> None:
        self.solution, self.agents = solution, agents
        self.scenario = solution.scenario
        self.system = system = self.scenario.system
        self.clock = ceilings_of(system)
        require_feasible(solution, agents, engine)
        self.times = self.scenario.times
        self._changes = _changes(solution.policy)
        self.channel_rates = np.multiply(
            self.scenario.channel_shares, population.channel_weights(solution)
        )
        self.persistent = (*population.persistent, False)
        self.watched = np.flatnonzero(system.infected).tolist() if solution.lifts else []
        """The policy is suspended while all of these compartments are empty."""

        self.start = Start.draw(solution, agents, streams.initial_cases)

        events = zip(system.flows, self.clock.formulas, system.is_meeting, strict=True)
        self.flows, self.ceilings = map(
            list, zip(*(self._event(*each) for each in events), strict=True)
        )
        self.follows_state = [bool(each.names & {*system.compartments}) for each in self.ceilings]
        self.thinned = [f.rate != each for f, each in zip(self.flows, self.ceilings, strict=True)]

    def containment(
        self, time: float, prevalence: float, current: float, size: Callable[[int], int]
    ) -> float:
        """The rate to set now. `size` gives the heads in a compartment."""
        if self.watched and not any(map(size, self.watched)):
            return 0.0
        return self.solution.policy.containment(time, prevalence, current)

    def next_pause(self, time: float) -> float:
        """When the policy, a timetable or a ceiling next changes, or else the end."""
        change = self._changes[bisect(self._changes, time)]
        return min(change, self.clock.next_change(time))

    def earlier_admissions(self) -> list[int]:
        """The curve's patients of each day before the start, in whole beds."""
        totals = np.round(self.agents * self.start.earlier("admitted").cumsum())
        return np.diff(totals, prepend=0).astype(int).tolist()

    def bad_rate(self, flow: int, time: float) -> InputError:
        return InputError(
            f"At t = {time:.4g} the rate of {self.system.flows[flow].label} is negative, undefined "
            "or above its ceiling. Guard its formula, for example with max(0, ...)."
        )

    def path(
        self,
        counts: ArrayLike,
        flows: ArrayLike,
        cases: ArrayLike,
        switches: Mapping[float, float],
        admitted: ArrayLike | None,
    ) -> pd.DataFrame:
        """Head counts as a path, in shares. `switches` says when containment took which rate.

        There is a row for each time from 0, but those before the start are not read.
        """
        shares = np.divide(counts, self.agents)
        tallies = np.reshape(flows, (-1, len(self.flows))) @ self.system.tallies.T / self.agents
        cases = np.reshape(cases, (-1, len(self.channel_rates))) / self.agents
        applied = Schedule(tuple(switches), tuple(switches.values()))
        path = self.scenario.tabulate(shares, tallies, cases, applied)
        if admitted is not None:
            path["admitted"] = np.append(np.divide(admitted, self.agents), np.nan)
        return self.scenario.complete(self.start.joined(path), self.solution)

    def _event(self, flow: Flow, ceiling: Formula, is_meeting: bool) -> tuple[Flow, Formula]:
        """An infection by or of what is not people is no meeting, but a rate that follows `by`."""
        if is_meeting or flow.by == OUTSIDE:
            return flow, ceiling
        carriers = Formula.of(self.system.compartments[flow.by])
        rate, ceiling = (Formula.combine("*", each, carriers) for each in (flow.rate, ceiling))
        return flow._replace(by=OUTSIDE, rate=rate), ceiling


def _changes(policy: Policy) -> list[float]:
    """A pause takes a new draw, so one that changed nothing would part a run from its pair."""
    if not isinstance(policy, Schedule):
        return [math.inf]
    steps = zip(policy.times, (0, *policy.rates), policy.rates, strict=False)
    return [*(time for time, before, after in steps if before != after), math.inf]
