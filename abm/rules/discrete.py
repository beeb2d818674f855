"""What both weekly engines share: how hours are chosen, discoveries, and the weekly record."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from abm.population.initial_state import Start
from abm.population.people import Population
from abm.population.streams import Streams
from meanfield.core.quantities import Floats
from meanfield.economy.conditions import Measures
from meanfield.economy.equations import PROTECTION
from meanfield.economy.paths import CAPPED, COMPARTMENTS, EVENTS, FLOWS, UTILITIES, path_table
from meanfield.scenarios.base import Solution
from meanfield.scenarios.behaviour import Behaviour
from meanfield.scenarios.macro import MacroScenario

COUNTED = (*EVENTS, CAPPED)


@dataclass
class Discoveries:
    """The week at whose end each is found: infinity if never."""

    vaccine: float = np.inf
    treatment: float = np.inf

    @classmethod
    def draw(cls, scenario: MacroScenario, rng: np.random.Generator) -> Discoveries:
        if scenario.discovery == "never":
            return cls()
        rates = scenario.vaccine_rate, scenario.treatment_rate
        return cls(*(rng.geometric(rate) - 1 if rate else np.inf for rate in rates))


class DiscreteRules:
    """Decisions that follow from the equilibrium and from the shares of people in each state."""

    def __init__(
        self,
        solution: Solution[MacroScenario],
        population: Population,
        agents: int,
        streams: Streams,
    ) -> None:
        self.scenario, self.agents = solution.scenario, agents
        self.environment, self.economy = self.scenario.environment, self.scenario.economy
        self.discoveries = Discoveries.draw(self.scenario, streams.discovery)
        self.behaviour = Behaviour(solution)
        self.measures = Measures(self.scenario, solution.policy, by_agents=True)
        self.controller, self.strata = self.measures.controller, self.measures.controller.strata
        on_curve = min(self.discoveries.vaccine, self.discoveries.treatment)
        self.start = Start.draw(solution, population.grouping, streams, latest=on_curve)
        if handover := self.start.handover:
            self.measures.resume(handover.curve.path, handover.row)
        self._weights = np.c_[[*population.channel_weights(solution)]]
        self._all_clear = False

    def conditions(self, week: int, people: Floats, infected: int) -> Floats:
        """Policies, plans and fear lapse once nobody can die; but not on the papers' path."""
        self._all_clear = self.scenario.lift == "when_clear" and not infected
        if self.scenario.discovery == "random":
            self._all_clear = week > self.discoveries.treatment or not (
                infected and people[0].any()
            )
        return self.measures(week, infected / self.agents, self._all_clear)

    def hours(self, week: int, people: Floats, conditions: Floats) -> Floats:
        """Under the last `conditions`, or a government's changes to them."""
        if self._all_clear:
            return self.environment.week.hours(people, conditions, 0.0)
        return self.behaviour.hours(week, people, self.measures.isolating(conditions))

    def contact_chances(self, conditions: Floats) -> Floats:
        """π by channel and group, for those who attend the channel's venues."""
        return conditions[: len(self._weights)] * self._weights

    def fates(self, week: int, death: Floats) -> Floats:
        """By group, a case's chances of recovering and of dying this week."""
        if week >= self.discoveries.treatment:
            return np.outer([1.0, 0.0], np.ones(len(death)))
        return np.array([self.economy.recovery, np.minimum(death, 1 - self.economy.recovery)])

    def protection(self, week: int, conditions: Floats) -> Floats | None:
        """By group, the chance that someone who stays susceptible joins R, or None."""
        if week == self.discoveries.vaccine:
            return np.ones(len(self.strata))
        return (
            conditions[PROTECTION]
            if self.controller.dosing and conditions[PROTECTION].any()
            else None
        )

    def path(self, counts: Any, flows: Mapping[str, Any]) -> pd.DataFrame:
        """Head counts (S, I, R, D) and weekly totals since the start, by group, as a path."""
        groups, row = len(self.strata), self.start.row
        heads = np.reshape(counts, (-1, len(COMPARTMENTS), groups)).swapaxes(0, 1)
        parts = dict(zip(COMPARTMENTS, heads / self.agents, strict=True))
        for name in FLOWS:
            divisor = 1 if name in ("containment", *UTILITIES) else self.agents
            parts[name] = np.reshape(flows[name], (-1, groups)) / divisor
        whole = {name: np.vstack([np.zeros((row, groups)), own]) for name, own in parts.items()}
        levers = self.measures.columns(row + heads.shape[1] - 1)
        return self.start.joined(path_table(self.economy, self.strata, whole, levers))
