"""SIR-Macro week by week on head counts. An engine says only how a week's events are drawn."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from abm.arrays.discrete.state import INFECTED, Events
from abm.population.people import Population
from abm.population.streams import Streams
from abm.rules.discrete import COUNTED, DiscreteRules, WeeklyRules
from meanfield.core.columns import CHANNELS
from meanfield.core.quantities import Floats, Ints
from meanfield.economy.equations import Allocation, ByHealth, Conditions
from meanfield.economy.paths import COMPARTMENTS, FLOWS, accounts, utilities
from meanfield.economy.week import CONSUMPTION, DEATH, HOURS, allocation_of
from meanfield.scenarios.base import Solution

# What each of a week's events (columns) does to S, I, R and D.
EFFECTS = np.array(
    [
        [-1, -1, -1, -1, 0, 0, -1, 0],
        [1, 1, 1, 1, -1, -1, 0, 0],
        [0] * 4 + [1, 0, 1, 0],
        [0] * 5 + [1, 0, 0],
    ]
)


class Weeks(ABC):
    """One run, or many, from these `heads` by health and group in this week."""

    def __init__(self, rules: WeeklyRules, heads: Ints, week: int) -> None:
        self._rules, self.week, self.counts = rules, week, [heads]
        self.records: list[tuple[Floats, Floats, Events]] = []
        """Each week's conditions, outcome and events."""
        self._activity = np.ones((2, *heads.shape[:-2], len(CHANNELS), heads.shape[-1]))
        """That of the susceptible and that of the infected, by channel and group."""

    def advance_to(self, row: int) -> None:
        while self.week < row:
            self.step()

    def step(self) -> None:
        rules, week, heads = self._rules, self.week, self.counts[-1]
        infected, people = heads[..., INFECTED, :].sum(axis=-1), heads[..., :3, :] / rules.agents
        conditions = rules.conditions(week, people, infected, self._last_week)
        hours = rules.hours(week, people, conditions)
        outcome = rules.environment.week.outcome(people, conditions, hours)
        doses = rules.protection(week, conditions)
        if doses is not None or np.count_nonzero(infected):
            fates = rules.fates(week, outcome[..., DEATH, :])
            events = self._events(heads, self._chances(conditions, outcome), fates, doses)
        else:
            events = np.zeros((*heads.shape[:-2], len(COUNTED), heads.shape[-1]), dtype=np.int64)
        self.counts.append(heads + EFFECTS @ events)
        self.records.append((conditions, outcome, events))
        self.week += 1

    def flows(self, weeks: int) -> tuple[dict[str, Any], Allocation]:
        """The flows of the last few weeks in heads, and their allocation.

        The week is the first axis.
        """
        heads, conditions, outcomes, events = (
            np.moveaxis(np.array(each), -2, 0)
            for each in (self.counts[-weeks - 1 : -1], *zip(*self.records[-weeks:], strict=True))
        )
        lived = allocation_of(outcomes)
        flows = accounts(ByHealth(*heads[:3]), lived, Conditions(*conditions))
        return flows | dict(zip(COUNTED, events, strict=True)), lived

    @abstractmethod
    def _events(
        self, heads: Events, chances: Floats, fates: Floats, doses: Floats | None
    ) -> Events:
        """`COUNTED` by group. `doses` is the chance that one protects someone who is spared."""

    def _last_week(self) -> dict[str, Floats]:
        return {name: values[0] / self._rules.agents for name, values in self.flows(1)[0].items()}

    def _chances(self, conditions: Floats, outcome: Floats) -> Floats:
        """The chances of infection by channel, group at risk and group of the case."""
        own, sick = self._activity
        rows = outcome.swapaxes(0, -2)
        own[..., 0, :], sick[..., 0, :], _ = rows[CONSUMPTION]
        own[..., 1, :], sick[..., 1, :], _ = rows[HOURS]
        exposure = self._rules.contact_chances(conditions) * own
        return exposure[..., None] * self._rules.strata.weights * sick[..., None, :]


class WeeklyModel(Weeks):
    """One run beside a solution."""

    def __init__(self, solution: Solution, agents: int, seed: int = 0, run: int = 0) -> None:
        self.solution, self.streams = solution, Streams.of_run(seed, run)
        self.population = population = Population.draw(solution.scenario, agents, self.streams)
        self.rules = rules = DiscreteRules(solution, population, agents, self.streams)
        heads = np.zeros((len(COMPARTMENTS), len(rules.strata)), dtype=np.int64)
        heads[0] = population.grouping.heads
        for name, group, people in rules.start.placed:
            heads[[0, COMPARTMENTS.index(name)], group] += -len(people), len(people)
        self.first_row = rules.start.row
        super().__init__(rules, heads, self.first_row)

    def run(self) -> pd.DataFrame:
        self.advance_to(self.rules.scenario.weeks)
        return self.path()

    def path(self) -> pd.DataFrame:
        if not self.records:
            return self.rules.path(self.counts, dict.fromkeys(FLOWS, ()))
        flows, lived = self.flows(len(self.records))
        return self.rules.path(self.counts, flows | utilities(self.rules.economy, lived))
