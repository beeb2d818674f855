"""What a user says was observed, as in `newDeaths=deaths:delay=2`, and its readings."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from meanfield.core.dates import ORDERS, time_of
from meanfield.core.errors import InputError, unknown
from meanfield.core.timetables import parse_times
from meanfield.io.observed_file import Readings, read_observed
from meanfield.io.request import option_pairs, parse_request
from meanfield.io.scenario_file import parse_number
from meanfield.io.sheets import Sheet
from meanfield.io.streaming import Picks, picked_rows
from meanfield.scenarios.base import Scenario

EXAMPLES = {
    name: Path(__file__).parents[1] / "data" / f"{name}.csv" for name in ("boarding-school", "eyam")
}
NOISES = ("negbin", "poisson", "normal", "exact")
NUMBERS = ("reported", "delay", "dispersion", "sd", "scale", "offset")
FLAGS = {"true": True, "false": False}
WORDS: dict[str, Mapping[str, str | bool]] = {
    "noise": {name: name for name in NOISES},
    "cumulative": FLAGS,
    "backlogs": {"spread": True, "keep": False},
    "dated": {"start": False, "end": True},
    "dates": {name: name for name in ORDERS},
    "fit": FLAGS,
}
OPTIONS = (*NUMBERS, *WORDS, "time", "file")
Data: TypeAlias = str | Path | pd.DataFrame | pd.Series


@dataclass
class Observed:
    column: str
    of: str
    """The model's series that the data's `column` observes."""
    options: dict[str, Any] = field(default_factory=dict)
    picks: Picks = ()
    """The filters that select rows of this series' own `file`."""

    @classmethod
    def parse(cls, column: str, given: object) -> Observed:
        if isinstance(given, Mapping):
            of, pairs = given.get("series", column), [p for p in given.items() if p[0] != "series"]
        else:
            # A group's name, in brackets, may hold a colon.
            of, text = re.findall(r"(?s)^((?:\[.*?\]|[^:])*):?(.*)", str(given))[0]
            pairs = option_pairs(text)
        if len(dict(pairs)) < len(pairs):
            raise InputError("An option is given twice. Keep one.")
        options = {name: _option(name, value) for name, value in pairs if name in OPTIONS}
        picks = [(name, str(value)) for name, value in pairs if name not in OPTIONS]
        if picks and "file" not in options:
            raise unknown("option", picks[0][0], OPTIONS)
        return cls(column, of.strip(), options, picks)

    def read(
        self,
        data: Data,
        where: Picks,
        time_unit: str,
        is_count: bool,
        sheets: dict[Hashable, Sheet],
    ) -> Readings:
        """Read this series. `sheets` caches the selected rows, since a large file is slow."""
        source = self.options.get("file", data)
        picks = self.picks if "file" in self.options else where
        order = self.options.get("dates")
        if isinstance(source, str | Path):
            request = parse_request(EXAMPLES.get(str(source), source))
            if request.scale or request.column:
                raise InputError("Give the column and its scale in --observe, not after the file.")
            source = request.path
            picks = [*request.picks, *picks]
            order = order or request.dates
        elif not isinstance(source, pd.DataFrame | pd.Series):
            raise InputError(f"A {type(source).__name__} is no data. Give a file or a DataFrame.")
        key = (source if isinstance(source, Path) else id(source), *picks)
        if isinstance(source, pd.Series):
            source = source.rename_axis(source.index.name or "time").to_frame(self.column)
        if key not in sheets:
            sheets[key] = picked_rows(source, picks)
        clock = self.options.get("time")
        are_whole = is_count and "scale" not in self.options
        return read_observed(sheets[key], self.column, time_unit, clock, order, are_whole)


def _option(name: str, value: object) -> object:
    if name in WORDS:
        if (word := str(value).lower()) not in WORDS[name]:
            raise unknown(f"value of {name}", value, WORDS[name])
        return WORDS[name][word]
    if name not in NUMBERS:
        return value
    number = parse_number(name, value)
    if name == "reported" and not 0 < number <= 1:
        raise InputError(f"reported = {number:g} is not valid. Give a share above 0, up to 1.")
    if name in ("delay", "dispersion") and number < 0:
        raise InputError(f"{name} = {number:g} is not valid. Give 0 or more.")
    if name == "sd" and number <= 0:
        raise InputError(f"{name} = {number:g} is not valid. Give more than 0.")
    return number


def time_on(scenario: Scenario, given: object) -> float:
    """Convert a number or a date to a time on the scenario's clock."""
    (time,) = parse_times([given])
    if not isinstance(time, str):
        return time
    if scenario.start_date is None:
        raise InputError(f"{time} is a date, but the data have none. Give a number.")
    return time_of(datetime.fromisoformat(time), scenario.start_date, scenario.time_unit)
