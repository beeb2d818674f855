"""The people, the government and the hospital of a declared model in Mesa."""

from __future__ import annotations

from typing import TYPE_CHECKING

import mesa

from meanfield.solution import CHANNELS

if TYPE_CHECKING:
    from abm.continuous.model import CompartmentModel
    from abm.venues import Venue


class Resident(mesa.Agent):
    """Someone in a compartment, whom the model calls on to make contacts."""

    model: CompartmentModel

    def __init__(self, model: CompartmentModel) -> None:
        super().__init__(model)
        self.health = ""
        self.seat = 0
        self.household: Venue | None = None
        self.workplace: Venue | None = None
        self.shop: Venue | None = None

    def make_contact(self) -> tuple[Resident | None, str]:
        """Choose a channel and meet someone there. Override this for another behaviour."""
        (channel,) = self.random.choices(range(len(CHANNELS)), self.model.channel_rates)
        if self.model.rules.persistent[channel]:
            venue = (self.shop, self.workplace, self.household)[channel]
            other = venue.someone_other_than(self) if venue else None
        else:
            other = self.random.choice(self.model.people)
        return other, CHANNELS[channel]

    def take_seat_of(self, other: Resident) -> None:
        self.seat = other.seat
        for venue in filter(None, (other.household, other.workplace, other.shop)):
            venue.members[venue.members.index(other)] = self
            setattr(self, venue.role, venue)


class Authority(mesa.Agent):
    """The government: it looks at the clock and at prevalence after every event."""

    model: CompartmentModel

    def __init__(self, model: CompartmentModel) -> None:
        super().__init__(model)
        self.containment = model.rules.start.containment
        self.switches = {0.0: self.containment}
        self.lever: float | None = None
        """Set this to overrule the policy from the next step on."""

    def review(self) -> bool:
        """Set containment, and say whether it changed."""
        model, rate = self.model, self.lever
        if rate is None:
            rate = model.containment_by_policy(self.containment)
        if rate == self.containment:
            return False
        self.switches[model.now] = self.containment = rate
        return True


class Hospital(mesa.Agent):
    """Admits the day's patients in order of arrival while beds are free. The rest do not wait."""

    def __init__(self, model: CompartmentModel, beds: int, stay: int) -> None:
        super().__init__(model)
        self.beds, self.stay = beds, stay
        self.waiting: list[Resident] = []
        self.patients: list[tuple[Resident, int]] = []
        """Each with the day of discharge."""
        self.admissions = model.rules.earlier_admissions()

    def end_day(self) -> None:
        today = len(self.admissions)
        self.patients = [(patient, until) for patient, until in self.patients if until > today]
        taken = sum(self.admissions[max(0, today - self.stay + 1) :])
        admitted = self.waiting[: max(0, self.beds - taken)]
        self.patients += [(patient, today + self.stay) for patient in admitted]
        self.admissions.append(len(admitted))
        self.waiting = []
