"""The Mesa model of SIR-Macro."""

from __future__ import annotations

import math
from statistics import fmean

import pandas as pd

from abm.agents import Person
from abm.macro.rules import Rules
from abm.town import Town
from abm.venues import reseat
from meanfield.errors import InputError
from meanfield.macro.equations import ByHealth, allocation_at
from meanfield.macro.paths import UTILITIES
from meanfield.macro.scenario import MAX_RATE
from meanfield.solution import CHANNELS, INFECTIONS

MOVES = {"IR": "recoveries", "ID": "deaths", "SR": "vaccinations"}


class MacroModel(Town):
    """A town that works, shops and falls ill, a week at a step, beside a solved equilibrium."""

    model_family = "macro"
    highest_containment = MAX_RATE

    @property
    def week(self) -> int:
        return int(self.now)

    def containment_by_policy(self, current: float) -> float:
        return self.rules.containment(self.week, self._shares(), current)

    def utility(self, consumption: float, hours: float) -> float:
        return self.rules.economy.utility(consumption, hours, math.log)

    def _prepare(self, agents: int) -> None:
        self.rules = Rules(self.solution, self.population, agents, self.streams)
        self.well_mixed = {"community"}
        self.typical_hours = ByHealth(1.0, 1.0, 1.0)
        self.records: list[dict[str, float]] = []
        self._flows: dict[str, float] = dict.fromkeys([*INFECTIONS, *MOVES.values()], 0)
        self._choices: list[float] = []

    def _begin_step(self) -> None:
        self.rules.begin(self.week)
        self._choices = self._choices or self._read_choices()
        if self.groups["I"]:
            self.population.reseat(self.streams.seating)
            for channel, seating in zip(self.venues, self.population.seatings, strict=True):
                if channel not in self.lasting:
                    reseat(self.seated, self.venues[channel], seating)

    def _advance(self) -> None:
        living = [person for person in self.seated if person.health != "D"]
        self._trade(living)
        if self.groups["I"]:
            self._spread()
        if self.week == self.rules.discoveries.vaccine:
            self.pending |= {p: "R" for p in self.groups["S"] if p.next_health == "S"}
        self._flows |= self._accounts(living)

    def _trade(self, living: list[Person]) -> None:
        if self._read_choices() != self._choices:
            raise InputError(
                "`hours`, `consumption` and `transfer` are chosen afresh each week, so setting "
                "them does nothing. Override `choose_hours` or `consume` of your `person_class`, "
                "or `pay_transfer` of your `government_class`."
            )
        containment = self.government.containment
        self.typical_hours = self.rules.hours(self.week, self._shares(), containment)
        for person in living:
            person.work()
        self.government.pay_transfer(living)
        for person in living:
            person.consume()

    def _spread(self) -> None:
        chances = self.rules.outcome_chances(self.week, self.prevalence)
        # Everyone is dealt their luck, needed or not, so that runs under other policies share it.
        draws = self.streams.contacts.random((len(CHANNELS) + 1, len(self.seated))).tolist()
        for person, luck in zip(self.seated, zip(*draws, strict=True), strict=True):
            person.luck, health = luck, person.health
            if health == "S":
                person.risk_infection()
            elif health == "I":
                person.recover_or_die(*chances)

    def _accounts(self, living: list[Person]) -> dict[str, float]:
        government = self.government
        consumption = math.fsum([person.consumption for person in living])
        accounts = {
            "consumption": consumption,
            "hours": math.fsum([person.hours for person in living]),
            "output": math.fsum([person.wages for person in living]),
            "containment": government.containment,
            "taxes": government.containment * consumption,
            "transfers": government.transfer * len(living),
        }
        # People value states that nobody is in yet, such as R in the first week.
        typical = allocation_at(self.typical_hours, government.transfer, government.containment)
        defaults = self.rules.economy.utilities(typical)
        for name, health, default in zip(UTILITIES, "SIR", defaults, strict=True):
            accounts[name] = fmean([person.utility for person in self.groups[health]] or [default])
        return accounts

    def _record(self, person: Person, health: str, by: Person | None, channel: str | None) -> None:
        if (move := person.health + health) == "SI":
            self._note_infection(person, by, channel or "community")
            self._flows[f"infections_{person.infected_in}"] += 1
        elif move in MOVES:
            self._flows[MOVES[move]] += 1
        else:
            raise InputError(
                f"SIR-Macro's record and welfare have no move from {person.health} to {health}, "
                "only from S to I or R, and from I to R or D. For others, `declare` a model."
            )

    def _end_step(self) -> None:
        self.records.append(self._flows)
        self._flows, self._choices = dict.fromkeys(self._flows, 0), self._read_choices()

    def _fold_late_moves(self) -> None:
        for name, count in self._flows.items():
            self.records[-1][name] += count
        self._flows = dict.fromkeys(self._flows, 0)

    def _path(self) -> pd.DataFrame:
        return self.rules.path(self.counts, self.records)

    def _shares(self) -> ByHealth:
        return ByHealth(*(len(self.groups[health]) / len(self.seated) for health in "SIR"))

    def _read_choices(self) -> list[float]:
        hours = [each.hours for each in self.seated]
        return [*hours, *[each.consumption for each in self.seated], self.government.transfer]
