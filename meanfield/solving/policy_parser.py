"""Reads a policy as users write it, and returns a `Rule`, a `CombinedPolicy` or `Optimal`."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from meanfield.core.columns import CONTAINMENT
from meanfield.core.dates import DAYS_IN, date_readings, time_of
from meanfield.core.errors import InputError, naming, unknown
from meanfield.core.wording import quoted
from meanfield.economy.environment import step_times
from meanfield.io.numbers import check_thousands, refuse_split_thousands, rounded_down
from meanfield.io.request import names_a_file
from meanfield.io.scenario_file import parse_number
from meanfield.io.schedules import parse_timetable
from meanfield.model.specification import model_of
from meanfield.model.strata import strata_of
from meanfield.policy.capabilities import CONTINUOUS_TIME, FEEDBACK, Method
from meanfield.policy.files import read_policy
from meanfield.policy.interventions.catalogue import check_policy, intervention_named
from meanfield.policy.interventions.transfer import Transfer
from meanfield.policy.interventions.vaccination import VACCINATIONS
from meanfield.policy.policies import (
    VACCINE_OPTIONS,
    CombinedPolicy,
    Policy,
    is_containment,
    with_dates_resolved,
)
from meanfield.policy.rules import NO_CONTAINMENT, Rule, Schedule, Tiers, Trigger
from meanfield.policy.syntax import lever_parts, names_levers, parse_priority
from meanfield.scenarios.base import Scenario
from meanfield.solving.loading import load_scenario


@dataclass(frozen=True)
class Optimal:
    """A request for the optimal policy: that of `other` if given, or else the scenario's own."""

    other: Scenario | None = None
    targeted: bool = False
    """Whether each group has its own path of containment."""
    beside: CombinedPolicy | None = None
    """The other interventions, which the planner takes as given."""

    @property
    def name(self) -> str:
        return "targeted" if self.targeted else "optimal"


PolicyLike = Policy | Optimal | str | float | Path | Iterable[Any]

FORMS: dict[str, tuple[Callable[..., Rule], tuple[str, ...]]] = {
    "constant": (Schedule.constant, ("rate",)),
    "pulse": (Schedule.pulse, ("start", "length", "rate")),
    "trigger": (Trigger, ("on", "off", "rate")),
}
TIERS = re.compile(r"(?P<series>[^\W\d][\w.]*(\[.+\])?)\s*:(?P<tiers>.+)")
TIERS_FORM = (
    "Write tiers:SERIES:LEVEL:RATE,LEVEL:RATE with decimal points, as in "
    "tiers:prevalence:0.01:0.2,0.03:0.5. You may add ,delay=7 or ,every=7."
)
PLANNERS = Method(
    "`optimal` and `targeted`, with other interventions beside them",
    {FEEDBACK: "a planner must know the other interventions in advance"},
    "This policy cannot be planned, because {}. Give those as constants or schedules.",
)
TARGETED_PLANNER = Method(
    "`targeted`",
    {CONTINUOUS_TIME: "it needs households whose welfare it can weigh"},
    "`targeted` is for a model with an economy, because {}. Here, use `optimise --lever "
    "containment.GROUP`.",
)
KNOTS = "knots"
KNOT_STEPS = 32
"""About how many steps follow the knots in continuous time. Each step restarts the solver."""


def parse_policy(given: PolicyLike, scenario: Scenario) -> Policy | Optimal:
    """Read a policy and check it against the scenario.

    Dates are checked but stay dates, so that a stored design shows them.
    """
    policy = _parsed(given, scenario)
    if isinstance(policy, Optimal):
        _check_planned(policy, scenario)
    chosen = policy.beside if isinstance(policy, Optimal) else policy
    if chosen:
        with naming(given if isinstance(given, str | Path) else "policy"):
            with_dates_resolved(
                chosen, scenario
            )  # raises an error if the dates do not fit the scenario
        check_policy(chosen, scenario)
    if isinstance(chosen, CombinedPolicy):
        scenario.check_vaccination(chosen)
    return policy


def _parsed(given: PolicyLike, scenario: Scenario, lever: str = "") -> Policy | Optimal:
    if isinstance(given, Rule | CombinedPolicy | Optimal):
        return given
    if names_levers(given) and not (isinstance(given, str) and os.path.isfile(given)):
        return _from_interventions(given, scenario)
    if isinstance(given, Real | float):
        return Schedule.constant(float(given))
    if isinstance(given, Path):
        return _from_file(given, scenario, lever)
    if not isinstance(given, str):
        return _from_data(given, scenario, lever)

    kind, colon, rest = given.strip().partition(":")
    kind = kind.lower()
    if kind == "none" and not colon:
        return NO_CONTAINMENT
    if kind in ("optimal", "targeted"):
        return Optimal(load_scenario(rest) if colon else None, kind == "targeted")
    if kind == KNOTS and colon:
        return _from_knots(rest, scenario, lever)
    if kind == Tiers.kind:
        return _from_tiers(rest, lever)
    if kind in FORMS:
        return _from_numbers(kind, rest, scenario, lever)
    if re.fullmatch(r"[-+]?([\d.,]+(e[-+]?\d+)?|nan|inf)\s*%?", kind) and not colon:
        return _from_numbers("constant", kind, scenario, lever)
    if names_a_file(given):
        return _from_file(given, scenario, lever)
    if colon and re.search(r"\d", kind):
        return _from_steps(given, scenario, lever)
    kinds = ["none", "optimal", "targeted", *FORMS, Tiers.kind, KNOTS]
    raise unknown("policy", kind, [*kinds, "TIME:RATE,...", "LEVER=...", "a file"])


def _from_interventions(given: str | Mapping[str, Any], scenario: Scenario) -> Policy | Optimal:
    groups = strata_of(scenario).names
    parts = lever_parts(given, scenario)
    options = {name: parts.pop(name) for name in VACCINE_OPTIONS if name in parts}
    if options and parts.keys().isdisjoint(VACCINATIONS):
        option = next(iter(options))
        raise InputError(f"{option} describes a vaccine. Add doses_a_day or doses_a_week.")
    if isinstance(word := parts.get(Transfer.name), str):
        parts[Transfer.name] = {"own": 0, "equal": 1}.get(word.lower(), word)
    rules: dict[str, Rule] = {}
    planned: Optimal | None = None
    for name in sorted(parts):
        with naming(name):
            parsed = _parsed(parts[name], scenario, name)
            if isinstance(parsed, Rule):
                rules[name] = parsed
            elif isinstance(parsed, Optimal) and name == CONTAINMENT:
                planned = parsed
            else:
                raise InputError(
                    "Give a constant, a pulse, a trigger, tiers, steps or a file. To search for "
                    f"the best one, use `optimise --lever {name}`."
                )
    if [*parts] == [CONTAINMENT]:
        return planned or rules[CONTAINMENT]
    combined = CombinedPolicy(
        tuple(rules.items()),
        parse_number("efficacy", options.get("efficacy", 1)),
        parse_priority(options.get("priority", ()), groups),
        options.get("into"),
        _is_true(options.get("repeat", False)),
    )
    return replace(planned, beside=combined) if planned else combined


def _is_true(repeat: object) -> bool:
    if (word := str(repeat).lower()) not in ("true", "false"):
        raise InputError(f"repeat is true or false, not {repeat!r}.")
    return word == "true"


def _from_file(source: str | Path, scenario: Scenario, lever: str) -> Schedule:
    has_calendar = scenario.start_date is not None
    return read_policy(source, scenario.time_unit, has_calendar, lever, model_of(scenario).levers)


def _from_data(given: Iterable[Any], scenario: Scenario, lever: str) -> Schedule:
    if isinstance(given, pd.DataFrame) or not isinstance(given, Iterable):
        raise InputError(
            f"A {type(given).__name__} is not a policy. Give rates by time, such as a Series."
        )
    if isinstance(given, Mapping) or has_own_times(given):
        return _from_steps(given, scenario, lever)
    items = list(given)
    if any(isinstance(item, list | tuple) or np.ndim(item) for item in items):
        return _from_steps(items, scenario, lever)
    for item in items:
        check_thousands(lever, item)
    return Schedule.from_path(items)


def has_own_times(given: object) -> bool:
    """Whether it is a Series whose index says more than the order of its values."""
    return isinstance(given, pd.Series) and list(given.index) != list(range(len(given)))


def _from_steps(given: object, scenario: Scenario, lever: str) -> Schedule:
    table = parse_timetable(given, lever or CONTAINMENT, scenario.time_unit)
    if table.before:
        raise InputError("A policy is 0 before its first time. Give it a rate at time 0.")
    return Schedule(table.times, table.values)


def _from_knots(text: str, scenario: Scenario, lever: str) -> Schedule:
    knots = _from_steps(text, scenario, lever)
    if len(knots.times) < 2:
        raise InputError("Give two or more knots, as in knots:0:0.2,30:0.6,90:0.")
    most = intervention_named(lever or CONTAINMENT, scenario).highest_level(scenario)
    if knots.highest > most:  # check the knots, as the steps between them are lower
        raise InputError(
            f"The knot {knots.highest:g} is too high. Give at most {rounded_down(most)}."
        )
    if knots.dated:
        knots = _knots_on_clock(knots, scenario)
        if len(knots.times) < 2:
            return NO_CONTAINMENT
    if scenario.discrete_time:
        step = model_of(scenario).row_interval
        return knots.joined_by_lines(step_times(step, round(scenario.horizon / step)).tolist())
    lines = len(knots.times) - 1
    places = np.linspace(0, lines, lines * math.ceil(KNOT_STEPS / lines) + 1)
    return knots.joined_by_lines(np.interp(places, range(lines + 1), knots.times).round(9))


def _knots_on_clock(knots: Schedule, scenario: Scenario) -> Schedule:
    """Convert the knots' dates to the scenario's times. A line that crosses time 0 is cut there."""
    knots.resolved(scenario.start_date, scenario.time_unit)  # raises without a start date
    start, unit = scenario.start_date or date.min, scenario.time_unit
    times = np.array([time_of(datetime.fromisoformat(each), start, unit) for each in knots.times])
    kept = np.unique(times.clip(0))
    return Schedule(tuple(kept.tolist()), tuple(np.interp(kept, times, knots.rates)))


def _from_tiers(text: str, lever: str) -> Tiers:
    found = TIERS.fullmatch(text.strip())
    if not found:
        raise InputError(f"The policy tiers:{text} cannot be read. {TIERS_FORM}")
    thresholds, rates, options = [], [], {}
    for part in found["tiers"].split(","):
        option, equals, value = (each.strip() for each in part.partition("="))
        if equals and option in ("delay", "every") and option not in options:
            options[option] = parse_number(option, value)
        elif equals or part.count(":") != 1:
            raise InputError(f"{quoted(part.strip())} in the tiers cannot be read. {TIERS_FORM}")
        else:
            threshold, rate = part.split(":")
            refuse_split_thousands(threshold)
            check_thousands(lever, rate)
            thresholds.append(parse_number("A tier's level", threshold))
            rates.append(parse_number("A tier's rate", rate))
    if not rates:
        raise InputError(f"The policy tiers:{text} has no tier. {TIERS_FORM}")
    series = re.sub(r"^new_(?=(cases|deaths)\b)", "", found["series"])
    return Tiers(series, tuple(thresholds), tuple(rates), **options)


def _check_planned(policy: Optimal, scenario: Scenario) -> None:
    other, beside, name = policy.other, policy.beside, policy.name
    if policy.targeted:
        TARGETED_PLANNER.require(scenario, NO_CONTAINMENT)
    if beside:
        PLANNERS.require(scenario, beside)
    if policy.targeted and not strata_of(scenario).names:
        raise InputError("`targeted` is a path for each group. Add `groups`, or use `optimal`.")
    if beside and (other or any(is_containment(n) for n, _ in beside.rules)):
        raise InputError(
            f"`{name}` sets all containment, for this scenario and knowing the other interventions "
            "in advance. Give those as constants or schedules, and borrow no policy."
        )
    if other:
        _check_borrowed(other, scenario)
    if other and policy.targeted and {*strata_of(other).names} != {*strata_of(scenario).names}:
        raise InputError(f"{other.name} has other groups, so borrow its `optimal` policy instead.")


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


def _from_numbers(kind: str, text: str, scenario: Scenario, lever: str) -> Rule:
    """Read one of the `FORMS`. Its numbers are in order, or named as in rate=0.5."""
    build, names = FORMS[kind]
    numbers: dict[str, Any] = {}
    try:
        for default_name, part in zip(names, text.split(","), strict=True):
            name, _, value = part.strip().rpartition("=")
            name = name.strip() or default_name
            refuse_split_thousands(value)
            if name == "rate":
                check_thousands(lever, value)
            if name == "start" and date_readings(value):
                numbers[name] = value
            else:
                numbers[name] = float(value.rstrip("%")) / (100 if value.endswith("%") else 1)
        if isinstance(numbers.get("start"), str):
            numbers["length"] = timedelta(numbers["length"] * DAYS_IN[scenario.time_unit])
        ordered = [numbers[name] for name in names]
    except InputError:
        raise
    except (ValueError, KeyError, OverflowError):
        if kind == "constant":
            raise InputError(
                f"The policy {text} cannot be read. Write one number, such as 0.3, with a decimal "
                "point and no separators of thousands."
            ) from None
        form = f"{kind}:{','.join(names).upper()}"
        length = f" LENGTH is a number of {scenario.time_unit}s." if kind == "pulse" else ""
        raise InputError(
            f"The policy {kind}:{text} cannot be read. Write {form}, with decimal points and no "
            f"separators of thousands.{length}"
        ) from None
    return build(*ordered)
