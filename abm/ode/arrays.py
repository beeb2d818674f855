"""A declared model, its people and its record as the arrays that the kernel works on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.ode.lookahead import Lookahead
from abm.ode.programs import Programs
from meanfield.quantities import Floats

Ints = NDArray[np.int64]
UNLISTED = -1


class Law(NamedTuple):
    """A declared model as arrays. States are the compartments, then one for those who have left."""

    source: Ints
    target: Ints
    by: Ints
    rates: Programs
    ceilings: Programs
    follows_state: NDArray[np.bool_]
    thinned: NDArray[np.bool_]
    moves_people: NDArray[np.bool_]
    infectious: Ints
    watched: Ints
    """The states whose emptiness suspends the policy."""
    seated: Ints
    """For each state, 1 if it holds people, who have seats."""
    roster_of: Ints
    """For each state, its row in `People.rosters`. The dead and the departed share the last."""
    channel_rates: Floats
    """Each channel's part of the contact rate, for those who attend its venues."""
    persistent: NDArray[np.bool_]


class People(NamedTuple):
    """A roster lists the people of a state in no order, so that one can be drawn and removed.

    Contacts pick their targets by seat, not from a roster, so the states that can be infected
    usually have none. That spares `places`, four bytes a person, and a cache miss an infection.
    """

    state: NDArray[np.uint8]
    rosters: NDArray[np.uint32]
    roster_sizes: Ints
    counts: Ints
    places: NDArray[np.uint32]
    """Where each person stands in their roster. Empty unless one who is listed can be infected."""


class Ledger(NamedTuple):
    """Head counts at each recorded time, and the events of the step that follows it."""

    times: Floats
    counts: Ints
    flows: Ints
    cases: Ints


class Scratch(NamedTuple):
    ceilings: Floats
    weights: Floats
    channel_ends: Floats
    stack: Floats
    ahead: Lookahead

    @classmethod
    def for_law(cls, law: Law) -> Scratch:
        flows, depth = len(law.source), max(law.rates.shape[1], law.ceilings.shape[1])
        ahead = Lookahead.empty(law.roster_of.max() + 1)
        return cls(np.empty(flows), np.empty(flows), np.empty(4), np.empty(depth), ahead)
