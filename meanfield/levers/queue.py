"""The queue for vaccination, from which each group's protection follows.

Everyone is offered one dose, whatever their health, and in random order within their tier. Where a
share v has had theirs, the susceptible are 1 - efficacy·v of what they would have been.
"""

from __future__ import annotations

import math
from bisect import bisect

import numpy as np

from meanfield.groups.strata import Strata
from meanfield.quantities import Floats

HIGHEST_EFFICACY = 1 - 1e-6
"""At 1, the last of a tier would be protected at an infinite rate."""
ROUNDING = 1e-13


class Queue:
    """Doses are shares of the initial population."""

    def __init__(self, strata: Strata, priority: tuple[str, ...], efficacy: float) -> None:
        self.efficacy = min(efficacy, HIGHEST_EFFICACY)
        tiers = [
            priority.index(g.name) if g.name in priority else len(priority) for g in strata.groups
        ]
        sizes = np.bincount(tiers, strata.shares)
        self._sizes, self._first = sizes[tiers], (sizes.cumsum() - sizes)[tiers]
        # Between two marks, a susceptible person's rate of protection at most doubles.
        halvings = np.arange(1, math.ceil(-math.log2(1 - self.efficacy)))
        parts = np.append((1 - 0.5**halvings) / (self.efficacy or 1), 1)
        marks = self._first[:, None] + np.outer(self._sizes, parts)
        self._marks = [*np.unique(marks).tolist(), math.inf]

    def unprotected(self, doses: float) -> Floats:
        return 1 - self.efficacy * np.clip((doses - self._first) / self._sizes, 0, 1)

    def pace(self, doses: float) -> Floats:
        """How fast `unprotected` falls with the next doses."""
        place = doses + ROUNDING - self._first
        return self.efficacy / self._sizes * ((place >= 0) & (place < self._sizes))

    def next_mark(self, doses: float) -> float:
        return self._marks[bisect(self._marks, doses + ROUNDING)]
