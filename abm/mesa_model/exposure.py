"""Which cases each person of the Mesa model may meet this week, and at what risk."""

from __future__ import annotations

from bisect import bisect
from itertools import accumulate

from abm.mesa_model.agents import Person
from abm.mesa_model.town import Town
from abm.mesa_model.venues import Venue
from meanfield.core.columns import CHANNELS
from meanfield.core.quantities import Floats

Place = Venue | str
"""A venue, or the name of a channel that has none."""
ACTIVITIES = {"consumption": "consumption", "work": "hours"}


class Exposure:
    def __init__(self, model: Town, contact_chances: Floats) -> None:
        self._everyone = len(model.seated)
        self._tracing = model.tracing if model.rules.controller.effects.isolated else None
        chances = contact_chances[..., None] * model.rules.strata.weights
        self._cases: dict[Place, list[tuple[Person, list[float], float]]] = {}
        """By place: each case, their chance of infecting each group, and how active they are."""
        highest = []
        for channel, pairs in zip(CHANNELS, chances, strict=True):
            by_case, name, most = pairs.T.tolist(), ACTIVITIES.get(channel), 0.0
            for case in model.groups["I"]:
                if case._is_at(channel) and not (
                    self._tracing and self._tracing.stops(case, channel)
                ):
                    activity = getattr(case, name) if name else 1.0
                    place = case._seats.get(channel, channel)
                    self._cases.setdefault(place, []).append((case, by_case[case._group], activity))
                    most = activity if activity > most else most
            highest.append(float(pairs.max()) * most)
        shops, work, home, community = highest
        elsewhere = home + community * len(model.groups["I"]) / self._everyone
        self.highest = shops, work, elsewhere
        """Bounds on `risk`: in shops, at work, and in the other two together."""
        self._sums: dict[tuple[Place, int], list[float]] = {}
        self.capped = [0] * len(model.rules.strata)
        """By group, the number of people whose risks added up to more than 1."""

    def risk(self, person: Person, channel: str) -> float:
        """Return the risk of one random meeting in the channel, at a normal level of activity."""
        place = person._seats.get(channel, channel)
        if place not in self._cases or not person._is_at(channel):
            return 0.0
        if channel == "community":
            others = self._everyone
        else:
            others = 0 if isinstance(place, str) else len(place.seats) - 1
        if not others or (self._tracing and self._tracing.keeps_away(person, channel)):
            return 0.0
        return self._running_sums(place, person._group)[-1] / others

    def infector(self, person: Person, channel: str, draw: float) -> Person:
        """Draw one of the cases there, with a chance in proportion to their part of the risk."""
        place = person._seats.get(channel, channel)
        sums = self._running_sums(place, person._group)
        return self._cases[place][bisect(sums, draw * sums[-1], hi=len(sums) - 1)][0]

    def _running_sums(self, place: Place, group: int) -> list[float]:
        if not (sums := self._sums.get((place, group))):
            each = [chances[group] * activity for _, chances, activity in self._cases[place]]
            sums = self._sums[place, group] = [*accumulate(each)]
        return sums
