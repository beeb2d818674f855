"""The names under which a policy's effects enter the rates of a compartmental model.

Every input is 0 when there is no policy.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from meanfield.core.columns import CHANNELS, CONTAINMENT, POLICY_PREFIX, part_of
from meanfield.core.formulas import Formula
from meanfield.core.quantities import Floats
from meanfield.policy.controller import Controller
from meanfield.policy.effects import Effects

Levels = float | tuple[float, ...]
"""The value of each of a system's `inputs`. One number stands for all."""

PROTECTED = f"{POLICY_PREFIX}protected"
"""The column of those whom doses protect."""
PACE, SPENT, SPEED, MOST = (f"doses.{name}" for name in ("pace", "spent", "speed", "most"))
REMOVED = tuple(f"{POLICY_PREFIX}removed from {channel}" for channel in CHANNELS)
ISOLATED = f"{POLICY_PREFIX}isolated cases"
HEADROOM = 1.001


def inputs_at(controller: Controller, time: float, own: float | None = None) -> dict[str, float]:
    """The inputs from now until the controller's next change.

    `own` is a rate of containment for everyone, in place of the policy's.
    """
    effects = controller.effects
    if own is not None:
        effects = replace(effects, containment=[own] * len(controller.strata))
    found = inputs_of(effects, controller)
    if own is not None:
        found[CONTAINMENT] = own  # and not a mean that rounding has moved
    if queue := controller.queue:
        given = controller.doses_given(time)
        pace, left = effects.doses * queue.pace(given), queue.waiting(given)
        most = HEADROOM * pace / queue.waiting(queue.next_mark(given))
        speed = 0 * pace if controller.policy.repeat else pace
        named = {PACE: pace, SPENT: 1 - left - speed * time, SPEED: speed, MOST: most}
        for name, values in named.items():
            found |= dict(zip(controller.strata.columns(name), values.tolist(), strict=True))
    return found


def scheduled_inputs(controller: Controller, stops: Floats) -> tuple[Floats, Floats]:
    """The inputs under a policy without feedback, by stretch of time, and the stretches' edges.

    A stretch ends at each change of the inputs and at each of the `stops`, up to the last.
    """
    edges, inputs = [0.0], []
    while (time := edges[-1]) < stops[-1]:
        controller.review(time, 0.0)
        inputs.append([*inputs_at(controller, time).values()])
        edges.append(min(controller.next_change(time), stops[stops.searchsorted(time, "right")]))
    return np.array(inputs), np.array(edges)


def inputs_of(effects: Effects, controller: Controller) -> dict[str, float]:
    """The inputs other than those of doses. Only what the policy can change is an input."""
    strata, strongest = controller.strata, controller.strongest
    found = {CONTAINMENT: effects.containment[0]}
    if controller.differs_by_group:
        found[CONTAINMENT] = float(strata.shares @ effects.containment)
        found |= dict(zip(strata.columns(CONTAINMENT), effects.containment, strict=True))
    if not controller.has_other_interventions:
        return found
    for name, factor, extreme in zip(
        REMOVED, effects.transmission, strongest.transmission, strict=True
    ):
        if extreme != 1:
            found[name] = 1 - factor
    if strongest.isolated:
        found[ISOLATED] = effects.isolated
    return found | {POLICY_PREFIX + name: x for name, x in effects.formula_values.items()}


def protection(group: str, living: Sequence[str]) -> tuple[Formula, Formula]:
    """The rate at which doses protect a susceptible person, and its ceiling. If the `living`
    compartments are given and outgrow the initial population, they share its doses."""
    names = {name.removeprefix("doses."): part_of(name, group) for name in (PACE, SPENT, SPEED)}
    rate = Formula.parse("pace / (1 - spent - speed * t)").replacing(names)
    if living:
        people = reduce(partial(Formula.combine, "+"), map(Formula.of, living))
        rate = Formula.combine("/", rate, Formula.combine("max", Formula.of(1.0), people))
    return rate, Formula.of(part_of(MOST, group))


def uncontained(inputs: Collection[str], *groups: str) -> Formula:
    """What containment leaves of meetings between these groups: each side does half."""
    first, *others = {part_of(CONTAINMENT, group) for group in groups} & {*inputs} or {CONTAINMENT}
    if not others:
        return _rest(first)
    return Formula.combine("sqrt", Formula.combine("*", *map(_rest, sorted([first, *others]))))


def channel_factors(inputs: Collection[str], channel: str) -> tuple[Formula, ...]:
    """The factors by which a policy multiplies a channel's transmission."""
    names = [REMOVED[CHANNELS.index(channel)]]
    if channel != "home":
        names.append(ISOLATED)
    return tuple(_rest(name) for name in names if name in inputs)


def _rest(name: str) -> Formula:
    return Formula.combine("-", Formula.of(1.0), Formula.of(name))
