"""What a policy's levers put into the rates of a declared model, and under which names."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import partial, reduce

from meanfield.core.columns import CHANNELS, POLICY_PREFIX, part_of
from meanfield.core.formulas import Formula
from meanfield.policy.controller import Controller
from meanfield.policy.names import CLOSURES, CONTAINMENT, ISOLATE

Levels = float | tuple[float, ...]
"""The value of each of a system's `inputs`. One number stands for all."""

PROTECTED = f"{POLICY_PREFIX}protected"
"""The column of those whom doses protect."""
PACE, SPENT, SPEED, MOST = (f"{POLICY_PREFIX}{name}" for name in ("pace", "spent", "speed", "most"))
HEADROOM = 1.001


def inputs_at(controller: Controller, time: float, own: float | None = None) -> dict[str, float]:
    """They hold until the controller's next change. `own` is a rate of containment for everyone, in
    place of the policy's."""
    strata = controller.strata
    found = {CONTAINMENT: controller.mean_containment if own is None else own}
    if controller.is_aimed:
        rates = controller.containment if own is None else [own] * len(strata)
        found |= dict(zip(strata.columns(CONTAINMENT), rates, strict=True))
    levers = (POLICY_PREFIX + name for name in (*CLOSURES, ISOLATE))
    found |= {name: controller.levels[name] for name in levers if name in controller.levels}
    if queue := controller.queue:
        given = controller.doses_given(time)
        pace, left = controller.dosing * queue.pace(given), queue.waiting(given)
        most = HEADROOM * pace / queue.waiting(queue.next_mark(given))
        speed = pace * (not controller.package.repeat)
        named = {PACE: pace, SPENT: 1 - left - speed * time, SPEED: speed, MOST: most}
        for name, values in named.items():
            found |= dict(zip(strata.columns(name), values.tolist(), strict=True))
    return found


def protection(group: str, living: Sequence[str]) -> tuple[Formula, Formula]:
    """The rate at which doses protect a susceptible person, and its ceiling. If the `living`
    compartments are given and outgrow the initial population, they share its doses."""
    names = {
        name.removeprefix(POLICY_PREFIX): part_of(name, group) for name in (PACE, SPENT, SPEED)
    }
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
    """What closure and isolation leave of a channel."""
    levers = [CLOSURES[CHANNELS.index(channel)], *([ISOLATE] if channel != "home" else [])]
    return tuple(
        _rest(POLICY_PREFIX + lever) for lever in levers if POLICY_PREFIX + lever in inputs
    )


def _rest(name: str) -> Formula:
    return Formula.combine("-", Formula.of(1.0), Formula.of(name))
