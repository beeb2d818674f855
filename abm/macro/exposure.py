"""Which cases each person of the Mesa model may meet this week, and at what risk."""

from __future__ import annotations

from bisect import bisect
from collections import defaultdict
from itertools import accumulate
from typing import TYPE_CHECKING, Any

from meanfield.quantities import Floats
from meanfield.solution import CHANNELS

if TYPE_CHECKING:
    from abm.agents import Person
    from abm.macro.model import MacroModel


class Exposure:
    def __init__(self, model: MacroModel, contact_chances: Floats) -> None:
        self._everyone, self._tracing = len(model.seated), model.tracing
        chances = contact_chances[..., None] * model.rules.strata.weights
        self._chances = dict(zip(CHANNELS, chances.tolist(), strict=True))
        self._cases: dict[Any, list[Person]] = defaultdict(list)
        for case in model.groups["I"]:
            for channel in CHANNELS:
                if case._is_at(channel) and not self._tracing.stops(case, channel):
                    self._cases[case._seats.get(channel, channel)].append(case)
        self._sums: dict[tuple[Any, int], list[float]] = {}
        self.capped = [0] * len(model.rules.strata)
        """By group, those whose risks added up to more than 1."""

    def risk(self, person: Person, channel: str) -> float:
        """That of one meeting there with someone at random, at a normal level of activity."""
        place = person._seats.get(channel, channel)
        if place not in self._cases or not person._is_at(channel):
            return 0.0
        others = self._everyone if channel == "community" else len(getattr(place, "seats", "_")) - 1
        if not others or self._tracing.keeps_away(person, channel):
            return 0.0
        return self._running_sums(place, person._group, channel)[-1] / others

    def infector(self, person: Person, channel: str, draw: float) -> Person:
        """One of the cases there, in proportion to their part in the risk."""
        place = person._seats.get(channel, channel)
        sums = self._running_sums(place, person._group, channel)
        return self._cases[place][bisect(sums, draw * sums[-1], hi=len(sums) - 1)]

    def _running_sums(self, place: Any, group: int, channel: str) -> list[float]:
        if (place, group) not in self._sums:
            chances = self._chances[channel][group]
            each = (chances[case._group] * case._activity(channel) for case in self._cases[place])
            self._sums[place, group] = list(accumulate(each))
        return self._sums[place, group]
