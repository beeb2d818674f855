"""Isolation on totals: each group is split into classes by how easily its cases are found."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from meanfield.compartments.flows import OUTSIDE, Flow
from meanfield.compartments.system import System, system_of
from meanfield.core.columns import AWAY_FROM_HOME, CHANNELS
from meanfield.core.quantities import Floats, Ints
from meanfield.policy.controller import Controller


class IsolationClasses:
    """Splits each group of the `given` system into classes, and merges the results again.

    In `system`, each class is a group. If the policy isolates nobody, there is one class and the
    two systems are the same.
    """

    def __init__(self, given: System, controller: Controller) -> None:
        self._thresholds, self._shares = controller.isolation_classes()
        self._given, count = given, len(self._shares)
        self.system = given
        if count == 1:
            self._carriers = np.zeros(len(given.flows), dtype=int)
            return
        groups = tuple(
            group._replace(share=group.share * share)
            for group in given.model.groups
            for share in self._shares.tolist()
        )
        self.system = system = system_of(given.model._replace(groups=groups))
        cells = zip(system.states, system.group_of, strict=True)
        self._cells = [given.cell(name, group // count) for name, group in cells]
        merged = [*self._cells, OUTSIDE]

        def ends(flow: Flow, cells: Sequence[int]) -> tuple[str, int, int, int]:
            return flow.label, cells[flow.source], cells[flow.target], cells[flow.by]

        unchanged = [*range(len(given.compartments)), OUTSIDE]
        numbers = {ends(flow, unchanged): number for number, flow in enumerate(given.flows)}
        self._flows = [numbers[ends(flow, merged)] for flow in system.flows]
        self._carriers = np.array([system.group_of[flow.by] % count for flow in system.flows])

    def weights(self, given: Floats) -> Floats:
        """Return the contact weights by channel and pair of classes. A class has its group's."""
        return given.repeat(len(self._shares), axis=1).repeat(len(self._shares), axis=2)

    def not_isolated(self, levels: Floats) -> Floats:
        """Return a factor by flow and channel: 0 if the carriers isolate, and otherwise 1.

        `levels` has the level of isolation in each group of the given system.
        """
        groups = np.array([self.system.group_of[flow.by] for flow in self.system.flows])
        level = levels[groups // len(self._shares)]
        factors = np.ones((len(self._carriers), len(CHANNELS)))
        is_waiting = self.system.waiting[[flow.by for flow in self.system.flows]]
        factors[:, AWAY_FROM_HOME] = ((self._thresholds[self._carriers] > level) | is_waiting)[
            :, None
        ]
        return factors

    def split(self, counts: Ints, rng: np.random.Generator) -> Ints:
        """Assign the people of each run and compartment to the classes, at random."""
        if self.system is self._given:
            return counts
        cells, classes = self._cells, np.array(self.system.group_of) % len(self._shares)
        assigned = rng.multinomial(counts, self._shares)[:, cells, classes]
        return np.where(self.system.people, assigned, counts[:, cells])

    def merged_counts(self, counts: Ints) -> Ints:
        """Add up the classes, in an array whose last axis is the compartment."""
        if self.system is self._given:
            return counts
        return counts @ np.equal.outer(self._cells, range(len(self._given.compartments)))

    def merged_events(self, events: Ints) -> Ints:
        """Add up the classes, in an array whose last axis is the flow."""
        if self.system is self._given:
            return events
        return events @ np.equal.outer(self._flows, range(len(self._given.flows)))
