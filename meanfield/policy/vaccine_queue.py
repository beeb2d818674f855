"""The order of vaccination, from which each group's protection follows.

Doses are shares of the initial population. Tiers take turns, each for as many doses as it has
members, and a dose is given whatever a person's health.
"""

from __future__ import annotations

import math
from bisect import bisect

import numpy as np

from meanfield.core.quantities import Floats
from meanfield.model.strata import Strata
from meanfield.policy.policies import CombinedPolicy

HIGHEST_EFFICACY = 1 - 1e-6
"""At 1, the last of a tier would be protected at an infinite rate."""
ROUNDING = 1e-13


class Queue:
    """One dose each. Where a share v has had theirs, the susceptible are 1 - efficacy·v of what
    they would have been, provided that nobody becomes susceptible meanwhile."""

    def __init__(self, strata: Strata, levers: CombinedPolicy) -> None:
        self.efficacy, priority = min(levers.efficacy, HIGHEST_EFFICACY), levers.priority
        tiers = [
            priority.index(g.name) if g.name in priority else len(priority) for g in strata.groups
        ]
        sizes = np.bincount(tiers, strata.shares)
        self._sizes, self._first = sizes[tiers], (sizes.cumsum() - sizes)[tiers]
        marks = self._first[:, None] + np.outer(self._sizes, self._stages())
        self._marks = [*np.unique(marks).tolist(), math.inf]

    def pace(self, doses: float) -> Floats:
        """The next doses that would work, for each member of a group."""
        place = doses + ROUNDING - self._first
        return self.efficacy / self._sizes * ((place >= 0) & (place < self._sizes))

    def waiting(self, doses: float) -> Floats:
        """The share of each group among whom those are spread."""
        return 1 - self.efficacy * self._received(doses)

    def protection(self, before: float, after: float) -> Floats:
        """The chance that the doses in between protect someone who is susceptible."""
        return 1 - self.waiting(after) / self.waiting(before)

    def next_mark(self, doses: float) -> float:
        return self._marks[bisect(self._marks, doses + ROUNDING)]

    def _received(self, doses: float) -> Floats:
        return np.clip((doses - self._first) / self._sizes, 0, 1)

    def _stages(self) -> Floats:
        """Of a tier's turn. Within one, the rate of protection at most doubles."""
        halvings = np.arange(1, math.ceil(-math.log2(1 - self.efficacy)))
        return np.append((1 - 0.5**halvings) / (self.efficacy or 1), 1)


class Rounds(Queue):
    """No records are kept: a dose goes to any member of the tier, and the turns never end."""

    def pace(self, doses: float) -> Floats:
        return super().pace(doses - _rounds(doses))

    def waiting(self, doses: float) -> Floats:
        return np.ones(len(self._sizes))

    def protection(self, before: float, after: float) -> Floats:
        return -np.expm1(self.efficacy * (self._received(before) - self._received(after)))

    def next_mark(self, doses: float) -> float:
        if not self._first.any():  # it is always everyone's turn
            return math.inf
        return _rounds(doses) + min(super().next_mark(doses - _rounds(doses)), 1)

    def _received(self, doses: float) -> Floats:
        return _rounds(doses) + super()._received(doses - _rounds(doses))

    def _stages(self) -> Floats:
        return np.ones(1)


def _rounds(doses: float) -> int:
    return math.floor(doses + ROUNDING)
