"""What a user says was observed, as in `newDeaths=deaths:delay=2`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from meanfield.core.columns import part_of
from meanfield.core.dates import ORDERS
from meanfield.core.errors import InputError, unknown
from meanfield.io.request import option_pairs
from meanfield.io.scenario_file import parse_number
from meanfield.io.streaming import Picks
from meanfield.io.weeks import CALENDARS

NOISES = ("negbin", "poisson", "normal", "exact", "binomial")
NUMBERS = ("reported", "delay", "dispersion", "sd", "scale", "offset", "odds_ratio")
WHOLE_NUMBERS = {"year": (1900, 2199), "season_start": (1, 53)}
FLAGS = {"true": True, "false": False}
WORDS: dict[str, Mapping[str, str | bool]] = {
    "noise": {name: name for name in NOISES},
    "cumulative": FLAGS,
    "cumulative_tests": FLAGS,
    "backlogs": {"spread": True, "keep": False},
    "dated": {"start": False, "end": True},
    "dates": {name: name for name in ORDERS},
    "fit": FLAGS,
    "add_up": FLAGS,
    "gaps": {name: name for name in ("unknown", "zero", "included")},
    "calendar": {name: name for name in CALENDARS},
    "decimal": {"point": ".", "comma": ","},
}
OPTIONS = (*NUMBERS, *WHOLE_NUMBERS, *WORDS, "time", "file", "sheet", "by", "tested")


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
        if options.get("tested") == column:
            raise InputError("`tested` must be another column than that of the positives.")
        return cls(column, of.strip(), options, picks)

    @property
    def by(self) -> tuple[str, ...]:
        """The columns whose labels divide the rows among the model's groups or places."""
        given = self.options.get("by", ())
        return tuple(map(str.strip, given.split(",") if isinstance(given, str) else given))

    def for_part(self, part: str) -> Observed:
        """Return what is observed of one group or place, or of everyone if `part` is empty."""
        return replace(self, column=part_of(self.column, part), of=part_of(self.of, part))


def _option(name: str, value: object) -> object:
    if name in WORDS:
        if (word := str(value).lower()) not in WORDS[name]:
            raise unknown(f"value of {name}", value, WORDS[name])
        return WORDS[name][word]
    if name not in (*NUMBERS, *WHOLE_NUMBERS):
        return value
    number = parse_number(name, value)
    if name in WHOLE_NUMBERS:
        low, high = WHOLE_NUMBERS[name]
        if number % 1 or not low <= number <= high:
            raise InputError(f"{name} = {number:g} is not valid. Give {low} to {high}.")
        return int(number)
    if name == "reported" and not 0 < number <= 1:
        raise InputError(f"reported = {number:g} is not valid. Give a share above 0, up to 1.")
    if name in ("delay", "dispersion") and number < 0:
        raise InputError(f"{name} = {number:g} is not valid. Give 0 or more.")
    if name in ("sd", "odds_ratio") and number <= 0:
        raise InputError(f"{name} = {number:g} is not valid. Give more than 0.")
    return number
