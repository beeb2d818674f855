"""Dates as people write them, and their place on a scenario's clock."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta

from meanfield.core.errors import InputError
from meanfield.core.wording import quoted

DAYS_IN = {"day": 1, "week": 7, "year": 365}
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
SERIAL = re.compile(r"[2-6]\d{4}([.,]\d+)?")
"""A spreadsheet's serial date. It is refused, because spreadsheets count from different days."""

_MONTHS = {
    spelling: number
    for names in (
        "january february march april may june july august september october november december",
        "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    )
    for number, name in enumerate(names.split(), start=1)
    for spelling in (name, name[:3], name[:4])
}
_PLAIN_NUMBER = re.compile(r"\d{0,7}(\.\d*)?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?)?")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun|seg|ter|qua|qui|sex|sab|dom)[a-z-]*[., ]+")
_CLOCK = re.compile(
    r"(?:t|,? )(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)? ?(?:z|utc|gmt)?(?:[+-]\d\d:?\d\d)?$"
)
_COMPACT = re.compile(r"((?:1[5-9]|2[01])\d\d)(\d\d)(\d\d)(?:\.0+)?")
_YEAR_FIRST = re.compile(r"(\d{4})[-/. ](\d\d?)[-/. ](\d\d?)|(\d{4})[-/](\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/. ])(\d\d?)\2(\d{4}|\d\d)")
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th|o|°)\b|\b(de|of)\b")


class DateError(InputError):
    """A bad date. `index` is its position in the list, so a reader can name the row or column."""

    def __init__(self, message: str, index: int = 0) -> None:
        super().__init__(message)
        self.index = index


def date_readings(text: str) -> dict[str, datetime]:
    """Read the text in each of the `ORDERS` that fits. A time zone is dropped: dates are local.

    `24/03/2020` has one reading, `01/03/2020` two that differ, and ISO three that agree.
    """
    if len(text) > 60 or _PLAIN_NUMBER.fullmatch(text):
        return {}
    if _ISO.fullmatch(text):  # Long files are mostly of this kind.
        with suppress(ValueError):
            return dict.fromkeys(ORDERS, datetime.fromisoformat(text))
    plain = unicodedata.normalize("NFKD", " ".join(text.split())).casefold()
    plain = re.sub("[‐-―−]", "-", plain)
    plain = re.sub("[\u0300-\u036f]", "", plain)  # accents
    plain = _WEEKDAY.sub("", plain)
    hour = minute = second = 0
    if clock := _CLOCK.search(plain):
        plain = plain[: clock.start()]
        hour, minute, second = (int(part or 0) for part in clock.groups()[:3])
        if am_or_pm := clock[4]:
            hour = hour % 12 + (12 if am_or_pm == "pm" else 0)
    found = {}
    for order, (year, month, day) in _fields(plain).items():
        century = 0
        if len(year) != 4:
            century = 2000 if int(year) < 69 else 1900  # as in POSIX
        with suppress(ValueError):
            found[order] = datetime(century + int(year), int(month), int(day), hour, minute, second)
    return found


def _fields(text: str) -> dict[str, Sequence[str]]:
    """Split a date into year, month and day, in each possible order. A missing day is the 1st."""
    if match := _COMPACT.fullmatch(text) or _YEAR_FIRST.fullmatch(text):
        return dict.fromkeys(ORDERS, [*filter(None, match.groups()), "1"][:3])
    if match := _YEAR_LAST.fullmatch(text):
        first, mark, second, last = match.groups()
        fields: dict[str, Sequence[str]] = {
            "dmy": (last, second, first),
            "mdy": (last, first, second),
        }
        if mark == "-" and len(text) == 8 and len(last) == 2:  # 20-03-24 may be a short ISO date.
            fields["ymd"] = (first, second, last)
        return fields
    parts = re.findall(r"[0-9]+|[^-/., 0-9]+", _ORDINAL.sub(" ", text))
    months = [str(_MONTHS[part]) for part in parts if part in _MONTHS]
    numbers = [part for part in parts if part.isdecimal()]
    if len(months) != 1 or len(parts) != len(numbers) + 1:
        return {}
    match [len(number) for number in numbers]:
        case [4] | [4, 1 | 2]:
            return dict.fromkeys(ORDERS, (numbers[0], months[0], [*numbers, "1"][1]))
        case [1 | 2, 2 | 4]:
            return dict.fromkeys(ORDERS, (numbers[1], months[0], numbers[0]))
    return {}


def parse_dates(texts: Sequence[str], order: str | None = None, option: str = "") -> list[datetime]:
    """Parse dates that all have one order: `order`, or else the only one that fits them all.

    `option` names the option, if any, with which the user can give the order.
    """
    known = {text: date_readings(text) for text in set(texts)}
    orders = [order] if order else list(ORDERS)
    settled_by = f"the order is {order}"
    for index, text in enumerate(texts):
        if not (found := known[text]):
            raise DateError(why_not_a_date(text), index)
        fitting = [name for name in orders if name in found]
        if not fitting:
            raise DateError(
                f"{quoted(text)} is {ORDERS[next(iter(found))]}, but {settled_by}. "
                "Write all dates in one order.",
                index,
            )
        if fitting != orders:
            orders, settled_by = fitting, f"{quoted(text)} is {ORDERS[fitting[0]]}"
    for index, text in enumerate(texts):
        if len({known[text][name] for name in orders}) > 1:
            ways = " or ".join(f"{iso(known[text][name])} ({ORDERS[name]})" for name in orders)
            options = " or ".join(f"{option}={name}" for name in orders)
            fix = f"Add the option {options}, or write" if option else "Write"
            raise DateError(f"{quoted(text)} is ambiguous: {ways}. {fix} year-month-day.", index)
    return [known[text][orders[0]] for text in texts]


def why_not_a_date(text: str) -> str:
    if SERIAL.fullmatch(text):
        return (
            f"{text} may be a spreadsheet's serial number. Format the cells as dates, and save "
            "the file again."
        )
    return f"{quoted(text)} is not a date. Write year-month-day, as in 2020-03-24."


def parse_day(given: object) -> date:
    """Parse a date without a time of day, from text or from any library's date type."""
    (moment,) = parse_dates([str(given)])
    if moment.time() != time():
        raise DateError(f"{quoted(str(given))} has a time of day. Give the date alone.")
    return moment.date()


def iso(moment: datetime) -> str:
    return moment.isoformat().removesuffix("T00:00:00")


def time_of(moment: datetime, start: date, time_unit: str) -> float:
    return (moment - datetime.combine(start, time())) / timedelta(DAYS_IN[time_unit])


def moment_at(elapsed: float, start: date, time_unit: str) -> datetime:
    """The inverse of `time_of`, to the second, so that rounding never gives the day before."""
    seconds = round(elapsed * DAYS_IN[time_unit] * 86_400)
    return datetime.combine(start, time()) + timedelta(seconds=seconds)
