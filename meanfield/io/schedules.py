"""From a schedule as users give it, inline or in a file, to a timetable."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from meanfield.core.errors import InputError
from meanfield.core.timetables import Steps, Timetable, parse_times
from meanfield.core.wording import quoted
from meanfield.io.numbers import check_thousands
from meanfield.io.request import names_a_file
from meanfield.io.scenario_file import parse_number
from meanfield.io.schedule_file import read_schedule

_FORM = (
    "Write TIME:VALUE,TIME:VALUE with decimal points and no separators of thousands, as in "
    "0:0.3,30:0.1."
)


def is_schedule(given: object) -> bool:
    """Whether `given` is meant as a schedule, though it may not be a valid one."""
    if isinstance(given, str):
        return ":" in given or names_a_file(given)
    if isinstance(given, np.ndarray):
        return given.ndim > 0
    return isinstance(given, Steps | Mapping | pd.Series | list | tuple | Path)


def parse_timetable(given: Any, name: str, time_unit: str) -> Timetable:
    """Parse the schedule of the parameter `name`, or of containment. Dates stay dates."""
    if isinstance(given, Timetable):
        return given
    if isinstance(given, Steps):
        return Timetable(given.times, given.steps[1])
    if isinstance(given, Path) or (isinstance(given, str) and names_a_file(given)):
        return read_schedule(given, name, time_unit)
    if isinstance(given, str):
        return _from_pairs(_inline_pairs(given), name)
    if isinstance(given, Mapping) and "times" in given:
        return _from_keys(given)
    if isinstance(given, Mapping | pd.Series):
        times = parse_times(time for time, _ in given.items())
        pairs = zip(times, (value for _, value in given.items()), strict=True)
        return _from_pairs(sorted(pairs, key=lambda pair: pair[0]), name)
    return _from_pairs(list(given), name)


def _inline_pairs(text: str) -> list[tuple[str, str]]:
    parts = [part.rpartition(":") for part in re.split(";" if ";" in text else ",", text)]
    if not all(time.strip() and value.strip() for time, _, value in parts):
        raise InputError(f"The schedule {quoted(text)} cannot be read. {_FORM}")
    return [(time.strip(), value) for time, _, value in parts]


def _from_pairs(pairs: list[Any], name: str) -> Timetable:
    if not all(isinstance(pair, list | tuple | np.ndarray) and len(pair) == 2 for pair in pairs):
        raise InputError("A schedule lists pairs of a time and a value: [[0, 0.3], [30, 0.1]].")
    for _, value in pairs:
        check_thousands(name, value)
    return Timetable(
        tuple(time for time, _ in pairs),
        tuple(parse_number(f"The value at {time}", value) for time, value in pairs),
    )


def _from_keys(keys: Mapping[str, Any]) -> Timetable:
    """The inverse of `Timetable.to_keys`."""
    times, values, before = keys["times"], keys.get("values", 0), keys.get("before")
    if keys.keys() - {"times", "values", "before"} or not np.ndim(times) == np.ndim(values) == 1:
        raise InputError("A schedule's table holds the lists `times` and `values`, and `before`.")
    numbers = tuple(parse_number("A value", value) for value in values)
    return Timetable(times, numbers, None if before is None else parse_number("before", before))
