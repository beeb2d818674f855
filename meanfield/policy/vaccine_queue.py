"""The order of vaccination, from which each group's protection follows.

`doses` is the number given so far, as a share of a place's initial population. Each group with
priority is a priority class, and the other groups together are the last class. The classes take
turns, each for as many doses as it has members. A dose is given whatever a person's health.
"""

from __future__ import annotations

import math
from bisect import bisect

import numpy as np

from meanfield.core.quantities import Floats
from meanfield.model.strata import Strata, strata_of
from meanfield.policy.policies import CombinedPolicy

HIGHEST_EFFICACY = 1 - 1e-6
"""At 1, the last member of a class would be protected at an infinite rate."""
ROUNDING = 1e-13


class Queue:
    """Gives one dose to each person.

    When a share v of a group has had a dose, its susceptible are 1 - efficacy·v of what they would
    have been, provided that nobody becomes susceptible meanwhile.
    """

    def __init__(self, strata: Strata, policy: CombinedPolicy) -> None:
        self.efficacy = min(policy.efficacy, HIGHEST_EFFICACY)
        priority = policy.priority
        classes = [
            priority.index(g.name) if g.name in priority else len(priority) for g in strata.groups
        ]
        sizes = np.bincount(classes, strata.shares)
        # For each group: the size of its class, and the doses given before that class's turn.
        self._sizes = sizes[classes]
        self._starts = (sizes.cumsum() - sizes)[classes]
        marks = self._starts[:, None] + np.outer(self._sizes, self._stages())
        self._marks = [*np.unique(marks).tolist(), math.inf]

    def pace(self, doses: float) -> Floats:
        """Return each group's effective doses per member, for each further unit of `doses`."""
        place = doses + ROUNDING - self._starts
        has_turn = (place >= 0) & (place < self._sizes)
        return self.efficacy / self._sizes * has_turn

    def waiting(self, doses: float) -> Floats:
        """Return the share of each group that no dose has protected yet."""
        return 1 - self.efficacy * self._received(doses)

    def protection(self, before: float, after: float) -> Floats:
        """Return, by group, the probability that the doses in between protect a susceptible."""
        return 1 - self.waiting(after) / self.waiting(before)

    def next_stage(self, doses: float) -> float:
        """Return the number of doses at which the next stage of vaccination starts."""
        return self._marks[bisect(self._marks, doses + ROUNDING)]

    def _received(self, doses: float) -> Floats:
        return np.clip((doses - self._starts) / self._sizes, 0, 1)

    def _stages(self) -> Floats:
        """Return where the stages end, as shares of a class's turn.

        Within one stage, the rate of protection at most doubles.
        """
        halvings = np.arange(1, math.ceil(-math.log2(1 - self.efficacy)))
        return np.append((1 - 0.5**halvings) / (self.efficacy or 1), 1)


class RepeatingQueue(Queue):
    """Gives each dose to a random member of the class, vaccinated or not. The turns never end."""

    def pace(self, doses: float) -> Floats:
        return super().pace(doses - _completed_rounds(doses))

    def waiting(self, doses: float) -> Floats:
        return np.ones(len(self._sizes))

    def protection(self, before: float, after: float) -> Floats:
        return -np.expm1(self.efficacy * (self._received(before) - self._received(after)))

    def next_stage(self, doses: float) -> float:
        if not self._starts.any():  # it is always everyone's turn
            return math.inf
        rounds = _completed_rounds(doses)
        return rounds + min(super().next_stage(doses - rounds), 1)

    def _received(self, doses: float) -> Floats:
        return _completed_rounds(doses) + super()._received(doses - _completed_rounds(doses))

    def _stages(self) -> Floats:
        return np.ones(1)


class Queues:
    """A queue in each place. `doses` are by place, and the results are by stratum."""

    def __init__(self, strata: Strata, policy: CombinedPolicy) -> None:
        queue_class = RepeatingQueue if policy.repeat else Queue
        self._queues = [queue_class(strata_of(own), policy) for own in strata.place_scenarios]

    def pace(self, doses: Floats) -> Floats:
        return np.concatenate([x.pace(given) for x, given in zip(self._queues, doses, strict=True)])

    def waiting(self, doses: Floats) -> Floats:
        return np.concatenate(
            [x.waiting(given) for x, given in zip(self._queues, doses, strict=True)]
        )

    def protection(self, before: Floats, after: Floats) -> Floats:
        turns = zip(self._queues, before, after, strict=True)
        return np.concatenate([queue.protection(first, last) for queue, first, last in turns])

    def next_stage(self, doses: Floats) -> Floats:
        """Return, by place, the number of doses at which its next stage starts."""
        return np.array([x.next_stage(given) for x, given in zip(self._queues, doses, strict=True)])


def _completed_rounds(doses: float) -> int:
    return math.floor(doses + ROUNDING)
