"""From a policy as users write it to a `Schedule`, a `Trigger` or `Optimal`."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from meanfield.dates import DAYS_IN, date_readings
from meanfield.errors import InputError, naming, unknown
from meanfield.files.request import names_a_file
from meanfield.files.schedule_file import read_policy
from meanfield.loading import load_scenario
from meanfield.policies import NO_CONTAINMENT, Policy, Schedule, Trigger
from meanfield.scenario import Scenario
from meanfield.scheduling import parse_timetable


@dataclass(frozen=True)
class Optimal:
    """The policy that is best for the scenario at hand, or else for `other`."""

    other: Scenario | None = None


PolicyLike = Policy | Optimal | str | float | Path | Iterable[Any]

FORMS: dict[str, tuple[Callable[..., Policy], tuple[str, ...]]] = {
    "constant": (Schedule.constant, ("rate",)),
    "pulse": (Schedule.pulse, ("start", "length", "rate")),
    "trigger": (Trigger, ("on", "off", "rate")),
}


def on_clock(policy: Policy, scenario: Scenario) -> Policy:
    if isinstance(policy, Trigger):
        return policy
    return policy.resolved(scenario.start_date, scenario.time_unit)


def parse_policy(given: PolicyLike, scenario: Scenario) -> Policy | Optimal:
    """Dates stay dates, so that a stored design shows them, but they must fit the scenario."""
    policy = _parsed(given, scenario)
    if isinstance(policy, Schedule):
        with naming(given if isinstance(given, str | Path) else "policy"):
            on_clock(policy, scenario)
    elif isinstance(policy, Optimal) and policy.other:
        _check_borrowed(policy.other, scenario)
    return policy


def _parsed(given: PolicyLike, scenario: Scenario) -> Policy | Optimal:
    if isinstance(given, Schedule | Trigger | Optimal):
        return given
    if isinstance(given, Real | float):
        return Schedule.constant(float(given))
    if isinstance(given, Path):
        return _from_file(given, scenario)
    if not isinstance(given, str):
        return _from_data(given, scenario)

    kind, colon, rest = given.strip().partition(":")
    kind = kind.lower()
    if kind == "none" and not colon:
        return NO_CONTAINMENT
    if kind == "optimal":
        return Optimal(load_scenario(rest) if colon else None)
    if kind in FORMS:
        return _from_numbers(kind, rest, scenario)
    if re.fullmatch(r"[-+]?([\d.,]+(e[-+]?\d+)?|nan|inf)\s*%?", kind) and not colon:
        return _from_numbers("constant", kind, scenario)
    if names_a_file(given):
        return _from_file(given, scenario)
    if colon and re.search(r"\d", kind):
        return _from_steps(given, scenario)
    raise unknown(
        "policy", kind, ["none", "optimal", *FORMS, "TIME:RATE,...", "a CSV or xlsx file"]
    )


def _from_file(source: str | Path, scenario: Scenario) -> Schedule:
    return read_policy(source, scenario.time_unit, prefer_dates=scenario.start_date is not None)


def _from_data(given: Iterable[Any], scenario: Scenario) -> Schedule:
    if isinstance(given, pd.DataFrame) or not isinstance(given, Iterable):
        raise InputError(
            f"A {type(given).__name__} is not a policy. Give rates by time, such as a Series."
        )
    if isinstance(given, Mapping) or has_own_times(given):
        return _from_steps(given, scenario)
    items = list(given)
    if any(isinstance(item, list | tuple) or np.ndim(item) for item in items):
        return _from_steps(items, scenario)
    return Schedule.from_path(items)


def has_own_times(given: object) -> bool:
    """Whether it is a Series whose index says more than the order of its values."""
    return isinstance(given, pd.Series) and list(given.index) != list(range(len(given)))


def _from_steps(given: Any, scenario: Scenario) -> Schedule:
    table = parse_timetable(given, "containment", scenario.time_unit)
    if table.before:
        raise InputError("A policy is 0 before its first time. Give it a rate at time 0.")
    return Schedule(table.times, table.values)


def _check_borrowed(other: Scenario, scenario: Scenario) -> None:
    if other.time_unit != scenario.time_unit:
        raise InputError(
            f"{other.name} plans by the {other.time_unit} and {scenario.name} runs by the "
            f"{scenario.time_unit}. Borrow the policy of a scenario of the same kind."
        )
    if other.start_date and scenario.start_date and other.start_date != scenario.start_date:
        raise InputError(
            f"{other.name} has the start_date {other.start_date} and {scenario.name} has "
            f"{scenario.start_date}, so its policy could be borrowed by date or by "
            f"{other.time_unit}. Give both the same start_date, or remove one."
        )


def _from_numbers(kind: str, text: str, scenario: Scenario) -> Policy:
    build, names = FORMS[kind]
    numbers: dict[str, Any] = {}
    try:
        for position, part in zip(names, text.split(","), strict=True):
            name, _, value = part.strip().rpartition("=")
            name, percent = name.strip() or position, value.endswith("%")
            if name == "start" and date_readings(value):
                numbers[name] = value
            else:
                numbers[name] = float(value.rstrip("%")) / (100 if percent else 1)
        if isinstance(numbers.get("start"), str):
            numbers["length"] = timedelta(numbers["length"] * DAYS_IN[scenario.time_unit])
        ordered = [numbers[name] for name in names]
    except (ValueError, KeyError, OverflowError):
        form = f"{kind}:{','.join(names).upper()}"
        length = f" LENGTH is a number of {scenario.time_unit}s." * (kind == "pulse")
        raise InputError(
            f"The policy {kind}:{text} cannot be read. Write {form}, with decimal points.{length}"
        ) from None
    return build(*ordered)
