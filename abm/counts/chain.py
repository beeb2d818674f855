"""A declared model on totals, as the arrays that the kernels work on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.arrays.continuous.programs import Programs, translate
from abm.arrays.continuous.state import numbered
from abm.pauses import NOT_DRAWN
from abm.rules.events import cell_names, flows_with_ceilings
from meanfield.compartments.flows import OUTSIDE
from meanfield.compartments.system import System
from meanfield.core.quantities import Floats, Ints

# Columns of `Chain.flows`.
SOURCE, TARGET, BY, SOURCE_SUM, TARGET_SUM, RATE, CEILING, THINNED, PREVALENCE, WATCHED = range(10)
ONE = -2
"""The index of the constant 1 in a state, counted from the end."""


class Chain(NamedTuple):
    """The model as a continuous-time Markov chain.

    A state counts each compartment, and then each declared compartment in each place. Two more
    entries follow. The first is a constant 1, for flows that lack a source or a carrier. The second
    absorbs whatever leaves the system.
    """

    flows: Ints
    """`PREVALENCE` and `WATCHED` are what one event adds to the infectious and watched counts."""
    order: Ints
    """The numbers of the flows, sorted by source."""
    rates: Programs
    ceilings: Programs
    follows_state: NDArray[np.bool_]
    """For each ceiling, whether it depends on the state."""
    infectious: Ints
    watched: Ints
    """1 for the compartments whose emptiness suspends the policy."""
    agents: int

    @classmethod
    def of(cls, system: System, inputs: Sequence[str], agents: int, lifts: bool = False) -> Chain:
        flows, limits = flows_with_ceilings(system)
        cells, declared = len(system.compartments), system.total_names
        places = {name: cells + place for place, name in enumerate(declared)}
        sums = [*map(places.__getitem__, system.read_as), -1]
        # A compartment with one cell is read there, since batches of events keep no sums.
        places |= {n: cell for cell, n in enumerate(system.read_as) if system.read_as.count(n) == 1}
        places |= {name: cell for cell, name in enumerate(cell_names(system))}
        rates, ceilings = numbered([flow.rate for flow in flows]), numbered(limits)
        infectious, watched = system.infectious.astype(int), system.infected.astype(int) * lifts
        rows = []
        for flow, limit in zip(flows, limits, strict=True):
            source = ONE if flow.source == OUTSIDE else flow.source
            by = ONE if flow.by == OUTSIDE else flow.by
            indices = source, flow.target, by, sums[flow.source], sums[flow.target]
            rows.append((*indices, rates[flow.rate], ceilings[limit], flow.rate != limit))
        changes = np.array([infectious, watched]) @ system.stoichiometry
        table = np.hstack([rows, changes.T]).astype(np.int64)
        table[:, :RATE] %= cells + len(declared) + 2  # so that no index is negative
        return cls(
            flows=table,
            order=np.argsort(table[:, SOURCE], kind="stable"),
            rates=translate([*rates], places, inputs),
            ceilings=translate([*ceilings], places, inputs),
            follows_state=np.array([not each.names.isdisjoint(places) for each in ceilings]),
            infectious=infectious,
            watched=watched,
            agents=agents,
        )


class RunArrays(NamedTuple):
    """The state and the record of one run, or of many particles. Each first axis is the run."""

    states: Ints
    clocks: Floats
    next_events: Floats
    """The time of an event that was drawn but falls after a stop, or `NOT_DRAWN`."""
    counts: Ints
    """The counts by run, recorded time and compartment."""
    flows: Ints
    """The events by run, step and flow."""

    @classmethod
    def starting(cls, states: Ints, time: float, steps: int, system: System) -> RunArrays:
        cells, flows = system.stoichiometry.shape
        return cls(
            states,
            np.full(len(states), time),
            np.full(len(states), NOT_DRAWN),
            np.repeat(states[:, None, :cells], steps + 1, axis=1),
            np.zeros((len(states), steps, flows), dtype=np.int64),
        )


def states_of(system: System, counts: Ints) -> Ints:
    """Return the states of a `Chain`, from counts by run and compartment."""
    spare = np.ones((len(counts), 2))
    return np.hstack([counts, counts @ system.sums.T, spare]).astype(np.int64)


def meeting_weights(system: System, weights: Floats, agents: int) -> Floats:
    """Return the factor on a pair's rate, by flow and channel. It is 0 except for meetings."""
    carriers = [system.group_of[flow.by] for flow in system.flows]
    pairs = weights[:, carriers, [flow.group for flow in system.flows]].T
    return pairs * system.is_meeting[:, None] / (agents - 1)


def flow_factors(system: System, by_channel: Floats, agents: int) -> Floats:
    """Return the factors that turn rate × source × carriers into events per unit of time."""
    born = np.array([flow.source == OUTSIDE for flow in system.flows])
    return np.where(system.is_meeting, by_channel.sum(axis=1), np.where(born, agents, 1.0))
