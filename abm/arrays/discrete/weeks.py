"""SIR-Macro week by week on head counts. An engine says only how a week's events are drawn."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd

from abm.arrays.discrete.state import INFECTED, Events
from abm.population.people import Population
from abm.population.streams import Streams
from abm.rules.discrete import COUNTED, DiscreteRules
from meanfield.core.columns import CHANNELS
from meanfield.core.quantities import Floats
from meanfield.economy.equations import ByHealth, Conditions
from meanfield.economy.paths import COMPARTMENTS, accounts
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


class WeeklyModel(ABC):
    def __init__(self, solution: Solution, agents: int, seed: int = 0, run: int = 0) -> None:
        self.solution, self.streams = solution, Streams.of_run(seed, run)
        self.population = population = Population.draw(solution.scenario, agents, self.streams)
        self.rules = rules = DiscreteRules(solution, population, agents, self.streams)

        heads = np.zeros((len(COMPARTMENTS), len(rules.strata)), dtype=np.int64)
        heads[0] = population.grouping.heads
        for name, group, people in rules.start.placed:
            heads[[0, COMPARTMENTS.index(name)], group] += -len(people), len(people)
        self._activity = np.ones((2, len(CHANNELS), len(rules.strata)))
        """Of the susceptible and the infected, by channel and group."""
        self.week, self.counts = rules.start.row, [heads]
        self._weeks: list[tuple[Floats, Floats, Events]] = []

    def run(self) -> pd.DataFrame:
        while self.week < self.rules.scenario.weeks:
            self.step()
        counts = np.array(self.counts)
        conditions, outcomes, events = (
            np.swapaxes(each, 0, 1) for each in zip(*self._weeks, strict=True)
        )
        heads, now = ByHealth(*counts[:-1, :3].swapaxes(0, 1)), Conditions(*conditions)
        flows = accounts(self.rules.economy, heads, allocation_of(outcomes), now)
        return self.rules.path(counts, flows | dict(zip(COUNTED, events, strict=True)))

    def step(self) -> None:
        rules, week, heads = self.rules, self.week, self.counts[-1]
        infected, people = int(heads[INFECTED].sum()), heads[:3] / rules.agents
        conditions = rules.conditions(week, people, infected)
        hours = rules.hours(week, people, conditions)
        outcome = rules.environment.week.outcome(people, conditions, hours)

        events = np.zeros((len(COUNTED), len(rules.strata)), dtype=np.int64)
        if (doses := rules.protection(week, conditions)) is not None or infected:
            chances, fates = self._chances(conditions, outcome), rules.fates(week, outcome[DEATH])
            events = self._events(heads, chances, fates, doses)
        self.counts.append(heads + EFFECTS @ events)
        self._weeks.append((conditions, outcome, events))
        self.week += 1

    @abstractmethod
    def _events(
        self, heads: Events, chances: Floats, fates: Floats, doses: Floats | None
    ) -> Events:
        """`COUNTED` by group. `doses` is the chance that one protects someone who is spared."""

    def _chances(self, conditions: Floats, outcome: Floats) -> Floats:
        """By channel, group at risk and group of the case."""
        own, sick = activity = self._activity
        activity[:, 0], activity[:, 1] = outcome[CONSUMPTION][:2], outcome[HOURS][:2]
        exposure = self.rules.contact_chances(conditions) * own
        return exposure[:, :, None] * self.rules.strata.weights * sick[:, None]
