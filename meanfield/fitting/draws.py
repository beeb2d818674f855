"""Applying a draw, which is one value of each unknown, to a scenario and its policy."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import Any

from meanfield.core.errors import naming
from meanfield.core.timetables import Timetable
from meanfield.model.groups import flatten_initial
from meanfield.model.specification import Specification, economy_of, given_groups, given_places
from meanfield.model.strata import EVERYONE, strata_of
from meanfield.policy.compound import with_estimated
from meanfield.policy.policies import Policy, highest_containment, is_containment, with_rules
from meanfield.policy.rules import Rule
from meanfield.scenarios.base import AnyScenario, Scenario, Solution
from meanfield.solving.fitted import unmarked
from meanfield.solving.optimal import Optimal
from meanfield.solving.solve import solve_parsed

STRENGTH = "policy.strength"
"""The name of the factor that multiplies the policy's containment."""
HIGHEST = ".highest"
"""A suffix that names a parameter's highest value, over time or places. The rest scale with it."""

Draw = Mapping[str, float]
"""Values by name. A name is a parameter, `STRENGTH`, or the `later_name` of a parameter."""

_LATER = re.compile(r"(.*)@([\d.e+-]+)", re.DOTALL)


def later_name(key: str, time: float) -> str:
    """Return the name of the value that a changing parameter has from this time on."""
    return f"{key}@{time:.10g}"


def steps_by_parameter(names: Iterable[str]) -> dict[str, dict[float, str]]:
    """Group a draw's names by parameter, and then by the time from which each one holds."""
    steps: dict[str, dict[float, str]] = defaultdict(dict)
    for name in names:
        if later := _LATER.fullmatch(name):
            key, time = later.groups()
            steps[key][float(time)] = name
        elif name != STRENGTH:
            steps[name][0.0] = name
    return dict(steps)


def changed_parameters(names: Iterable[str], scenario: Specification) -> list[str]:
    """The scenario's parameters that a draw with these names changes."""
    together = scaled_together(scenario)
    return [name for key in steps_by_parameter(names) for name in together.get(key, [key])]


@lru_cache(maxsize=32)
def scaled_together(scenario: Specification) -> dict[str, dict[str, float]]:
    """For each name that ends in `HIGHEST`, the parameters that it scales and their highest values.

    They are one schedule, or the values that places give to one parameter and the scenario's own.
    """
    schedules, places = schedules_of(scenario)[0], given_places(scenario)
    found = {name: {name: table.highest} for name, table in schedules.items()}
    usual, described = scenario.parameter_values(), scenario.described()
    for key in {key for place in places for key in place.values} & {*described} - {"ifr"}:
        values = {
            f"places.{place.name}.{key}" if key in place.values else key: place.values.get(
                key, usual[key]
            )
            for place in places
        }
        if described[key].kind is float and None not in values.values():
            found[key] = {
                name: schedules[name].highest if name in schedules else value
                for name, value in values.items()
            }
    return {name + HIGHEST: each for name, each in found.items() if max(each.values()) > 0}


def values_at(
    draw: Draw, scenario: Specification, with_dates_resolved: bool = False
) -> dict[str, Any]:
    """The values or schedules that a draw gives to the scenario's parameters.

    A schedule keeps its dates, unless `with_dates_resolved` asks for times in their place.
    """
    values: dict[str, Any] = {}
    given, resolved = schedules_of(scenario)
    schedules = resolved if with_dates_resolved else given
    for key, steps in steps_by_parameter(draw).items():
        if len(steps) > 1:
            values[key] = Timetable(tuple(steps), tuple(draw[name] for name in steps.values()))
        elif together := scaled_together(scenario).get(key):
            factor = draw[key] / max(together.values())
            for name, value in together.items():
                values[name] = (
                    schedules[name].scaled(factor) if name in schedules else factor * value
                )
        elif key in schedules and resolved[key].times[0] > 0:
            # The draw holds until the schedule begins.
            values[key] = replace(schedules[key], before=float(draw[key]))
        else:
            values[key] = round(draw[key]) if is_whole(key, scenario) else float(draw[key])
    return values


@lru_cache(maxsize=32)
def schedules_of(scenario: Specification) -> tuple[dict[str, Timetable], dict[str, Timetable]]:
    """Return all schedules, also of groups and places, twice: as given, and with dates as times."""
    values = scenario.parameter_values()
    for group in given_groups(scenario):
        values |= {f"groups.{group.name}.{name}": value for name, value in group.own}
    for place in given_places(scenario):
        values |= {f"places.{place.name}.{name}": value for name, value in place.own}
    given = {name: value for name, value in values.items() if isinstance(value, Timetable)}
    start, unit = scenario.start_date, scenario.time_unit
    return given, {name: table.resolved(start, unit) for name, table in given.items()}


def parameter_target(key: str, scenario: Specification) -> tuple[str, list[int]]:
    """Split a name such as groups.old.beta into the parameter and the indices of its strata.

    A group's own value overrules its place's, and that overrules the scenario's.
    """
    strata = strata_of(scenario)
    place, key = _without_owner(key, "places", strata.place_names)
    group, key = _without_owner(key, "groups", strata.group_names)
    reached = []
    for number, (where, who) in enumerate(
        product(strata.places, given_groups(scenario) or [EVERYONE])
    ):
        in_place = flatten_initial(where.values)
        overruled = not place and (f"groups.{group}.{key}" if group else key) in in_place
        if not group:
            overruled |= (
                key in flatten_initial(who.values) or f"groups.{who.name}.{key}" in in_place
            )
        if place in ("", where.name) and group in ("", who.name) and not overruled:
            reached.append(number)
    return key, reached


def _without_owner(key: str, setting: str, names: Iterable[str]) -> tuple[str, str]:
    """Split a name such as groups.old.beta into old and beta. Other names have no owner."""
    owner = max(
        (name for name in names if key.startswith(f"{setting}.{name}.")), key=len, default=""
    )
    return owner, key.removeprefix(f"{setting}.{owner}.") if owner else key


def scenario_at(draw: Draw, scenario: AnyScenario) -> AnyScenario:
    values = values_at(draw, scenario)
    if "initial_share" in values:  # which may come to less than one case
        default = scenario.described()["min_initial_cases"].default
        values["min_initial_cases"] = scenario.min_initial_cases or default
    return scenario.replace(**values) if values else scenario


def late_schedules(scenario: Scenario) -> set[str]:
    """The parameters that follow a schedule whose first step comes after time 0."""
    return {name for name, table in scenario.timetables().items() if table.times[0] > 0}


def is_whole(key: str, scenario: Specification) -> bool:
    described = scenario.described().get(key)
    return described is not None and described.kind is int


def solve_at(draw: Draw, scenario: Scenario, policy: Policy | Optimal) -> Solution:
    """Solve the scenario at a draw. A planner knows all of the draw but the policy's strength.

    Priors cannot be truncated to suit a policy that is found later, so containment is capped at
    the highest level that the model allows.
    """
    with naming(f"At {describe(draw)}") if draw else nullcontext():
        own = scenario_at(draw, scenario)
        if isinstance(policy, Optimal):
            planned = solve_parsed(own, policy)
            if STRENGTH not in draw:
                return planned
            policy = planned.policy
        return solve_parsed(
            own, policy_at(draw, policy, economy_of(own).containment_cap if draw else math.inf)
        )


def describe(draw: Draw) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in draw.items())


def policy_at(draw: Draw, policy: Policy, most: float = math.inf) -> Policy:
    """The policy with its containment multiplied by the draw's strength, up to `most`.

    If some of that containment is marked as `Estimated`, the strength multiplies only that.
    """
    if STRENGTH not in draw and highest_containment(policy) <= most:
        return policy
    strength = draw.get(STRENGTH, 1.0)

    is_marked = unmarked(policy) != policy

    def multiplied(rule: Rule) -> Rule:
        return rule.with_levels(lambda level: strength * level)

    def scaled(name: str, rule: Rule) -> Rule:
        if not is_containment(name):
            return rule
        rule = with_estimated(rule, multiplied) if is_marked else multiplied(rule)
        return rule.with_levels(lambda level: min(level, most))

    return with_rules(policy, scaled)
