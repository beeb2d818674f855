"""The events of a model with groups, split so finely that one draw says how each is carried out.

A route is a transition, or the contacts of one state in one channel, either at random or in fixed
venues. Routes whose people are found in the same way share a queue.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.population.people import COMMUNITY
from abm.rules.continuous import ContinuousRules
from meanfield.compartments.flows import OUTSIDE
from meanfield.core.columns import CHANNELS
from meanfield.core.quantities import Floats, Ints

EVENT, FIRST_FLOW, GROUP, ACTORS, ACTORS_ROSTER, ORIGIN, CHANNEL, QUEUE = range(8)
"""The columns of `Routes.table`. `ACTORS` is the state of those who act, and `ORIGIN` is the state
that someone leaves. A contact has a flow and an origin for each group met, and these are the first.
"""
TRANSITIONS, AT_RANDOM, IN_VENUES = range(3)
"""The queues. From `IN_VENUES` on, there is one for each place and kind of venue."""
VENUE_KINDS = COMMUNITY
LONGEST_BATCH = 1024
CELLS_PER_ROUTE = 4  # in `Routes.guide`


class Routes(NamedTuple):
    """The routes, and the working arrays of a batch of proposals along them."""

    table: Ints
    rates: Floats
    """The rate at which each route is proposed for one person who may act."""
    susceptibility: Floats
    """For each flow of a contact, its rate over the highest one for any group met."""
    sums: Floats
    """The cumulative total rates of the routes, starting with 0."""
    guide: NDArray[np.uint32]
    """For each equal part of the total rate, the route in which it begins."""
    batch: NDArray[np.uint32]
    queues: NDArray[np.uint32]
    """The entries of the batch that are in each queue."""
    queue_sizes: Ints

    @classmethod
    def of(cls, rules: ContinuousRules, roster_of: Ints) -> Routes:
        table = np.array([*_rows(rules, roster_of)], np.int64).reshape(-1, QUEUE + 1)
        queues = IN_VENUES + VENUE_KINDS * (rules.strata.place_of[-1] + 1)
        return cls(
            table=table,
            rates=np.empty(len(table)),
            susceptibility=np.ones(len(rules.flows)),
            sums=np.zeros(len(table) + 1),
            guide=np.empty(CELLS_PER_ROUTE * len(table), np.uint32),
            batch=np.zeros((5, LONGEST_BATCH), np.uint32),
            queues=np.empty((queues, LONGEST_BATCH), np.uint32),
            queue_sizes=np.empty(queues, np.int64),
        )


def _rows(rules: ContinuousRules, roster_of: Ints) -> Iterator[tuple[int, ...]]:
    for number, event in enumerate(rules.events):
        flow, group = rules.flows[event.flow], event.group
        actors = flow.source if flow.by == OUTSIDE else flow.by
        shared = number, event.flow, group, actors, roster_of[actors], flow.source
        if flow.by == OUTSIDE:
            yield *shared, 0, TRANSITIONS
            continue
        for channel in range(len(CHANNELS)):
            if rules.random_weights[channel, group].any():
                yield *shared, channel, AT_RANDOM
            if rules.venue_weights[channel, group].any():
                place = rules.strata.place_of[group]
                yield *shared, channel, IN_VENUES + VENUE_KINDS * place + channel
