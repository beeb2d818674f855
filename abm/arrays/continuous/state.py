"""A declared model, its people and its record as the arrays that the kernel works on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.arrays.continuous.lookahead import Lookahead
from abm.arrays.continuous.programs import Programs, translate
from abm.pauses import NOT_DRAWN
from abm.population.grouping import Grouping
from abm.rules.continuous import ContinuousRules
from abm.rules.events import Event
from meanfield.compartments.flows import OUTSIDE
from meanfield.core.columns import CHANNELS
from meanfield.core.formulas import Formula
from meanfield.core.quantities import Floats, Ints

UNLISTED = -1
MAX_TRIES = 100

# Columns of `Law.flows`, `Law.events` and `Law.states`.
SOURCE, TARGET, BY, RATE, MOVES_PEOPLE = range(5)
FLOW, ACTOR, CEILING, THINNED, BY_PARTNER, MEETS = range(6)
ROSTER, TOTAL = range(2)


class Law(NamedTuple):
    """A declared model as arrays. States are the compartments, then one for those of each group who
    have left. After their counts come those of the declared compartments, of all agents, and of
    all who have left."""

    flows: Ints
    events: Ints
    """`ACTOR` is the count that an event's rate is for."""
    blocks: Ints
    """The first event of each group, and then their number."""
    states: Ints
    """`ROSTER` is a row of `People.rosters`, of which a group's dead and departed share one."""
    rates: Programs
    ceilings: Programs
    follows_state: NDArray[np.bool_]
    """By ceiling."""
    infectious: Ints
    watched: Ints
    """The states whose emptiness suspends the policy."""
    left: int
    """The first state of those who have left."""
    weights: Floats
    """K, by channel and pair of groups."""
    persistent: NDArray[np.bool_]
    is_plain: bool
    """Whether there is one group, and every flow moves one of its people at a steady rate."""

    @classmethod
    def of(cls, rules: ContinuousRules) -> Law:
        system, flows, events = rules.system, rules.flows, rules.events
        cells, groups, declared = (
            len(system.compartments),
            len(rules.strata),
            system.declaration.compartments,
        )
        totals = {name: cells + groups + place for place, name in enumerate(declared)}
        everyone = cells + groups + len(declared)
        places = totals | {name: cell for cell, name in enumerate(system.compartments)}
        names = places, list(rules.inputs(0.0))
        rates, ceilings = numbered([f.rate for f in flows]), numbered([e.ceiling for e in events])

        def row(event: Event) -> tuple[int, ...]:
            flow = flows[event.flow]
            actor = (
                flow.by
                if flow.by != OUTSIDE
                else flow.source
                if flow.source != OUTSIDE
                else everyone
            )
            return (
                event.flow,
                actor,
                ceilings[event.ceiling],
                event.thinned,
                event.by_partner,
                flow.by != OUTSIDE,
            )

        moves = zip(flows, system.moves_people, strict=True)
        sums = [totals[name] for name in system.declared] + [everyone + 1] * groups
        follows_state = np.array([not each.names.isdisjoint(places) for each in ceilings])
        is_steady = not (follows_state.any() or any(event.thinned for event in events))
        is_closed = all(system.moves_people) and not system.has_births
        return cls(
            flows=np.array(
                [(f.source, f.target, f.by, rates[f.rate], m) for f, m in moves], np.int64
            ),
            events=np.array([*map(row, events)], np.int64),
            blocks=np.searchsorted([event.group for event in events], range(groups + 1)),
            states=np.column_stack([_rosters(rules), sums]),
            rates=translate([*rates], *names),
            ceilings=translate([*ceilings], *names),
            follows_state=follows_state,
            infectious=np.append(system.infectious, [False] * groups).astype(np.int64),
            watched=np.array(rules.watched, dtype=np.int64),
            left=cells,
            weights=rules.strata.weights,
            persistent=np.array(rules.persistent),
            is_plain=groups == 1 and is_steady and is_closed,
        )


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
    seats: Ints
    """Of each group."""
    grouping: Grouping


class Ledger(NamedTuple):
    """Head counts at each recorded time, and the events of the step that follows it."""

    times: Floats
    counts: Ints
    flows: Ints
    cases: Ints
    """By step, channel and group."""


class Contacts(NamedTuple):
    """Running sums of what a person of each group meets, for a contact rate of 1."""

    channels: Floats
    groups: Floats
    """By channel too: the seats of each group, times their weight."""
    peaks: Floats
    """By channel, the highest weight. Lasting venues propose meetings at it."""


class Scratch(NamedTuple):
    ceilings: Floats
    weights: Floats
    """Running sums of the events' rates, within each group."""
    totals: Floats
    """Of each group."""
    blocks: Floats
    """From 0, running sums of those."""
    contacts: Contacts
    stack: Floats
    ahead: Lookahead
    next_event: Floats
    """Its one number is the time of an event that was drawn for after a stop, or `NOT_DRAWN`."""

    @classmethod
    def for_law(cls, law: Law, key: int) -> Scratch:
        groups, depth = len(law.blocks) - 1, max(law.rates.shape[1], law.ceilings.shape[1])
        shape = groups, len(CHANNELS)
        contacts = Contacts(
            np.empty(shape), np.empty((*shape, groups)), law.weights.max(axis=2).T.copy()
        )
        sums = (
            np.empty(len(law.ceilings)),
            np.empty(len(law.events)),
            np.empty(groups),
            np.zeros(groups + 1),
        )
        return cls(
            *sums,
            contacts,
            np.empty(depth),
            Lookahead.empty(law.states[:, ROSTER].max() + 1, key),
            np.full(1, NOT_DRAWN),
        )


def numbered(formulas: list[Formula]) -> dict[Formula, int]:
    """Groups mostly share theirs."""
    return {formula: number for number, formula in enumerate(dict.fromkeys(formulas))}


def _rosters(rules: ContinuousRules) -> Ints:
    """Without a roster, those who leave a state are found by trying seats. That takes each seat's
    rate × time, however few are in the state, so it does not suit a rate such as doses / S."""
    system, flows, groups = rules.system, rules.flows, len(rules.strata)
    drawn = {flow.source if flow.by == OUTSIDE else flow.by for flow in flows}
    drawn &= set(np.flatnonzero(system.people).tolist())
    infectable = {flow.source for flow in flows if flow.by != OUTSIDE}
    slow_to_search = {
        flows[number].source
        for number, _, ceiling, *_ in rules.events
        if flows[number].by == OUTSIDE
        and (ceiling.names or ceiling({}) * rules.times[-1] > MAX_TRIES)
    }
    listed = sorted(drawn - infectable | drawn & slow_to_search)
    roster_of = np.full(len(system.compartments) + groups, UNLISTED)
    roster_of[listed] = range(len(listed))
    if system.has_births:
        vacant = np.append(~system.living, [True] * groups)
        roster_of[vacant] = len(listed) + np.append(system.group_of, range(groups))[vacant]
    return roster_of
