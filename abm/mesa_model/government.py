"""The government of a place, in both Mesa models."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from abm.mesa_model.members import Member

if TYPE_CHECKING:
    from abm.mesa_model.agents import EitherModel, Person
    from abm.mesa_model.town import Town


class Government(Member):
    """Sets containment. In an economy that is a tax on consumption, all of which it hands back.

    Each place has one. Its lists by group cover the groups of that place.
    """

    model: EitherModel
    place: str | None = None
    """The name of its place, or None if the scenario has no places."""
    lever: float | None = None
    """Set this to overrule the policy from now on, and to None to return to it."""

    def __init__(self, model: Town) -> None:
        super().__init__(model)
        strata = model.rules.strata
        self._place = len(model._governments) % len(strata.places)  # they are made in order
        if strata.place_names:
            self.place = strata.place_names[self._place]
        self._groups = strata.in_place(self._place)
        self._containment: float = model.rules.controller.containment_in(self._place)
        self.transfer = 0.0
        self._paid = 0.0, [0.0] * strata.groups_per_place  # the last transfer: mean, and by group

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
            and self._containment == controller.containment_in(self._place)
        ):
            return controller.effects.containment[self._groups]
        return [self._containment] * self.model.rules.strata.groups_per_place

    @property
    def transfer_by_group(self) -> list[float]:
        """The transfer to a person of each group. A `transfer` that you set applies to all."""
        mean, by_group = self._paid
        return by_group if self.transfer == mean else [self.transfer] * len(by_group)

    def choose_containment(self) -> float:
        """Return the policy's rate. Override this for a rule of your own."""
        if len(self.model._governments) > 1:  # the model has just reviewed the policy for them all
            return self.model.rules.controller.containment_in(self._place)
        return self.model.containment_by_policy(self._containment)

    def review(self) -> None:
        """Update containment: in each step of an economy, and otherwise after each event."""
        rate = self.choose_containment() if self.lever is None else self.lever
        if rate != self._containment:
            self._containment = self.model.checked_containment(rate)

    def pay_transfer(self, living: list[Person]) -> None:
        """Hand this step's tax back to the `living` residents of the place."""
        strata, by_group = self.model.rules.strata, self.model.balancing_transfers(living)
        own = by_group[self._groups]
        self.transfer = float(strata.mean(np.array(own), strata.shares[self._groups]))
        self._paid = self.transfer, own
