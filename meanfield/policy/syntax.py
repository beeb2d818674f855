"""How users join interventions into one policy, in text or in a mapping."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from meanfield.core.columns import CONTAINMENT
from meanfield.core.dates import date_readings
from meanfield.core.errors import InputError
from meanfield.core.wording import quoted
from meanfield.io.request import names_a_file
from meanfield.model.groups import unknown_group
from meanfield.model.specification import Specification
from meanfield.model.strata import strata_of
from meanfield.policy.interventions.catalogue import BUILT_IN, intervention_named
from meanfield.policy.policies import VACCINE_OPTIONS

_NAME = r"containment\.[^=]+?|[^\W\d_][\w.]*"
_PART = re.compile(rf"\s*(?P<name>{_NAME})\s*=(?P<value>.*)", re.DOTALL)
# A plus also ends names such as 75+, and stands in numbers such as 1e+6.
_JOINT = re.compile(
    rf"\+(?=\s*(?:(?:{_NAME})\s*=|optimal\b|targeted\b|none\b|pulse:|trigger:|tiers:|knots:))|(?<=\s)\+(?=\s)"
)

SCHEDULE_KEYS = ("times", "values", "before")


def names_levers(given: object) -> bool:
    """Whether this policy names interventions, and is not only a rule for containment."""
    if isinstance(given, Mapping):
        names = (name for name in given if isinstance(name, str) and name not in SCHEDULE_KEYS)
        return any(re.fullmatch(_NAME, name) and not date_readings(name) for name in names)
    return isinstance(given, str) and any(map(_PART.fullmatch, _JOINT.split(given)))


def lever_parts(given: str | Mapping[str, Any], scenario: Specification) -> dict[str, Any]:
    """What is given for each lever and option. A part without a name is containment."""
    groups, known = strata_of(scenario).names, [*BUILT_IN, *scenario.own_levers, *VACCINE_OPTIONS]
    pairs = given.items() if isinstance(given, Mapping) else _pairs(given, groups, known)
    parts: dict[str, Any] = {}
    for name, value in pairs:
        if name not in VACCINE_OPTIONS:
            intervention_named(name, scenario)
        if name in parts:
            raise InputError(f"The policy gives {name} twice. Keep one.")
        if isinstance(value, Mapping) and (aimed := [each for each in value if each in groups]):
            raise InputError(
                f"{name} takes levels by time. Only containment can differ by group, as in "
                f"containment.{aimed[0]}."
            )
        parts[name] = value
    return parts


def parse_priority(given: Any, groups: Sequence[str]) -> tuple[str, ...]:
    """Names that are listed, or joined by > or by commas, which the names may hold too."""
    if isinstance(given, str):
        known = "".join(f"{re.escape(name)}|" for name in sorted(groups, key=len, reverse=True))
        given = [name.strip() for name in re.findall(rf"\s*({known}[^>,]+)\s*(?:[>,]|$)", given)]
    names = tuple(map(str, given if isinstance(given, list | tuple) else [given]))
    for name in names:
        if name not in groups:
            raise unknown_group(name, groups)
        if names.count(name) > 1:
            raise InputError(f"priority names {quoted(name)} twice. Keep one.")
    return names


def _pairs(text: str, groups: Sequence[str], known: Sequence[str]) -> list[tuple[str, str]]:
    # Groups' names are hidden meanwhile, since they may hold a plus or an equals sign.
    odd = sorted((name for name in groups if {*name} & {*"+="}), key=len, reverse=True)
    masks = {name: f"\0{number}\0" for number, name in enumerate(odd)}
    for name, mask in masks.items():
        text = re.sub(rf"(?<=[.=>,\s]){re.escape(name)}(?=\s*([=>,+]|$))", mask, text)

    def restored(part: str) -> str:
        for name, mask in masks.items():
            part = part.replace(mask, name)
        return part.strip()

    pairs = []
    unjoined = re.compile(rf"[\s,;&]({'|'.join(map(re.escape, known))})[^=,]*=")
    for part in _JOINT.split(text):
        found = _PART.fullmatch(part)
        name, value = (found["name"], found["value"]) if found else (CONTAINMENT, part)
        if not value.strip():
            raise InputError("A lever has no value. Join them as in 0.3 + isolate=0.5.")
        if unjoined.search(value) and not names_a_file(value.strip()):
            raise InputError(
                f"Join the levers in {quoted(part)} with a plus, as in 0.3 + isolate=0.5."
            )
        pairs.append((restored(name), restored(value)))
    return pairs
