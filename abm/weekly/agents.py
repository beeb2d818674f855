"""The people and the government of the SIR-Macro Mesa model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import mesa

from meanfield.macro.equations import SICK_PRODUCTIVITY, ByHealth, affordable, balancing_transfer

if TYPE_CHECKING:
    from abm.venues import Venue
    from abm.weekly.model import MacroModel


class Person(mesa.Agent):
    """A worker and shopper. Hours and consumption are 1 before the epidemic.

    After a step, they are those of the week just lived, while `health` is that of the coming one.
    """

    model: MacroModel

    def __init__(self, model: MacroModel) -> None:
        super().__init__(model)
        self.health = "S"
        self.next_health = "S"
        self.infected_in: str | None = None
        self.household: Venue | None = None
        self.workplace: Venue | None = None  # stays None for those who work from home
        self.shop: Venue | None = None  # stays None for those who leave shopping to others
        self.hours = self.wages = self.consumption = self.utility = 0.0

    def choose_hours(self) -> float:
        """The first-order conditions, or the plan. Override this for another behaviour."""
        hours = self.model.typical_hours
        return hours.s if self.health == "S" else hours.i if self.health == "I" else hours.r

    def work(self) -> None:
        self.hours = self.choose_hours()
        self.wages = self.hours * (SICK_PRODUCTIVITY if self.health == "I" else 1.0)

    def consume(self) -> None:
        government = self.model.government
        self.consumption = affordable(self.wages, government.transfer, government.containment)
        self.utility = self.model.utility(self.consumption, self.hours)

    def risk_infection(self) -> None:
        """Meet one person in each place. The risks of these meetings add up, as they do in τ."""
        pi_consumption, pi_work, pi_home, pi_community = self.model.rules.pi
        risks = {}
        if other := self._meets_case(self.shop):
            risks["consumption"] = pi_consumption * self.consumption * other.consumption
        if other := self._meets_case(self.workplace):
            risks["work"] = pi_work * self.hours * other.hours
        if self._meets_case(self.household):
            risks["home"] = pi_home
        if self.random.choice(self.model.people).health == "I":
            risks["community"] = pi_community
        if risks and self.random.random() < sum(risks.values()):
            self.next_health = "I"
            (self.infected_in,) = self.random.choices(list(risks), list(risks.values()))

    def recover_or_die(self, recovery: float, death: float) -> None:
        draw = self.random.random()
        if draw < recovery + death:
            self.next_health = "D" if draw < death else "R"

    def _meets_case(self, venue: Venue | None) -> Person | None:
        other = venue.someone_other_than(self) if venue else None
        return other if other and other.health == "I" else None


class Government(mesa.Agent):
    """Taxes consumption to contain the epidemic, and hands all of the revenue back."""

    model: MacroModel

    def __init__(self, model: MacroModel) -> None:
        super().__init__(model)
        self.containment = model.rules.start.containment
        self.transfer = 0.0
        self.lever: float | None = None
        """Set this to overrule the policy from the next step on."""

    def set_containment(self, shares: ByHealth) -> None:
        by_policy = self.model.rules.containment(self.model.week, shares, self.containment)
        self.containment = by_policy if self.lever is None else self.lever

    def pay_transfer(self, living: list[Person]) -> None:
        output = sum(person.wages for person in living)
        self.transfer = balancing_transfer(output, len(living), self.containment) if living else 0.0
