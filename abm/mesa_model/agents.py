"""The people of both Mesa models."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from abm.mesa_model.members import GroupOrPlace, Member
from abm.mesa_model.prospects import Prospects, flow_at
from abm.mesa_model.venues import Membership, Venue
from meanfield.core.columns import CHANNELS
from meanfield.economy.households import affordable

if TYPE_CHECKING:
    from abm.mesa_model.continuous import CompartmentModel
    from abm.mesa_model.discrete import MacroModel
    from abm.mesa_model.town import Town

    class EitherModel(MacroModel, CompartmentModel):  # type: ignore[misc]
        """For type checkers. Each model calls only the methods that are written for it."""


class Person(Member):
    """A worker and shopper. Hours and consumption are 1 before the epidemic.

    After a step, they are those of the step just lived, while `health` is that of the coming one.
    """

    model: EitherModel
    shop = Membership("consumption")  # None for those who leave shopping to others
    workplace = Membership("work")  # None for those who work from home
    household = Membership("home")
    group = GroupOrPlace()  # None if the scenario has no groups
    place = GroupOrPlace()  # None if it has no places

    def __init__(self, model: Town) -> None:
        super().__init__(model)
        self.infected_by: Person | None = None
        self.infected_in: str | None = None
        self.hours = self.wages = self.consumption = self.utility = 0.0
        self.luck: Sequence[float] = ()
        """Common random numbers. The last decides what happens, and the others with whom."""
        self.seat = 0
        """This person's place in `model.people`."""
        self._health, self._health_stage, self._group, self._place = "", "", 0, 0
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

    # A step of an economy, such as a week of SIR-Macro.

    @property
    def information_class(self) -> tuple[str, ...]:
        """The compartments that this person may be in, for all that they know themselves."""
        return self.model.information_classes.get(self._health, (self._health,))

    def choose_hours(self) -> float:
        """Return the best hours for this person's class. Override this for another behaviour."""
        return self.model.hours_by_group[self._group][self.model.class_of[self._health_stage]]

    def work(self) -> None:
        self.hours = self.choose_hours()
        wage = self.model.wages_by_group[self._group][self.model.class_of[self._health_stage]]
        self.wages = self.hours * wage

    def consume(self) -> None:
        transfer, tax = self.model.budgets[self._group]
        self.consumption = affordable(self.wages, transfer, tax)
        self.utility = self.model.utility(self.consumption, self.hours, self._group)

    def risk_infection(self) -> None:
        """Draw whether this person is infected now. The channels' risks add up, as in τ."""
        exposure, ahead, draw = self.model.exposure, self._prospects, self.luck[-1]
        shops, work, elsewhere = exposure.highest
        risk, most = ahead.death + ahead.recovery, 1 - ahead.progress
        if draw >= risk + shops * self.consumption + work * self.hours + elsewhere:
            return  # the draw is above any possible risk, as it is for most people
        for channel, activity in zip(CHANNELS, (self.consumption, self.hours, 1, 1), strict=True):
            for infection in ahead.infections:
                before, risk = risk, risk + exposure.risk(self, channel, infection) * activity
                if before <= draw < min(risk, most):
                    self.model.send(self, infection)
                    self.infected_in = channel
                    self.infected_by = exposure.infector(self, channel, infection, self.luck[0])
        exposure.capped[self._group] += risk > most + 1e-12

    def recover_or_die(self, recovery: float, death: float) -> None:
        """Draw whether this person's infection ends in this step, with these chances."""
        ahead, draw = self._prospects, self.luck[-1]
        if draw < death and ahead.deaths:
            self.model.send(self, flow_at(ahead.deaths, draw / death))
        elif death <= draw < death + recovery and ahead.recoveries:
            self.model.send(self, flow_at(ahead.recoveries, (draw - death) / recovery))

    def progress(self) -> None:
        """Draw any other move, such as the end of a latent period or of immunity."""
        ahead, draw = self._prospects, 1 - self.luck[-1]
        if draw <= ahead.progress and self.next_health == self._health:
            self.model.send(self, flow_at(ahead.others, draw / ahead.progress))

    @property
    def _prospects(self) -> Prospects:
        return self.model.prospects[self._health_stage][self._group]

    # An event of a model with no economy.

    def make_contact(self) -> tuple[Person | None, str]:
        """Choose a channel and meet someone there. Override this for another behaviour."""
        number = self.model.pick(self.model.channel_rates, self.luck[-1])
        channel = CHANNELS[number]
        other = self.model._contact_rates().partner(self, channel, self.luck[number])
        return (other if other and self._meets(other, channel) else None), channel

    def _meets(self, other: Person, channel: str) -> bool:
        return self._is_at(channel) and other._is_at(channel)

    # In both.

    def _is_at(self, channel: str) -> bool:
        venue = self._seats.get(channel)
        return channel not in self._left and (not venue or venue.open) and self.attends(channel)
