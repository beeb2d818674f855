"""The Mesa model of SIR-Macro."""

from __future__ import annotations

import math
from collections import Counter
from statistics import fmean

import pandas as pd

from abm.town import Town
from abm.venues import seat
from abm.weekly.agents import Government, Person
from abm.weekly.rules import Rules
from meanfield.macro.equations import ByHealth, allocation_at
from meanfield.macro.paths import COMPARTMENTS, UTILITIES
from meanfield.solution import CHANNELS, Solution


class MacroModel(Town):
    """A town that works, shops and falls ill, a week at a step, beside a solved equilibrium."""

    person_class = Person

    def __init__(self, solution: Solution, agents: int, seed: int = 0, run: int = 0) -> None:
        super().__init__(solution, agents, seed, run)
        self.rules = Rules(solution, self.population, agents, self.streams)
        self.government = Government(self)
        for health, numbers in self.rules.start.placed:
            for number in numbers:
                self.people[number].health = self.people[number].next_health = health
        self.week = self.rules.start.row
        self.typical_hours = ByHealth(1.0, 1.0, 1.0)
        self.counts = [self._census()]
        self.records: list[dict[str, float]] = []

    def path(self) -> pd.DataFrame:
        return self.rules.path(self.counts, self.records)

    def step(self) -> None:
        self.rules.begin(self.week)
        living = [person for person in self.people if person.health != "D"]
        shares = ByHealth(*(count / len(self.people) for count in self.counts[-1][:3]))
        self._trade(living, shares)
        if shares.i:
            self._spread(living, shares.i)
        if self.week == self.rules.discoveries.vaccine:
            for person in living:
                if person.next_health == "S":
                    person.next_health = "R"
        self.records.append(self._accounts(living) | self._changes(living))
        for person in living:
            person.health = person.next_health
        self.counts.append(self._census())
        self.week += 1
        self.running = self.week < self.rules.scenario.weeks

    def utility(self, consumption: float, hours: float) -> float:
        return self.rules.economy.utility(consumption, hours, math.log)

    def _trade(self, living: list[Person], shares: ByHealth) -> None:
        self.government.set_containment(shares)
        self.typical_hours = self.rules.hours(self.week, shares, self.government.containment)
        for person in living:
            person.work()
        self.government.pay_transfer(living)
        for person in living:
            person.consume()

    def _spread(self, living: list[Person], prevalence: float) -> None:
        self.population.reseat(self.streams.seating)
        for kind, venues in enumerate(self.venues):
            if not self.population.persistent[kind]:
                seat(self.people, venues, self.population.seatings[kind])
        chances = self.rules.outcome_chances(self.week, prevalence)
        for person in living:
            if person.health == "S":
                person.risk_infection()
            elif person.health == "I":
                person.recover_or_die(*chances)

    def _accounts(self, living: list[Person]) -> dict[str, float]:
        government = self.government
        consumption = math.fsum(person.consumption for person in living)
        accounts = {
            "consumption": consumption,
            "hours": math.fsum(person.hours for person in living),
            "output": math.fsum(person.wages for person in living),
            "containment": government.containment,
            "taxes": government.containment * consumption,
            "transfers": government.transfer * len(living),
        }
        # People value states that nobody is in yet, such as R in the first week.
        typical = allocation_at(self.typical_hours, government.transfer, government.containment)
        defaults = self.rules.economy.utilities(typical)
        for name, health, default in zip(UTILITIES, "SIR", defaults, strict=True):
            accounts[name] = fmean([p.utility for p in living if p.health == health] or [default])
        return accounts

    def _changes(self, living: list[Person]) -> dict[str, float]:
        changed = [person for person in living if person.next_health != person.health]
        moves = Counter(person.health + person.next_health for person in changed)
        places = Counter(person.infected_in for person in changed if person.next_health == "I")
        return {
            **{f"infections_{channel}": places[channel] for channel in CHANNELS},
            "recoveries": moves["IR"],
            "deaths": moves["ID"],
            "vaccinations": moves["SR"],
        }

    def _census(self) -> tuple[int, ...]:
        heads = Counter(person.health for person in self.people)
        return tuple(heads[health] for health in COMPARTMENTS)
