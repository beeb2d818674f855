"""The Mesa model of SIR-Macro."""

from __future__ import annotations

import math
from functools import cached_property
from operator import attrgetter
from statistics import fmean

import numpy as np
import pandas as pd

from abm.mesa_model.agents import Person
from abm.mesa_model.exposure import Exposure
from abm.mesa_model.town import Town
from abm.mesa_model.venues import VenueAssigner
from abm.rules.discrete import COUNTED, DiscreteRules
from meanfield.core.errors import InputError
from meanfield.core.quantities import Floats
from meanfield.economy.equations import (
    ROW,
    ByHealth,
    Conditions,
    affordable,
    allocation_at,
)
from meanfield.economy.paths import CAPPED, FLOWS, UTILITIES
from meanfield.scenarios.base import Solution
from meanfield.scenarios.macro import MAX_RATE, MacroScenario

MOVES = {"IR": "recoveries", "ID": "deaths", "SR": "vaccinations"}


class MacroModel(Town):
    """A town that works, shops and falls ill, one week a step, following a solved equilibrium."""

    rules: DiscreteRules
    solution: Solution[MacroScenario]
    discrete_time = True
    highest_containment = MAX_RATE

    @property
    def week(self) -> int:
        return int(self.now)

    @property
    def typical_hours(self) -> ByHealth:
        """This week's hours in each state of health, on average over the groups."""
        return ByHealth(*self.rules.strata.mean(np.transpose(self.hours_by_group)).tolist())

    def containment_by_policy(self, current: float = 0.0) -> float:
        infected = len(self.groups["I"])
        self._conditions = self.rules.conditions(
            self.week, self._shares(), infected, self._last_week
        )
        return self.rules.controller.mean_containment

    def utility(self, consumption: float, hours: float) -> float:
        """Return a week's utility. `consumption` is measured in weeks of the mean income."""
        return self._utility_level + math.log(consumption) - hours * hours / 2

    def balancing_transfers(self, living: list[Person]) -> list[float]:
        """Return the transfer to a person of each group that hands back all of this week's tax."""
        group_of, groups = [person._group for person in living], len(self.rules.strata)
        produced = np.bincount(group_of, [person.wages for person in living], groups)
        counts, now = np.bincount(group_of, minlength=groups), Conditions(*self._conditions)
        return self.rules.economy.balancing_transfer(produced, counts, now).tolist()

    @cached_property
    def _venue_assigners(self) -> dict[str, VenueAssigner]:
        return {
            channel: VenueAssigner(self.seated, venues) for channel, venues in self.venues.items()
        }

    def _prepare(self, agents: int) -> None:
        self.rules = DiscreteRules(self.solution, self.population, agents, self.streams)
        self.well_mixed = {"community"}
        self.hours_by_group = [ByHealth._make([1.0, 1.0, 1.0])] * len(self.rules.strata)
        self.productivity = [1.0] * len(self.rules.strata)
        self.incomes = self.rules.economy.incomes.tolist()
        self.budgets = [(0.0, 0.0, income) for income in self.incomes]
        """By group: this week's transfer and tax, and the relative income."""
        premiums = self.rules.economy.life_premium
        mean_premium = float(self.rules.strata.mean(premiums))
        self._utility_level = self.rules.economy.log_income + mean_premium
        self.life_premiums = (premiums - mean_premium).tolist()
        """By group, what its value of life adds to the `utility` of the average person."""
        self.records: list[dict[str, Floats]] = []
        self._flows = self._no_flows()
        self._choices: list[float] = []

    def _begin_step(self) -> None:
        self._choices = self._choices or self._read_choices()
        if self.groups["I"]:
            self.population.reseat(self.streams.seating)
            for channel, seating in zip(self.venues, self.population.seatings, strict=True):
                if channel not in self.lasting:
                    self._venue_assigners[channel].reseat(seating)

    def _advance(self) -> None:
        living = [person for person in self.seated if person._health != "D"]
        self._trade(living)
        if self.groups["I"]:
            self._spread()
        if (chances := self.rules.protection(self.week, self._conditions)) is not None:
            draws = self.streams.discovery.random(len(self.seated)).tolist()
            spared = (p for p in self.groups["S"] if p.next_health == "S")
            self.pending |= {p: "R" for p in spared if draws[p.seat] < chances[p._group]}
        self._flows |= self._accounts(living)

    def _trade(self, living: list[Person]) -> None:
        if self._read_choices() != self._choices:
            raise InputError(
                "`hours`, `consumption` and `transfer` are chosen afresh each week, so setting "
                "them does nothing. Override `choose_hours` or `consume` of your `person_class`, "
                "or `pay_transfer` of your `government_class`."
            )
        self.containment_by_policy()  # the other interventions apply, whoever sets containment
        self._conditions[ROW.containment] = self.government.containment_by_group
        hours = self.rules.hours(self.week, self._shares(), self._conditions)
        self.hours_by_group = [*map(ByHealth._make, hours.T.tolist())]
        self.productivity = self._conditions[ROW.productivity].tolist()
        for person in living:
            person.work()
        government = self.government
        government.pay_transfer(living)
        terms = government.transfer_by_group, government.containment_by_group, self.incomes
        self.budgets = [*zip(*terms, strict=True)]
        for person in living:
            person.consume()
        if self.person_class.consume is not Person.consume:
            self._revalue(living)

    def _revalue(self, living: list[Person]) -> None:
        """Update utility where a subclass has changed consumption but has not set utility too."""
        for person in living:
            transfer, tax, income = self.budgets[person._group]
            usual = affordable(person.wages, transfer, tax)
            is_changed = person.consumption != usual and min(person.consumption, usual) > 0
            premium = self.life_premiums[person._group]
            if (
                is_changed
                and person.utility == self.utility(usual * income, person.hours) + premium
            ):
                person.utility = self.utility(person.consumption * income, person.hours) + premium

    def _spread(self) -> None:
        rules = self.rules
        _, infected, _ = self._shares()
        fates = rules.fates(self.week, Conditions(*self._conditions).death(infected)).T.tolist()
        self.exposure = Exposure(self, rules.contact_chances(self._conditions))
        # Everyone gets draws, needed or not, so that paired runs have common random numbers.
        draws = self.streams.contacts.random((2, len(self.seated))).tolist()
        for person, luck in zip(self.seated, zip(*draws, strict=True), strict=True):
            person.luck, health = luck, person._health
            if health == "S":
                person.risk_infection()
            elif health == "I":
                person.recover_or_die(*fates[person._group])
        self._flows[CAPPED] += self.exposure.capped

    def _accounts(self, living: list[Person]) -> dict[str, Floats]:
        government, now = self.government, Conditions(*self._conditions)
        members: list[list[Person]] = [[] for _ in self.incomes]
        for person in living:
            members[person._group].append(person)

        def totals(name: str) -> Floats:
            return np.array([math.fsum(map(attrgetter(name), group)) for group in members])

        consumption, transfers = totals("consumption"), np.array(government.transfer_by_group)
        accounts = {
            "consumption": consumption,
            "hours": totals("hours"),
            "output": totals("wages"),
            "containment": now.containment,
            "taxes": now.containment * consumption,
            "transfers": transfers * [*map(len, members)],
        }
        # People value states that nobody is in yet, such as R in the first week.
        typical = allocation_at(ByHealth(*np.transpose(self.hours_by_group)), transfers, now)
        for name, health, usual in zip(
            UTILITIES, "SIR", self.rules.economy.utilities(typical), strict=True
        ):
            cells = zip(self.rules.strata.columns(health), usual, strict=True)
            utilities = ([p.utility for p in self.cells[cell]] or [own] for cell, own in cells)
            accounts[name] = np.array([fmean(each) for each in utilities])
        return accounts

    def _record(self, person: Person, health: str, by: Person | None, channel: str | None) -> None:
        if (move := person.health + health) == "SI":
            self._note_infection(person, by, channel or "community")
            self._flows[f"infections_{person.infected_in}"][person._group] += 1
        elif move in MOVES:
            self._flows[MOVES[move]][person._group] += 1
        else:
            raise InputError(
                f"SIR-Macro's record and welfare have no move from {person.health} to {health}, "
                "only from S to I or R, and from I to R or D. For others, `declare` a model."
            )

    def _end_step(self) -> None:
        self.records.append(self._flows)
        self._flows, self._choices = self._no_flows(), self._read_choices()

    def _fold_late_moves(self) -> None:
        for name, count in self._flows.items():
            self.records[-1][name] += count
        self._flows = self._no_flows()

    def _path(self) -> pd.DataFrame:
        return self.rules.path(self.counts, {n: [week[n] for week in self.records] for n in FLOWS})

    def _last_week(self) -> dict[str, Floats]:
        return {name: counts / self.rules.agents for name, counts in self.records[-1].items()}

    def _no_flows(self) -> dict[str, Floats]:
        return {name: np.zeros(len(self.rules.strata)) for name in COUNTED}

    def _shares(self) -> Floats:
        """Return the shares of S, I and R, by group."""
        return np.reshape(self._census(), (len(self.compartments), -1))[:3] / len(self.seated)

    def _read_choices(self) -> list[float]:
        hours = [each.hours for each in self.seated]
        return [*hours, *[each.consumption for each in self.seated], self.government.transfer]
