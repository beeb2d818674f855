"""Epidemiological weeks: their labels, their calendar and their dates."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

import epiweeks

from meanfield.io.columns import folded

CALENDARS = {
    "iso": "ISO weeks, from Monday to Sunday",
    "sunday": "the weeks of the US and Brazil, from Sunday to Saturday",
}
USUAL_SEASON_START = 40
NEARLY_ALL = 0.8
_SYSTEMS = {"iso": "iso", "sunday": "cdc"}
"""The name of each calendar in the library epiweeks."""

_YEAR = r"(?P<year>(?:19|20|21)\d\d)"
_WEEK = r"(?P<week>\d\d?)"
_WORD = r"(?:w|wk|week|epi ?week|ew|kw|woche|s|se|sem|semana(?: epidemiologica)?)\.?[-_ ]?"
_WITH_A_WORD = [
    re.compile(rf"{_YEAR}[-_/ ,]*{_WORD}{_WEEK}"),
    re.compile(rf"{_WORD}{_WEEK}(?:(?:[-_/ ,]+| de | of ){_YEAR})?"),
]
_DIGITS_ONLY = [
    re.compile(rf"{_YEAR}(?:[-_/ ]|(?=\d\d)){_WEEK}"),
    re.compile(rf"{_WEEK}(?:[-_/ ]{_YEAR})?"),
]
_FLOAT = re.compile(r"\d+[.,]0+|\d(\.\d+)?[eE]\+?0?\d")
_SEASON = re.compile(rf"{_YEAR} ?[-/–_] ?(?:\d\d)?(?P<next>\d\d)")
_WEEK_TITLE = re.compile(
    r"week(?!ly|day)|semana(?!l|is)|woche|settimana|semaine|(?<![a-z])(se|sem|wk|kw|ew)(?![a-z])"
)
_NAMED_CALENDARS = {"iso": re.compile(r"(?<![a-z])iso"), "sunday": re.compile("mmwr|cdc")}
_CUSTOMARY_CALENDARS = {
    "sunday": re.compile(r"semana|(?<![a-z])(se|sem|epi ?_?week)(?![a-z])"),
    "iso": re.compile(r"\d-?w\d|woche|settimana|semaine|(?<![a-z])kw"),
}


class Week(NamedTuple):
    year: int | None
    number: int


def is_about_weeks(title: str) -> bool:
    return bool(_WEEK_TITLE.search(folded(title)))


def week_of(label: str, may_be_digits: bool = False) -> Week | None:
    """Read a label such as `2021-W01` or `Semana 01`, and `202101` or `1` if it `may_be_digits`."""
    text = _as_integer(folded(label))
    for pattern in _WITH_A_WORD + (_DIGITS_ONLY if may_be_digits else []):
        if match := pattern.fullmatch(text):
            return Week(int(match["year"]) if match["year"] else None, int(match["week"]))
    return None


def year_of(label: str) -> int | None:
    match = re.fullmatch(_YEAR, _as_integer(label))
    return int(match["year"]) if match else None


def _as_integer(text: str) -> str:
    """Return `43` for `43.0` or `4.3e1`, and any other text as it is."""
    is_float = _FLOAT.fullmatch(text) and float(text.replace(",", ".")).is_integer()
    return str(int(float(text.replace(",", ".")))) if is_float else text


def season_of(label: str) -> int | None:
    """Return the first year of a season such as `2030/31` or `2030-2031`."""
    match = _SEASON.fullmatch(label)
    if match and (int(match["year"]) + 1) % 100 == int(match["next"]):
        return int(match["year"])
    return None


def first_day(week: Week, calendar: str) -> date | None:
    """Return the day on which a week starts, or None if its year has no such week."""
    try:
        return epiweeks.Week(week.year or 0, week.number, _SYSTEMS[calendar]).startdate()
    except ValueError:
        return None


def calendar_named(title: str) -> str | None:
    return next((name for name, x in _NAMED_CALENDARS.items() if x.search(folded(title))), None)


def calendar_of_starts(starts: Collection[tuple[Week, date]]) -> tuple[str, timedelta] | None:
    """Return the calendar whose weeks start on these days, and by how much its numbers differ."""
    for name in CALENDARS:
        offsets = Counter(day - first for week, day in starts if (first := first_day(week, name)))
        for offset, count in offsets.most_common(1):
            if offset.days in (-7, 0, 7) and count > NEARLY_ALL * len(starts):
                return name, offset
    return None


def likely_calendar(
    weeks: Collection[Week], title: str, label: str, starts: Collection[tuple[Week, date]]
) -> tuple[str, str]:
    """Return the calendar that the evidence favours, and that evidence in words.

    `label` is one of the weeks as written. `starts` has any dates that stand beside the weeks.
    """
    tests = {
        "as the dates beside them show": lambda name: _agree(starts, name),
        "as the years with a week 53 show": lambda name: _has_the_same_long_years(weeks, name),
    }
    for reason, test in tests.items():
        if len(fitting := [*filter(test, CALENDARS)]) == 1:
            return fitting[0], reason
    for name, pattern in _CUSTOMARY_CALENDARS.items():
        if pattern.search(folded(f"{title} {label}")):
            return name, "as is usual with such labels"
    return "iso", "since nothing in the table shows its calendar"


def _agree(dated: Collection[tuple[Week, date]], calendar: str) -> bool:
    """Whether nearly all dates are the first day of their week, or nearly all are its last."""
    offsets = [(day - first).days for week, day in dated if (first := first_day(week, calendar))]
    return max(offsets.count(0), offsets.count(6)) > NEARLY_ALL * len(dated)


def _has_the_same_long_years(weeks: Collection[Week], calendar: str) -> bool:
    for year, number in weeks:
        is_long = bool(first_day(Week(year, 53), calendar))
        crosses = number == 52 and Week((year or 0) + 1, 1) in weeks
        if (number == 53 and not is_long) or (crosses and is_long and Week(year, 53) not in weeks):
            return False
    return True


def start_in_sequence(numbers: Sequence[int]) -> int | None:
    """Return the earliest week, if these follow each other across a New Year, in either order."""
    for ordered in numbers, numbers[::-1]:
        steps = [later - earlier for earlier, later in pairwise(ordered)]
        falls = [step for step in steps if step <= 0]
        if len(falls) == 1 and falls[0] < -45 and ordered[-1] < ordered[0]:
            return ordered[0]
    return None


def start_after_summer(numbers: Collection[int]) -> int | None:
    """Return the week with which the data resume after a pause of a month or more in summer."""
    resumed = [n for n in range(27, 51) if n in numbers and not {*range(n - 4, n)} & {*numbers}]
    return min(resumed, default=None)
