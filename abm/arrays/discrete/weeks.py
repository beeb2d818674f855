"""SIR-Macro week by week, on counts. An engine only says how a week's events are drawn."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd

from abm.arrays.discrete.state import DEAD, INFECTED, SUSCEPTIBLE, Events
from abm.population.people import SHOPS, WORKPLACES, Population
from abm.population.streams import Streams
from abm.rules.discrete import COUNTED, DiscreteRules, WeeklyRules
from meanfield.core.columns import CHANNELS
from meanfield.core.quantities import Floats, Ints
from meanfield.economy.equations import Allocation, ByHealth, Conditions
from meanfield.economy.paths import COMPARTMENTS, FLOWS, accounts, utilities
from meanfield.economy.week import CONSUMPTION, DEATH, HOURS, allocation_of
from meanfield.scenarios.base import Solution

# What each of a week's events does to S, I, R and D (rows). The columns are the infections in the
# four channels, recoveries, deaths, vaccinations, and the count of capped risks.
EFFECTS = np.array(
    [
        [-1, -1, -1, -1, 0, 0, -1, 0],
        [1, 1, 1, 1, -1, -1, 0, 0],
        [0, 0, 0, 0, 1, 0, 1, 0],
        [0, 0, 0, 0, 0, 1, 0, 0],
    ]
)


class Weeks(ABC):
    """One run, or many, that start in `week` from these `counts` by health and group."""

    def __init__(self, rules: WeeklyRules, counts: Ints, week: int) -> None:
        self._rules, self.week, self.counts = rules, week, [counts]
        self.records: list[tuple[Floats, Floats, Events]] = []
        """Each week's conditions, outcome and events."""
        self._activity = np.ones((2, *counts.shape[:-2], len(CHANNELS), counts.shape[-1]))
        """The activity of the susceptible and of the infected, each by channel and group."""

    def advance_to(self, row: int) -> None:
        while self.week < row:
            self.step()

    def step(self) -> None:
        rules, week, counts = self._rules, self.week, self.counts[-1]
        infected = counts[..., INFECTED, :].sum(axis=-1)
        people = counts[..., :DEAD, :] / rules.agents
        conditions = rules.conditions(week, people, infected, self._last_week)
        hours = rules.hours(week, people, conditions)
        outcome = rules.environment.week.outcome(people, conditions, hours)
        doses = rules.protection(week, conditions)
        if doses is not None or np.count_nonzero(infected):
            fates = rules.fates(week, outcome[..., DEATH, :])
            events = self._events(counts, self._chances(conditions, outcome), fates, doses)
        else:
            events = np.zeros((*counts.shape[:-2], len(COUNTED), counts.shape[-1]), dtype=np.int64)
        self.counts.append(counts + EFFECTS @ events)
        self.records.append((conditions, outcome, events))
        self.week += 1

    def flows(self, weeks: int) -> tuple[dict[str, Floats], Allocation]:
        """Return the flows of the last few weeks, in agents, and the allocation of those weeks.

        The week is the first axis.
        """
        counts, conditions, outcomes, events = (
            np.moveaxis(np.array(each), -2, 0)
            for each in (self.counts[-weeks - 1 : -1], *zip(*self.records[-weeks:], strict=True))
        )
        allocation = allocation_of(outcomes)
        flows = accounts(ByHealth(*counts[:DEAD]), allocation, Conditions(*conditions))
        return flows | dict(zip(COUNTED, events, strict=True)), allocation

    @abstractmethod
    def _events(
        self, counts: Events, chances: Floats, fates: Floats, doses: Floats | None
    ) -> Events:
        """Draw the week's events, with a row for each of `COUNTED` and a column for each group.

        `fates` are the chances of recovery and of death. `doses` is the chance that a susceptible
        person who escapes infection is protected by a vaccine.
        """

    def _last_week(self) -> dict[str, Floats]:
        return {name: values[0] / self._rules.agents for name, values in self.flows(1)[0].items()}

    def _chances(self, conditions: Floats, outcome: Floats) -> Floats:
        """Return the chance that a meeting infects, by channel, group at risk and case's group."""
        susceptible, infected = self._activity
        rows = outcome.swapaxes(0, -2)
        susceptible[..., SHOPS, :], infected[..., SHOPS, :], _ = rows[CONSUMPTION]
        susceptible[..., WORKPLACES, :], infected[..., WORKPLACES, :], _ = rows[HOURS]
        exposure = self._rules.contact_chances(conditions) * susceptible
        return exposure[..., None] * self._rules.strata.weights * infected[..., None, :]


class WeeklyModel(Weeks):
    """One run, whose people behave as in a solved equilibrium."""

    def __init__(self, solution: Solution, agents: int, seed: int = 0, run: int = 0) -> None:
        self.solution, self.streams = solution, Streams.of_run(seed, run)
        self.population = population = Population.draw(solution.scenario, agents, self.streams)
        self.rules = rules = DiscreteRules(solution, population, agents, self.streams)
        counts = np.zeros((len(COMPARTMENTS), len(rules.strata)), dtype=np.int64)
        counts[SUSCEPTIBLE] = population.grouping.sizes
        for name, group, people in rules.start.placed:
            counts[SUSCEPTIBLE, group] -= len(people)
            counts[COMPARTMENTS.index(name), group] += len(people)
        self.first_row = rules.start.row
        super().__init__(rules, counts, self.first_row)

    def run(self) -> pd.DataFrame:
        self.advance_to(self.rules.scenario.weeks)
        return self.path()

    def path(self) -> pd.DataFrame:
        if not self.records:
            return self.rules.path(self.counts, dict.fromkeys(FLOWS, ()))
        flows, allocation = self.flows(len(self.records))
        return self.rules.path(self.counts, flows | utilities(self.rules.economy, allocation))
