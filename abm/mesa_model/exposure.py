"""Which cases each person of the Mesa model may meet in this step, and at what risk."""

from __future__ import annotations

from bisect import bisect
from itertools import accumulate

from abm.mesa_model.agents import Person
from abm.mesa_model.town import Town
from abm.mesa_model.venues import Venue
from meanfield.core.columns import CHANNELS
from meanfield.core.quantities import Floats
from meanfield.economy.chain import Chain

Place = Venue | str
"""A venue, or the name of a channel that has none."""
ACTIVITIES = {"consumption": "consumption", "work": "hours"}


class Exposure:
    """`meetings` has the chance that a meeting infects at normal activity: see `Step`."""

    def __init__(self, model: Town, chain: Chain, meetings: Floats) -> None:
        self._everyone, groups = len(model.seated), len(model.rules.strata)
        self._tracing = model.tracing if model.rules.controller.effects.isolated else None
        self._cases: dict[Place, list[tuple[Person, list[list[float]], float]]] = {}
        """By place: each case, their chance by infection and group, and how active they are."""
        first_kinds = {chain.states[state]: n * groups for n, state in enumerate(chain.infected)}
        cases = [case for name in chain.declaration.roles.infectious for case in model.groups[name]]
        highest = []
        for channel, chances in zip(CHANNELS, meetings.swapaxes(0, 1), strict=True):
            by_kind, name, most = chances.transpose(2, 0, 1).tolist(), ACTIVITIES.get(channel), 0.0
            for case in cases:
                if case._is_at(channel) and not (
                    self._tracing and self._tracing.stops(case, channel)
                ):
                    activity = getattr(case, name) if name else 1.0
                    own = by_kind[first_kinds[case._health_stage] + case._group]
                    self._cases.setdefault(case._seats.get(channel, channel), []).append(
                        (case, own, activity)
                    )
                    most = activity if activity > most else most
            highest.append(float(chances.sum(axis=0).max()) * most)
        shops, work, home, community = highest
        elsewhere = home + community * len(cases) / self._everyone
        self.highest = shops, work, elsewhere
        """Bounds on all infections' `risk`: in shops, at work, and in the other two together."""
        self._sums: dict[tuple[Place, int, int], list[float]] = {}
        self.capped = [0] * groups
        """By group, the number of people whose chances added up to more than 1."""

    def risk(self, person: Person, channel: str, infection: int) -> float:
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
        return self._running_sums(place, infection, person._group)[-1] / others

    def infector(self, person: Person, channel: str, infection: int, draw: float) -> Person:
        """Draw one of the cases there, with a chance in proportion to their part of the risk."""
        place = person._seats.get(channel, channel)
        sums = self._running_sums(place, infection, person._group)
        return self._cases[place][bisect(sums, draw * sums[-1], hi=len(sums) - 1)][0]

    def _running_sums(self, place: Place, infection: int, group: int) -> list[float]:
        if not (sums := self._sums.get((place, infection, group))):
            each = [own[infection][group] * activity for _, own, activity in self._cases[place]]
            sums = self._sums[place, infection, group] = [*accumulate(each)]
        return sums
