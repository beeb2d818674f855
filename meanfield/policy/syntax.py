"""How users join interventions into one policy, in text or in a mapping."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeGuard

from meanfield.core.columns import CONTAINMENT
from meanfield.core.dates import date_readings
from meanfield.core.errors import InputError
from meanfield.core.wording import quoted
from meanfield.io.request import names_a_file
from meanfield.model.groups import unknown_group
from meanfield.model.specification import Specification, model_of
from meanfield.model.strata import strata_of
from meanfield.policy.interventions.catalogue import BUILT_IN, intervention_named
from meanfield.policy.policies import VACCINE_OPTIONS

_NAME = r"containment\.[^=]+?|[^\W\d_][\w.]*"
_PART = re.compile(rf"\s*(?P<name>{_NAME})\s*=(?P<value>.*)", re.DOTALL)
# A plus separates two parts only before the start of a part, or between spaces. That is because it
# also occurs in names such as 75+, and in numbers such as 1e+6.
_SEPARATOR = re.compile(
    rf"\+(?=\s*(?:(?:{_NAME})\s*=|optimal\b|targeted\b|none\b|pulse:|trigger:|tiers:|knots:))|(?<=\s)\+(?=\s)"
)

SCHEDULE_KEYS = ("times", "values", "before")


def names_levers(given: object) -> TypeGuard[str | Mapping[str, Any]]:
    """Whether this policy names interventions, and is not only a rule for containment."""
    if isinstance(given, Mapping):
        names = (name for name in given if isinstance(name, str) and name not in SCHEDULE_KEYS)
        return any(re.fullmatch(_NAME, name) and not date_readings(name) for name in names)
    return isinstance(given, str) and any(map(_PART.fullmatch, _SEPARATOR.split(given)))


def lever_parts(given: str | Mapping[str, Any], scenario: Specification) -> dict[str, Any]:
    """Split a policy by intervention and vaccine option. A part without a name is containment."""
    groups = strata_of(scenario).names
    known = [*BUILT_IN, *model_of(scenario).levers, *VACCINE_OPTIONS]
    pairs = given.items() if isinstance(given, Mapping) else _pairs(given, groups, known)
    parts: dict[str, Any] = {}
    for name, value in pairs:
        if name not in VACCINE_OPTIONS:
            intervention_named(name, scenario)  # raises an error for an unknown name
        if name in parts:
            raise InputError(f"The policy gives {name} twice. Keep one.")
        if isinstance(value, Mapping) and (named := [each for each in value if each in groups]):
            raise InputError(
                f"{name} takes levels by time. Only containment can differ by group, as in "
                f"containment.{named[0]}."
            )
        parts[name] = value
    return parts


def parse_priority(given: object, groups: Sequence[str]) -> tuple[str, ...]:
    """Read groups' names from a list, or from text joined by > or commas. Names may hold both."""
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
    """Split a policy's text into pairs of a name and a value."""
    # A group's name may hold a plus or an equals sign. Such names are masked during the split.
    to_mask = sorted((name for name in groups if "+" in name or "=" in name), key=len, reverse=True)
    masks = {name: f"\0{number}\0" for number, name in enumerate(to_mask)}
    for name, mask in masks.items():
        text = re.sub(rf"(?<=[.=>,\s]){re.escape(name)}(?=\s*([=>,+]|$))", mask, text)

    def restored(part: str) -> str:
        for name, mask in masks.items():
            part = part.replace(mask, name)
        return part.strip()

    pairs = []
    missing_plus = re.compile(rf"[\s,;&]({'|'.join(map(re.escape, known))})[^=,]*=")
    for part in _SEPARATOR.split(text):
        found = _PART.fullmatch(part)
        name, value = (found["name"], found["value"]) if found else (CONTAINMENT, part)
        if not value.strip():
            raise InputError("An intervention has no value. Join them as in 0.3 + isolate=0.5.")
        if missing_plus.search(value) and not names_a_file(value.strip()):
            raise InputError(
                f"Join the interventions in {quoted(part)} with a plus, as in 0.3 + isolate=0.5."
            )
        pairs.append((restored(name), restored(value)))
    return pairs
