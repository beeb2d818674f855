"""The names under which a policy's effects enter the rates of a compartmental model.

Every input is 0 when there is no policy.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import partial, reduce

import numpy as np

from meanfield.core.columns import CHANNELS, CONTAINMENT, POLICY_PREFIX, part_of
from meanfield.core.formulas import Formula
from meanfield.core.quantities import Floats
from meanfield.policy.controller import Controller
from meanfield.policy.effects import CombinedEffects

Levels = float | tuple[float, ...]
"""The value of each of a system's `inputs`. A single number is the value of them all."""

PACE, SPENT, SPEED, MOST = (f"doses.{name}" for name in ("pace", "spent", "speed", "most"))
"""The inputs of vaccination. Its rate is pace / (1 - spent - speed * t), with the ceiling most."""
REMOVED = tuple(f"{POLICY_PREFIX}removed from {channel}" for channel in CHANNELS)
LOWER_EXPOSURE = tuple(f"{POLICY_PREFIX}lower exposure in {channel}" for channel in CHANNELS)
ISOLATED = f"{POLICY_PREFIX}isolated cases"
HEADROOM = 1.001
"""The ceiling of the vaccination rate is this factor above the rate's highest value."""


def inputs_at(
    controller: Controller, time: float, own: Sequence[float] | None = None
) -> dict[str, float]:
    """Return the inputs that hold from `time` until the controller's next change.

    If `own` is given, it has each group's containment rate, in place of the policy's.
    """
    effects, strata = controller.effects, controller.strata
    found = inputs_of(effects, controller)
    if own is not None:
        found |= _containment_inputs(own, controller)
    if queue := controller.queue:
        given = controller.doses_given(time)
        pace, left = effects.doses[strata.place_of] * queue.pace(given), queue.waiting(given)
        most = HEADROOM * pace / queue.waiting(queue.next_stage(given))
        speed = 0 * pace if controller.policy.repeat else pace
        named = {PACE: pace, SPENT: 1 - left - speed * time, SPEED: speed, MOST: most}
        for name, values in named.items():
            found |= dict(zip(strata.columns(name), values.tolist(), strict=True))
    return found


def scheduled_inputs(controller: Controller, stops: Floats) -> tuple[Floats, Floats]:
    """Return the inputs in each interval of time, and the edges of the intervals.

    The policy must have no feedback. An interval ends at each change of the inputs and at each of
    the `stops`. The last stop is the end.
    """
    edges, inputs = [0.0], []
    while (time := edges[-1]) < stops[-1]:
        controller.review(time, 0.0)
        inputs.append([*inputs_at(controller, time).values()])
        edges.append(min(controller.next_change(time), stops[stops.searchsorted(time, "right")]))
    return np.array(inputs), np.array(edges)


def inputs_of(effects: CombinedEffects, controller: Controller) -> dict[str, float]:
    """Return the inputs other than those of doses. Only what the policy can change is an input."""
    strata, strongest = controller.strata, controller.strongest
    found = _containment_inputs(effects.containment, controller)
    if not controller.has_other_interventions:
        return found
    for name, factor, extreme in zip(
        REMOVED, effects.transmission, strongest.transmission, strict=True
    ):
        if extreme != 1:
            found[name] = 1 - factor
    for channel, group in np.argwhere(strongest.exposure != 1).tolist():
        name = part_of(LOWER_EXPOSURE[channel], strata.names[group])
        found[name] = 1 - float(effects.exposure[channel, group])
    if strongest.closes_travel:
        for (place, other), factor in np.ndenumerate(strata.travel_factors(effects.openness)):
            found[_fewer_contacts(place, other)] = 1 - float(factor)
    levels = {ISOLATED: effects.isolated} if strongest.isolates else {}
    levels |= {POLICY_PREFIX + name: each for name, each in effects.formula_values.items()}
    for name, by_group in levels.items():
        names = strata.columns(name) if len(strata.places) > 1 else [name]
        found |= dict(zip(names, by_group.tolist(), strict=False))
    return found


def _containment_inputs(rates: Sequence[float], controller: Controller) -> dict[str, float]:
    strata = controller.strata
    if not controller.differs_by_group:
        return {CONTAINMENT: rates[0]}
    own = dict(zip(strata.columns(CONTAINMENT), rates, strict=True))
    return {CONTAINMENT: float(strata.mean(np.array(rates)))} | own


def protection(group: str, living: Sequence[str]) -> tuple[Formula, Formula]:
    """Return the rate at which doses protect a susceptible person, and its ceiling.

    If the `living` compartments are given and grow beyond the initial population, the same doses
    are spread over more people.
    """
    names = {name.removeprefix("doses."): part_of(name, group) for name in (PACE, SPENT, SPEED)}
    rate = Formula.parse("pace / (1 - spent - speed * t)").replacing(names)
    if living:
        people = reduce(partial(Formula.combine, "+"), map(Formula.of, living))
        rate = Formula.combine("/", rate, Formula.combine("max", Formula.of(1.0), people))
    return rate, Formula.of(part_of(MOST, group))


def uncontained(inputs: Collection[str], *groups: str) -> Formula:
    """Return the fraction of meetings between these groups that containment leaves.

    If their containment rates q differ, it is the geometric mean of the two values of 1 - q.
    """
    names = {name for group in groups if (name := part_of(CONTAINMENT, group)) in inputs}
    factors = [_one_minus(name) for name in sorted(names or {CONTAINMENT})]
    if len(factors) == 1:
        return factors[0]
    return Formula.combine("sqrt", Formula.combine("*", *factors))


def channel_factors(
    inputs: Collection[str], channel: str, groups: tuple[str, str], by_waiting: bool
) -> tuple[Formula, ...]:
    """Return the factors that a policy puts on transmission between two groups in a channel.

    The second group infects. `by_waiting` says whether its cases are still waiting to be found.
    """
    number = CHANNELS.index(channel)
    names = [REMOVED[number], *(part_of(LOWER_EXPOSURE[number], group) for group in sorted(groups))]
    if channel != "home" and not by_waiting:
        names += dict.fromkeys((ISOLATED, part_of(ISOLATED, groups[1])))
    return tuple(_one_minus(name) for name in names if name in inputs)


def travel_factors(inputs: Collection[str], place: int, other: int) -> tuple[Formula, ...]:
    """Return the factor, if any, that closed travel puts on a place's contacts with another."""
    return (_one_minus(name),) if (name := _fewer_contacts(place, other)) in inputs else ()


def _fewer_contacts(place: int, other: int) -> str:
    return f"{POLICY_PREFIX}fewer contacts of place {place} with {other}"


def _one_minus(name: str) -> Formula:
    return Formula.combine("-", Formula.of(1.0), Formula.of(name))
