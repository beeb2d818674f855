"""What one value of each estimated or uncertain name does to a scenario and its policy."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from meanfield.core.errors import naming
from meanfield.core.timetables import Timetable
from meanfield.policy.names import is_containment
from meanfield.policy.policies import Policy, highest_containment
from meanfield.policy.rules import Schedule, Trigger
from meanfield.scenarios.base import Kind, Scenario, Solution
from meanfield.solving.policy_parser import Optimal
from meanfield.solving.solve import solve_parsed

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
    for key in keys.keys() & late_schedules(scenario):
        if not isinstance(keys[key], Timetable):  # the draw holds until the schedule begins
            keys[key] = replace(scenario.parameter_values()[key], before=keys[key])
    keys |= {key: round(value) for key, value in keys.items() if is_whole(key, scenario)}
    if "initial_share" in keys:  # which may come to less than one case
        default = scenario.described()["min_initial_cases"].default
        keys["min_initial_cases"] = scenario.min_initial_cases or default
    return scenario.replace(**keys) if keys else scenario


def late_schedules(scenario: Scenario) -> set[str]:
    """The parameters that follow a schedule whose first step comes after time 0."""
    return {name for name, table in scenario.timetables().items() if table.times[0] > 0}


def is_whole(key: str, scenario: Scenario) -> bool:
    described = scenario.described().get(key)
    return described is not None and described.kind is int


def solve_at(draw: Draw, scenario: Scenario, policy: Policy | Optimal) -> Solution:
    """A planner knows the draw, but for the strength with which its plan is carried out.

    Priors cannot be cut to suit a policy that is found later, so a draw takes containment no
    higher than the model allows.
    """
    with naming(f"At {describe(draw)}") if draw else nullcontext():
        own = scenario_at(draw, scenario)
        if isinstance(policy, Optimal):
            planned = solve_parsed(own, policy)
            if STRENGTH not in draw:
                return planned
            policy = planned.policy
        return solve_parsed(own, policy_at(draw, policy, own.containment_cap if draw else math.inf))


def describe(draw: Draw) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in draw.items())


def policy_at(draw: Draw, policy: Policy, most: float = math.inf) -> Policy:
    """The policy with its containment multiplied by the draw's strength, up to `most`."""
    if STRENGTH not in draw and highest_containment(policy) <= most:
        return policy
    strength = draw.get(STRENGTH, 1.0)
    if isinstance(policy, Trigger):
        return replace(policy, rate=min(strength * policy.rate, most))
    if isinstance(policy, Schedule):
        return Schedule(policy.times, tuple(min(strength * rate, most) for rate in policy.rates))
    rules: Any = (
        (name, policy_at(draw, rule, most) if is_containment(name) else rule)
        for name, rule in policy.rules
    )
    return replace(policy, rules=tuple(rules))
