"""A declared model's flows as the things that one person can do next."""

from __future__ import annotations

from functools import lru_cache, partial, reduce
from typing import NamedTuple

from abm.rules.rate_bounds import ceilings_of
from meanfield.compartments.flows import OUTSIDE, Flow
from meanfield.compartments.system import System
from meanfield.core.formulas import Formula


class Event(NamedTuple):
    """A transition, a birth, or a contact."""

    flow: int
    """The number of its flow. A contact has one flow for each group met, and this is the first."""
    group: int
    """The group of the person who acts."""
    ceiling: Formula
    """The rate at which the event is proposed."""
    thinned: bool
    """Whether its true rate may be below the ceiling."""
    by_partner: bool
    """Whether the true rate depends on the partner's group, so that thinning must wait for that."""


@lru_cache(maxsize=32)
def events_of(system: System) -> tuple[list[Flow], list[Event]]:
    """Return the flows in the form that agents use, and the events, sorted by group."""
    flows, ceilings = flows_with_ceilings(system)
    events = []
    for number, flow in enumerate(flows):
        if not system.is_meeting[number]:
            thinned = flow.rate != ceilings[number]
            events.append(Event(number, flow.group, ceilings[number], thinned, by_partner=False))
        elif flow.group == 0:
            partners = slice(number, number + len(system.shares))
            ceiling = reduce(partial(Formula.combine, "max"), dict.fromkeys(ceilings[partners]))
            by_partner = len({each.rate for each in flows[partners]}) > 1
            thinned = flow.rate != ceiling and not by_partner
            events.append(Event(number, system.group_of[flow.by], ceiling, thinned, by_partner))
    return flows, sorted(events, key=lambda event: event.group)


def cell_names(system: System) -> list[str]:
    """Return the name by which a formula reads each single compartment of the system.

    Their columns' names would not do, since the classes of isolation in a group share those.
    """
    return [f"cell {number}" for number in range(len(system.compartments))]


def flows_with_ceilings(system: System) -> tuple[list[Flow], list[Formula]]:
    pairs = zip(system.flows, ceilings_of(system).formulas, system.is_meeting, strict=True)
    found = [_without_carrier(system, *each) for each in pairs]
    return [flow for flow, _ in found], [ceiling for _, ceiling in found]


def _without_carrier(
    system: System, flow: Flow, ceiling: Formula, meets: bool
) -> tuple[Flow, Formula]:
    """Turn an infection of or by a vector or reservoir into a flow whose rate includes `by`."""
    if meets or flow.by == OUTSIDE:
        return flow, ceiling
    carriers = Formula.of(cell_names(system)[flow.by])
    rate, ceiling = (Formula.combine("*", each, carriers) for each in (flow.rate, ceiling))
    return flow._replace(by=OUTSIDE, rate=rate), ceiling
