"""What both continuous-time engines share: contact rates, first cases, and the record."""

from __future__ import annotations

from collections.abc import Mapping
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.population import Population
from meanfield.errors import InputError
from meanfield.ode.scenario import OdeScenario
from meanfield.policies import Schedule
from meanfield.solution import Solution


class Rules:
    def __init__(self, solution: Solution, population: Population, agents: int) -> None:
        self.solution, self.agents = solution, agents
        self.scenario = cast(OdeScenario, solution.scenario)
        self.system = self.scenario.system
        self.times = self.scenario.times
        self.channel_rates = np.multiply(self.scenario.channel_shares, (*population.weights, 1))
        self.persistent = (*population.persistent, False)
        seeded = self.system.declaration.seeded
        self.first_cases = {
            name: population.initial_cases[turn :: len(seeded)] for turn, name in enumerate(seeded)
        }
        compartments = set(self.system.compartments)
        self.follows_state = [bool(flow.ceiling.names & compartments) for flow in self.system.flows]
        self.thinned = [flow.rate.text != flow.ceiling.text for flow in self.system.flows]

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
        """Head counts as a path, in shares. `switches` says when containment took which rate."""
        shares = np.divide(counts, self.agents)
        flows = np.reshape(flows, (-1, len(self.system.flows))) / self.agents
        cases = np.reshape(cases, (-1, len(self.channel_rates))) / self.agents
        applied = Schedule(tuple(switches), tuple(switches.values()))
        path = self.scenario.tabulate(shares, flows, cases, applied)
        if admitted is not None:
            path["admitted"] = np.append(np.divide(admitted, self.agents), np.nan)
        return self.scenario.complete(path, self.solution)
