"""What SIR-Macro is solved for: an economy, who is in it at the start, and the weeks ahead."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from meanfield.core.quantities import Floats
from meanfield.economy.equations import PRODUCTIVITY, Conditions, Economy
from meanfield.economy.week import Week, week_of

Meetings = Callable[[Floats, Floats, Floats], Floats]
"""From people, conditions and the well-mixed outcome to the risk in each channel. It is asked for
week after week."""


@dataclass(frozen=True, eq=False)
class Environment:
    """Everything that people know in advance, but for the policy."""

    economy: Economy
    start: Floats
    """S, I and R, by group."""
    dead: Floats
    """At the start."""
    transmission: Floats
    """By week and group."""
    meetings: Callable[[Environment], Meetings] | None = None
    """Makes fresh `Meetings` for each pass through the weeks, if people are not well mixed."""

    @classmethod
    def plain(cls, economy: Economy, initial_share: float, transmission: Floats) -> Environment:
        """The papers' start, at which all but the first cases are susceptible."""
        start = np.outer([1 - initial_share, initial_share, 0], economy.shares)
        return cls(economy, start, 0 * economy.shares, transmission)

    @property
    def weeks(self) -> int:
        return len(self.transmission)

    @cached_property
    def week(self) -> Week:
        return week_of(self.economy)

    def free(self) -> Floats:
        """Each week's conditions with no policy."""
        conditions = np.zeros((self.weeks, len(Conditions._fields), len(self.dead)))
        conditions[:, :4] = self.transmission[:, None] * np.c_[[*self.economy.channel_shares]]
        conditions[:, PRODUCTIVITY] = 1
        return conditions
