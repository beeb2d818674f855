"""The people and the government of both Mesa models."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from abm.mesa_model.members import GroupName, Member
from abm.mesa_model.venues import Membership, Venue
from meanfield.core.columns import CHANNELS
from meanfield.economy.equations import SICK_PRODUCTIVITY, affordable

if TYPE_CHECKING:
    from abm.mesa_model.continuous import CompartmentModel
    from abm.mesa_model.discrete import MacroModel
    from abm.mesa_model.town import Town

    class EitherModel(MacroModel, CompartmentModel):  # type: ignore[misc]
        """For type checkers. Each model calls only the methods that are written for it."""


class Person(Member):
    """A worker and shopper. Hours and consumption are 1 before the epidemic.

    After a step, they are those of the week just lived, while `health` is that of the coming one.
    """

    model: EitherModel
    shop = Membership("consumption")  # None for those who leave shopping to others
    workplace = Membership("work")  # None for those who work from home
    household = Membership("home")
    group = GroupName()  # None if the scenario has no groups

    def __init__(self, model: Town) -> None:
        super().__init__(model)
        self.infected_by: Person | None = None
        self.infected_in: str | None = None
        self.hours = self.wages = self.consumption = self.utility = 0.0
        self.luck: Sequence[float] = ()
        """Common random numbers. The last decides what happens, and the others with whom."""
        self.seat = 0
        """This person's place in `model.people`."""
        self._health, self._health_stage, self._group = "", "", 0
        self._seats: dict[str, Venue] = {}
        self._left: dict[str, Venue | None] = {}
        model.welcome(self)

    @property
    def health(self) -> str:
        return self._health

    @health.setter
    def health(self, health: str) -> None:
        self.model.move(self, health)

    @property
    def next_health(self) -> str:
        """Takes effect when the step ends, so the order in which people act does not matter."""
        return self.model.pending.get(self, self._health)

    @next_health.setter
    def next_health(self, health: str) -> None:
        self.model.pending[self] = health

    def attends(self, channel: str) -> bool:
        """Override this to keep someone away from shops, work, home or the community for a time."""
        return True

    # A week of SIR-Macro.

    def choose_hours(self) -> float:
        """Return the optimal or the planned hours. Override this for another behaviour."""
        hours, health = self.model.hours_by_group[self._group], self._health
        if health == "S":
            return float(hours.s)
        return float(hours.i if health == "I" else hours.r)

    def work(self) -> None:
        self.hours = hours = self.choose_hours()
        wage = self.model.productivity[self._group]
        self.wages = hours * wage * (SICK_PRODUCTIVITY if self._health == "I" else 1.0)

    def consume(self) -> None:
        transfer, tax, income = self.model.budgets[self._group]
        self.consumption = affordable(self.wages, transfer, tax)
        self.utility = self.model.utility(self.consumption * income, self.hours)
        self.utility += self.model.life_premiums[self._group]

    def risk_infection(self) -> None:
        """Draw whether this person is infected this week. The channels' risks add up, as in τ."""
        exposure, risk, draw = self.model.exposure, 0.0, self.luck[-1]
        shops, work, elsewhere = exposure.highest
        if draw >= shops * self.consumption + work * self.hours + elsewhere:
            return  # the draw is above any possible risk, as it is for most people
        for channel, activity in zip(CHANNELS, (self.consumption, self.hours, 1, 1), strict=True):
            before, risk = risk, risk + exposure.risk(self, channel) * activity
            if before <= draw < risk:
                self.next_health, self.infected_in = "I", channel
                self.infected_by = exposure.infector(self, channel, self.luck[0])
        exposure.capped[self._group] += risk > 1 + 1e-12

    def recover_or_die(self, recovery: float, death: float) -> None:
        if self.luck[-1] < recovery + death:
            self.next_health = "D" if self.luck[-1] < death else "R"

    # An event of a declared model.

    def make_contact(self) -> tuple[Person | None, str]:
        """Choose a channel and meet someone there. Override this for another behaviour."""
        number = self.model.pick(self.model.channel_rates, self.luck[-1])
        channel = CHANNELS[number]
        other = self._partner(channel, self.luck[number])
        return (other if other and self._meets(other, channel) else None), channel

    def _partner(self, channel: str, draw: float) -> Person | None:
        if channel in self.model.well_mixed:
            return self.model.seated[int(draw * len(self.model.seated))]
        venue = self._seats.get(channel)
        return venue.someone_other_than(self, draw) if venue else None

    def _meets(self, other: Person, channel: str) -> bool:
        return self._is_at(channel) and other._is_at(channel)

    # In both.

    def _is_at(self, channel: str) -> bool:
        venue = self._seats.get(channel)
        return channel not in self._left and (not venue or venue.open) and self.attends(channel)


class Government(Member):
    """Sets containment. In SIR-Macro that is a tax on consumption, all of which it hands back."""

    model: EitherModel
    lever: float | None = None
    """Set this to overrule the policy from now on, and to None to return to it."""

    def __init__(self, model: Town) -> None:
        super().__init__(model)
        self._containment: float = model.rules.controller.mean_containment
        self.transfer = 0.0
        self._paid = 0.0, [0.0] * len(model.rules.strata)  # the last transfer: mean, and by group

    @property
    def containment(self) -> float:
        return self._containment

    @containment.setter
    def containment(self, rate: float) -> None:
        self.lever = rate
        self.review()

    @property
    def containment_by_group(self) -> list[float]:
        """The containment rate of each group. A rate that is not the policy's applies to all."""
        controller = self.model.rules.controller
        if (
            controller.differs_by_group
            and self.lever is None
            and self._containment == controller.mean_containment
        ):
            return controller.effects.containment
        return [self._containment] * len(self.model.rules.strata)

    @property
    def transfer_by_group(self) -> list[float]:
        """The transfer to a person of each group. A `transfer` that you set applies to all."""
        mean, by_group = self._paid
        return by_group if self.transfer == mean else [self.transfer] * len(by_group)

    def choose_containment(self) -> float:
        """Return the policy's rate. Override this for a rule of your own."""
        return self.model.containment_by_policy(self._containment)

    def review(self) -> None:
        """Update containment: each week in SIR-Macro, and after each event in a declared model."""
        rate = self.choose_containment() if self.lever is None else self.lever
        if rate != self._containment:
            self._containment = self.model.checked_containment(rate)

    def pay_transfer(self, living: list[Person]) -> None:
        by_group = self.model.balancing_transfers(living)
        self.transfer = float(self.model.rules.strata.mean(np.array(by_group)))
        self._paid = self.transfer, by_group
