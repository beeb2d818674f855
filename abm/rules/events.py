"""A declared model's flows as the things that one person can do next."""

from __future__ import annotations

from functools import lru_cache, partial, reduce
from typing import NamedTuple

from abm.rules.rate_bounds import ceilings_of
from meanfield.compartments.flows import OUTSIDE, Flow
from meanfield.compartments.system import System
from meanfield.core.formulas import Formula


class Event(NamedTuple):
    """A transition, a birth, or a contact. That of a contact is the first of the flows that follow
    from it, one for each group that may be met."""

    flow: int
    group: int
    """Of whoever acts."""
    ceiling: Formula
    """It is proposed at this rate."""
    thinned: bool
    """Whether its own rate may be lower."""
    by_partner: bool
    """Whether that rate depends on the group of whoever is met, so that thinning has to wait."""


@lru_cache(maxsize=32)
def events_of(system: System) -> tuple[list[Flow], list[Event]]:
    """The flows as agents take them, and the events, group by group."""
    (flows, ceilings), events = flows_with_ceilings(system), []
    for number, flow in enumerate(flows):
        if not system.is_meeting[number]:
            events.append(
                Event(number, flow.group, ceilings[number], flow.rate != ceilings[number], False)
            )
        elif not flow.group:
            partners = slice(number, number + len(system.shares))
            ceiling = reduce(partial(Formula.combine, "max"), dict.fromkeys(ceilings[partners]))
            by_partner = len({each.rate for each in flows[partners]}) > 1
            thinned = flow.rate != ceiling and not by_partner
            events.append(Event(number, system.group_of[flow.by], ceiling, thinned, by_partner))
    return flows, sorted(events, key=lambda event: event.group)


def flows_with_ceilings(system: System) -> tuple[list[Flow], list[Formula]]:
    pairs = zip(system.flows, ceilings_of(system).formulas, system.is_meeting, strict=True)
    found = [_without_carrier(system, *each) for each in pairs]
    return [flow for flow, _ in found], [ceiling for _, ceiling in found]


def _without_carrier(
    system: System, flow: Flow, ceiling: Formula, meets: bool
) -> tuple[Flow, Formula]:
    """An infection by or of what is not people is no meeting, but a rate that follows `by`."""
    if meets or flow.by == OUTSIDE:
        return flow, ceiling
    carriers = Formula.of(system.compartments[flow.by])
    rate, ceiling = (Formula.combine("*", each, carriers) for each in (flow.rate, ceiling))
    return flow._replace(by=OUTSIDE, rate=rate), ceiling
