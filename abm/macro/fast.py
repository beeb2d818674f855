"""The `fast` engine for SIR-Macro: one byte of health a person, and a list of the infected."""

from __future__ import annotations

import numpy as np
import pandas as pd

from abm.isolation import Isolation
from abm.luck import OUTCOME, weekly_keys
from abm.macro import kernels
from abm.macro.kernels import HEALTH, INFECTED
from abm.macro.rules import COUNTED, Rules
from abm.population import HOMES, WORKPLACES, Population
from abm.streams import Streams
from meanfield.macro.equations import ByHealth, Conditions
from meanfield.macro.paths import COMPARTMENTS, accounts
from meanfield.macro.week import CONSUMPTION, DEATH, HOURS, allocation_of
from meanfield.quantities import Floats
from meanfield.solution import Solution

# What each of a week's events (columns) does to S, I, R and D.
EFFECTS = np.array(
    [
        [-1, -1, -1, -1, 0, 0, -1, 0],
        [1, 1, 1, 1, -1, -1, 0, 0],
        [0] * 4 + [1, 0, 1, 0],
        [0] * 5 + [1, 0, 0],
    ]
)
CROWDED = 0.5
"""Of the highest weekly chances at home and at work together."""


class FastMacroModel:
    """The people and the law of `MacroModel`, in arrays."""

    def __init__(self, solution: Solution, agents: int, seed: int = 0, run: int = 0) -> None:
        self.solution, self.streams = solution, Streams.of_run(seed, run)
        self.population = population = Population.draw(solution.scenario, agents, self.streams)
        self.rules = rules = Rules(solution, population, agents, self.streams)

        heads = np.zeros((len(COMPARTMENTS), len(rules.strata)), dtype=np.int64)
        heads[0] = population.grouping.heads
        state = population.grouping.labels(agents, HEALTH + 1)
        chances = rules.contact_chances(rules.setting.free().max(axis=0))
        highest = (chances[..., None] * rules.strata.weights).max(axis=(1, 2))
        self.crowded = bool(highest[HOMES] + highest[WORKPLACES] > CROWDED)
        self.town = kernels.Town.of(state, population.seatings, len(rules.strata), self.crowded)
        for name, group, people in rules.start.placed:
            health, listed = COMPARTMENTS.index(name), heads[INFECTED].sum()
            state[people] += health
            if health == INFECTED:
                self.town.infected[listed : listed + len(people)] = people
            heads[[0, health], group] += -len(people), len(people)

        infectious = (np.arange(256) & HEALTH == INFECTED).astype(np.int64)
        self.isolation = Isolation(0.0, 0.0, population.luck, infectious)
        self._activity = np.ones((2, *chances.shape))
        """Of the susceptible and the infected, by channel and group."""
        self.week, self.counts = rules.start.row, [heads]
        self._weeks: list[tuple[Floats, Floats, kernels.Events]] = []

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
        outcome = rules.setting.week.outcome(people, conditions, hours)

        events = np.zeros((len(COUNTED), len(rules.strata)), dtype=np.int64)
        protection = rules.protection(week, conditions)
        if infected or protection is not None:
            keys = weekly_keys(self.streams.contacts)
        if infected:
            self.population.reseat(self.streams.seating)
            isolation = self.isolation.under(rules.steering)
            chances, fates = self._chances(conditions, outcome), rules.fates(week, outcome[DEATH])
            kernels.advance(self.town, infected, chances, fates, isolation, keys, events)
        if protection is not None:
            kernels.protect(self.town.state, protection, keys[OUTCOME], events)
        self.counts.append(heads + EFFECTS @ events)
        self._weeks.append((conditions, outcome, events))
        self.week += 1

    def _chances(self, conditions: Floats, outcome: Floats) -> Floats:
        """By channel, group at risk and group of the case."""
        own, sick = activity = self._activity
        activity[:, 0], activity[:, 1] = outcome[CONSUMPTION][:2], outcome[HOURS][:2]
        exposure = self.rules.contact_chances(conditions) * own
        return exposure[:, :, None] * self.rules.strata.weights * sick[:, None]
