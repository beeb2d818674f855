"""What one value of each estimated name does to a scenario and its policy."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from meanfield.levers.names import is_containment
from meanfield.levers.package import Policy
from meanfield.policies import Schedule, Trigger
from meanfield.solution import Kind
from meanfield.timetables import Timetable

STRENGTH = "policy.strength"
"""Multiplies the policy's containment."""
Draw = Mapping[str, float]
"""By scenario key, `STRENGTH`, or a key's `later_name`."""

_LATER = re.compile(r"(.*)@([\d.e+-]+)", re.DOTALL)


def later_name(key: str, time: float) -> str:
    """Of the value that a changing key has from this time on."""
    return f"{key}@{time:.10g}"


def steps_by_key(names: Iterable[str]) -> dict[str, dict[float, str]]:
    """For each scenario key among them, the name of its value from each time on."""
    steps: dict[str, dict[float, str]] = defaultdict(dict)
    for name in names:
        if name != STRENGTH:
            key, time = later.groups() if (later := _LATER.fullmatch(name)) else (name, 0)
            steps[key][float(time)] = name
    return dict(steps)


def scenario_at(draw: Draw, scenario: Kind) -> Kind:
    keys: dict[str, Any] = {
        key: Timetable(tuple(steps), tuple(map(draw.__getitem__, steps.values())))
        if len(steps) > 1
        else float(draw[key])
        for key, steps in steps_by_key(draw).items()
    }
    if "population" in keys:
        keys["population"] = round(keys["population"])
    if "initial_share" in keys:  # which may come to less than one case
        default = type(scenario).model_fields["min_initial_cases"].default
        keys["min_initial_cases"] = scenario.min_initial_cases or default
    return scenario.replace(**keys) if keys else scenario


def policy_at(draw: Draw, policy: Policy) -> Policy:
    if STRENGTH not in draw:
        return policy
    if isinstance(policy, Trigger):
        return replace(policy, rate=draw[STRENGTH] * policy.rate)
    if isinstance(policy, Schedule):
        return Schedule(policy.times, tuple(draw[STRENGTH] * rate for rate in policy.rates))
    rules: Any = ((n, policy_at(draw, r) if is_containment(n) else r) for n, r in policy.rules)
    return replace(policy, rules=tuple(rules))
