"""What SIR-Macro is solved for: an economy, who is in it at the start, and the weeks ahead."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from meanfield.macro.equations import Allocation, ByHealth, Economy
from meanfield.policies import Policy, Schedule, Trigger

Infection = Callable[[Economy, Allocation, ByHealth], float]
"""A susceptible person's chance of infection. It is asked for week after week."""


def well_mixed(economy: Economy, week: Allocation, people: ByHealth) -> float:
    return sum(economy.exposure(week)) * people.i


@dataclass(frozen=True)
class Setting:
    """Everything that people know in advance, but for the policy."""

    economy: Economy
    """As calibrated. Meetings in a given week follow `economies`."""
    start: ByHealth
    transmission: tuple[float, ...]
    """In each week."""
    dead: float = 0.0
    """At the start."""
    meetings: Callable[[Setting], Infection] | None = None
    """Makes a fresh `Infection` for each pass through the weeks, if people are not well mixed."""

    @classmethod
    def plain(cls, economy: Economy, initial_share: float, weeks: int) -> Setting:
        """The papers' setting: all but the first cases are susceptible, and nothing changes."""
        start = ByHealth(1 - initial_share, initial_share, 0.0)
        return cls(economy, start, (economy.transmission,) * weeks)

    @property
    def weeks(self) -> int:
        return len(self.transmission)

    @cached_property
    def economies(self) -> list[Economy]:
        """The economy of each week."""
        distinct = {each: replace(self.economy, transmission=each) for each in {*self.transmission}}
        return [distinct[each] for each in self.transmission]

    @cached_property
    def all_weeks(self) -> Economy:
        """The same as one economy, for arrays over weeks."""
        return replace(self.economy, transmission=np.array(self.transmission))


def by_the_week(policy: Policy) -> Policy:
    """The policy that holds each week's mean rate throughout that week."""
    if isinstance(policy, Trigger):
        return policy
    split = {math.floor(time) for time in policy.times if time % 1}
    if not split:
        return policy
    weeks = sorted(split | {math.ceil(time) for time in policy.times})
    rates = [
        policy.mean_between((week, week + 1))[0] if week in split else policy.containment(week)
        for week in weeks
    ]
    return Schedule(tuple(weeks), tuple(rates))
