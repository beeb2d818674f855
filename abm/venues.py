"""The places where people meet, as Mesa agents."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar

import mesa

from abm.seating import Seating


class Venue(mesa.Agent):
    """A fixed number of seats. The dead keep theirs."""

    role: ClassVar[str]
    """The attribute under which a member knows this venue."""

    def __init__(self, model: mesa.Model) -> None:
        super().__init__(model)
        self.members: list[Any] = []

    def someone_other_than(self, person: Any) -> Any:
        """A random other member, or None in a venue of one."""
        if len(self.members) < 2:
            return None
        other = self.members[self.random.randrange(len(self.members) - 1)]
        return self.members[-1] if other is person else other


class Household(Venue):
    role = "household"


class Workplace(Venue):
    role = "workplace"


class Shop(Venue):
    role = "shop"


def seat(people: Sequence[Any], venues: Sequence[Venue], seating: Seating) -> None:
    """Fill the venues as `seating` says."""
    for venue, members in zip(venues, seating.members(), strict=True):
        venue.members = [people[number] for number in members]
        for person in venue.members:
            setattr(person, venue.role, venue)
