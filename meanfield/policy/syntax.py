"""How users join interventions into one policy, in text or in a mapping."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeGuard

from meanfield.core.columns import CONTAINMENT
from meanfield.core.dates import date_readings
from meanfield.core.errors import InputError
from meanfield.core.timetables import checked_times
from meanfield.core.wording import quoted
from meanfield.io.request import names_a_file
from meanfield.model.groups import unknown_group
from meanfield.model.specification import Specification, model_of
from meanfield.model.strata import strata_of
from meanfield.policy.interventions.catalogue import BUILT_IN, intervention_named
from meanfield.policy.policies import ISOLATE_AFTER, VACCINE_OPTIONS

_NAME = r"containment\.[^=]+?|close\.\w+\.[^=]+?|[^\W\d_][\w.]*|[^\W\d_]\w*\.[^=:+\\]+?"
_PART = re.compile(rf"\s*(?P<name>{_NAME})\s*=(?P<value>.*)", re.DOTALL)
# A plus separates two parts only before the start of a part, or between spaces. That is because it
# also occurs in names such as 75+, and in numbers such as 1e+6.
_SEPARATOR = re.compile(
    rf"\+(?=\s*(?:(?:{_NAME})\s*=|fitted\b|optimal\b|targeted\b|nash\b|none\b|pulse:|trigger:|tiers:|knots:))|(?<=\s)\+(?=\s)"
)

_THEN = re.compile(r"\s+then\s+", re.IGNORECASE)
_FROM = re.compile(r"(?P<policy>.+)\s+from\s+(?P<time>\S+)\s*", re.IGNORECASE | re.DOTALL)
THEN_FORM = "Write P then Q from T, as in 0.3 then none from 40."

SCHEDULE_KEYS = ("times", "values", "before")


def names_levers(given: object) -> TypeGuard[str | Mapping[str, Any]]:
    """Whether this policy names interventions, and is not only a rule for containment."""
    if isinstance(given, Mapping):
        names = (name for name in given if isinstance(name, str) and name not in SCHEDULE_KEYS)
        return any(re.fullmatch(_NAME, name) and not date_readings(name) for name in names)
    return isinstance(given, str) and any(map(_PART.fullmatch, _SEPARATOR.split(given)))


def lever_parts(given: str | Mapping[str, Any], scenario: Specification) -> dict[str, Any]:
    """Split a policy by intervention and option. A part without a name is containment."""
    groups = [*strata_of(scenario).parts]
    known = [*BUILT_IN, *model_of(scenario).levers, *VACCINE_OPTIONS, ISOLATE_AFTER]
    pairs = given.items() if isinstance(given, Mapping) else _pairs(given, groups, known)
    parts: dict[str, Any] = {}
    for name, value in pairs:
        if name not in (*VACCINE_OPTIONS, ISOLATE_AFTER):
            intervention_named(name, scenario)  # raises an error for an unknown name
        if name in parts:
            raise InputError(f"The policy gives {name} twice. Keep one.")
        if isinstance(value, Mapping) and (named := [each for each in value if each in groups]):
            if named[0] in strata_of(scenario).place_names:
                raise InputError(
                    f"{name} takes levels by time. For a place, write {name}.{named[0]}."
                )
            raise InputError(
                f"{name} takes levels by time. Only containment and closures can differ by group, "
                f"as in containment.{named[0]} and close.work.{named[0]}."
            )
        parts[name] = value
    return parts


def split_at_surprises(text: str) -> tuple[str, list[tuple[str, float | str]]]:
    """Split "P then Q from T" into the first policy, and each later one with its time or date.

    A text in which "then" is only part of a name, such as a file's, is not split.
    """
    first, *others = _THEN.split(text)
    found = [match for part in others if (match := _FROM.fullmatch(part))]
    if not found:
        return text, []
    if len(found) < len(others):
        raise InputError(f"Each `then` needs its `from`. {THEN_FORM}")
    times = checked_times((match["time"] for match in found), "surprise")
    return first, [(match["policy"], time) for match, time in zip(found, times, strict=True)]


def refuse_incomplete_surprise(text: str, groups: Sequence[str]) -> None:
    """Explain the form of a surprise if the text has only one of its two words."""
    has_word = re.search(r"\s(then|from)(\s|$)", text, re.IGNORECASE)
    if has_word and not names_a_file(text) and not any(has_word[0] in f" {x} " for x in groups):
        raise InputError(f"The policy {quoted(text)} cannot be read. {THEN_FORM}")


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
