"""The places where people meet, as Mesa agents."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar, Self, overload

import numpy as np

from abm.mesa_model.members import HOW_TO_CHANGE, AgentView, Member
from abm.population.seating import Seating
from meanfield.core.errors import InputError

if TYPE_CHECKING:
    from abm.mesa_model.agents import Person
    from abm.mesa_model.town import Town


class Venue(Member):
    """A list of seats. The dead and the absent keep theirs, and whoever picks one meets nobody."""

    channel: ClassVar[str]
    place: str | None = None
    """The name of its place, or None if the scenario has no places."""
    open = True
    """While this is False, nobody meets here."""

    def __init__(self, model: Town) -> None:
        super().__init__(model)
        self.seats: list[Person | None] = []
        if names := model.rules.strata.place_names:
            self.place = names[model._place_being_built]
        model.venues[self.channel].append(self)

    @property
    def members(self) -> AgentView[Person]:
        staying = [each for each in self.seats if each and self.channel not in each._left]
        return AgentView(staying, self.random)

    @members.setter
    def members(self, _: object) -> None:
        raise InputError(HOW_TO_CHANGE)

    def someone_other_than(self, person: Person, draw: float | None = None) -> Person | None:
        """Return whoever has a random other seat, or None in a venue of one."""
        if len(self.seats) < 2:
            return None
        draw = self.random.random() if draw is None else draw
        other = self.seats[int(draw * (len(self.seats) - 1))]
        return self.seats[-1] if other is person else other

    def seat(self, person: Person, in_place_of: Person | None = None) -> None:
        """Seat a person `in_place_of` another, or else in an empty seat, or else in a new one."""
        if earlier := person._seats.get(self.channel):
            earlier.seats[earlier.seats.index(person)] = None
        if in_place_of in self.seats:
            self.seats[self.seats.index(in_place_of)] = person
        else:
            self.seats.append(person)
        person._seats[self.channel] = self


class Household(Venue):
    """People who live together."""

    channel = "home"


class Workplace(Venue):
    """People who work together on site."""

    channel = "work"


class Shop(Venue):
    """A shop's regular customers."""

    channel = "consumption"


class Membership:
    """A person's `household`, `workplace` or `shop`. None leaves it, whatever is redrawn later."""

    def __init__(self, channel: str) -> None:
        self.channel = channel

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, person: None, owner: type) -> Self: ...

    @overload
    def __get__(self, person: Person, owner: type | None = None) -> Venue | None: ...

    def __get__(self, person: Person | None, owner: type | None = None) -> Self | Venue | None:
        if person is None:
            return self
        return None if self.channel in person._left else person._seats.get(self.channel)

    def __set__(self, person: Person, venue: Venue | None) -> None:
        held = person._seats.get(self.channel)
        if venue is None:
            person._left.setdefault(self.channel, held)
            return
        if not (isinstance(venue, Venue) and venue.channel == self.channel):
            raise InputError(f"`{self.name}` must be one of `model.{self.name}s`, or None.")
        if person.model.rules.strata.place_names and venue.place != person.place:
            raise InputError(f"A person's `{self.name}` must be in their own place.")
        if venue is not held and self.channel in person.model.lasting:
            venue.seat(person)
        elif venue not in (held, person._left.get(self.channel)):
            raise InputError(
                f"Under this mixing no {self.name} is fixed, so nobody can be given another. Set "
                '`mixing = "structured"`, or only leave it with None and return to the same one.'
            )
        person._left.pop(self.channel, None)


class VenueAssigner:
    """Redraws who is in each venue of one kind in one place.

    Arrays do the shuffling, so that Python visits the people and the venues in their own order,
    which is several times as fast.
    """

    def __init__(self, people: Sequence[Person], venues: Sequence[Venue]) -> None:
        self._venues, self._channel = venues, venues[0].channel
        # Kept as lists, since the collector cannot free a cycle that runs through an array.
        self._people, self._by_seat = people, [venue for venue in venues for _ in venue.seats]
        ends = np.cumsum([len(venue.seats) for venue in venues]).tolist()
        self._rows = [*map(slice, [0, *ends], ends)]

    def reseat(self, seating: Seating) -> None:
        order, venue_of = seating.order(), np.empty(len(self._people), object)
        venue_of[order] = np.fromiter(self._by_seat, object, len(order))
        by_seat = np.fromiter(self._people, object, len(order))[order].tolist()
        for venue, row in zip(self._venues, self._rows, strict=True):
            venue.seats = by_seat[row]
        channel = self._channel
        for person, venue in zip(self._people, venue_of.tolist(), strict=True):
            person._seats[channel] = venue
