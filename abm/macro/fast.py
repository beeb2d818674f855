"""The `fast` engine for SIR-Macro: one byte of health a person, and a list of the infected."""

from __future__ import annotations

import numpy as np
import pandas as pd

from abm.macro.kernels import INFECTED, RECOVERED, SUSCEPTIBLE, Scratch, advance
from abm.macro.luck import weekly_keys
from abm.macro.rules import Rules
from abm.population import Population
from abm.streams import Streams
from meanfield.macro.equations import Allocation, ByHealth, activity, settle
from meanfield.macro.paths import COMPARTMENTS, accounts
from meanfield.solution import INFECTIONS, Solution


class FastMacroModel:
    """The people and the law of `MacroModel`, in arrays."""

    def __init__(self, solution: Solution, agents: int, seed: int = 0, run: int = 0) -> None:
        self.streams = Streams.of_run(seed, run)
        self.population = Population.draw(solution.scenario, agents, self.streams)
        self.rules = Rules(solution, self.population, agents, self.streams)

        self.health = np.zeros(agents, dtype=np.uint8)
        self.cases = np.empty(agents, dtype=np.uint32)  # memory is only taken as it fills
        heads = [0, 0, 0, 0]
        for name, people in self.rules.start.placed:
            health = COMPARTMENTS.index(name)
            self.health[people] = health
            if health == INFECTED:
                self.cases[heads[health] : heads[health] + len(people)] = people
            heads[health] += len(people)
        self.scratch = Scratch.for_seatings(self.population.seatings, agents)

        self.week, self.containment = self.rules.start.row, self.rules.start.containment
        self.counts = [(agents - sum(heads), *heads[1:])]
        self.records: list[dict[str, float]] = []

    def run(self) -> pd.DataFrame:
        while self.week < self.rules.scenario.weeks:
            self.step()
        return self.rules.path(self.counts, self.records)

    def step(self) -> None:
        week, agents = self.week, len(self.health)
        self.rules.begin(week)
        s, i, r, d = self.counts[-1]
        heads, shares = ByHealth(s, i, r), ByHealth(s / agents, i / agents, r / agents)
        self.containment = self.rules.containment(week, shares, self.containment)
        choice = settle(heads, self.rules.hours(week, shares, self.containment), self.containment)

        infections, recoveries, deaths = self._spread(week, choice, i) if i else ([0] * 4, 0, 0)
        s -= sum(infections)
        i += sum(infections) - recoveries - deaths
        vaccinations = 0
        if week == self.rules.discoveries.vaccine:
            self.health[self.health == SUSCEPTIBLE] = RECOVERED
            vaccinations, s = s, 0

        self.counts.append((s, i, r + recoveries + vaccinations, d + deaths))
        self.records.append(
            {
                **dict(zip(INFECTIONS, infections, strict=True)),
                "recoveries": recoveries,
                "deaths": deaths,
                "vaccinations": vaccinations,
                **accounts(self.rules.economy, heads, choice),
            }
        )
        self.week += 1

    def _spread(self, week: int, choice: Allocation, infected: int) -> tuple[list[int], int, int]:
        rules, population = self.rules, self.population
        chances = np.multiply(rules.pi, activity(choice))
        population.reseat(self.streams.seating)
        infections = np.zeros(len(INFECTIONS), dtype=np.int64)
        recoveries, deaths = advance(
            self.health,
            self.cases,
            infected,
            population.seatings,
            self.scratch,
            chances,
            *rules.outcome_chances(week, infected / len(self.health)),
            weekly_keys(self.streams.contacts),
            infections,
        )
        return infections.tolist(), recoveries, deaths
