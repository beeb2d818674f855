"""Which columns of a table of observations hold the time, and in what form."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Literal, NamedTuple

from meanfield.core.dates import SERIAL, date_readings, why_not_a_date
from meanfield.core.errors import InputError
from meanfield.core.wording import listed
from meanfield.io import weeks
from meanfield.io.columns import folded, words
from meanfield.io.labels import is_total, is_unknown
from meanfield.io.notes import is_number
from meanfield.io.series import DATE, TIME
from meanfield.io.sheets import Row, Sheet

SAMPLE_ROWS = 200
_YEAR_TITLE = re.compile(r"year|season|saison|jahr|temporada|(?<![a-z])(ann?o|annee|yr)(?![a-z])")
_MONTH_TITLE = re.compile(r"month|monat|(?<![a-z])(mes|mese|mois)(?![a-z])")
_DAY_TITLE = re.compile(r"day|dia|tag|giorno|jour")
Form = Literal["dates", "weeks", "months", "numbers"]


class TimeColumns(NamedTuple):
    at: int
    """The position of the dates, weeks, months or numbers."""
    form: Form
    year_at: int | None = None
    """The position of the year or the season, if that is a column of its own."""
    day_at: int | None = None

    @property
    def positions(self) -> list[int]:
        return [at for at in (self.at, self.year_at, self.day_at) if at is not None]


def find_time(sheet: Sheet, value_at: int | None, are_weeks: bool) -> TimeColumns:
    """Find the one column that can be the time. With `are_weeks`, the user says it is weeks."""
    header, *rows = sheet.rows
    others = [at for at in range(len(header.cells)) if at != value_at]
    years = _year_positions(sheet)
    found = [time_in(sheet, at, are_weeks) for at in others if at not in years]
    # A column with one date throughout is usually the day of publication.
    varying = [each for each in found if _varies(rows, each.at)]
    dated = [each for each in varying if each.form == "dates"]
    numbered = {*DATE.positions(header), *TIME.positions(header)}

    def is_titled(each: TimeColumns) -> bool:
        return weeks.is_about_weeks(header.cell(each.at).text)

    choices = (
        [each for each in varying if each.form == "weeks" and are_weeks and is_titled(each)],
        [each for each in dated if each.at in DATE.positions(header)],
        dated,
        [each for each in varying if each.form == "weeks"],
        [each for each in found if each.form == "months"],
        [each for each in varying if each.at in numbered or _counts_weeks(sheet, each.at)],
        [each for each in found if each.form != "numbers"],
        [time_in(sheet, at, are_weeks) for at in others if at in numbered],
    )
    candidates = next(filter(None, choices), [])
    if len(candidates) == 1:
        return candidates[0]
    if not candidates and value_at is not None and rows and holds_serial_numbers(sheet, value_at):
        raise InputError(f"{sheet.source}: {why_not_a_date(rows[0].cell(value_at).text)}")
    titles = [header.cell(at).text for at in [each.at for each in candidates] or others]
    raise InputError(
        f"{sheet.source}: {'several columns' if candidates else 'no column'} could be the time. "
        f"Name it after the series, as in :time=COLUMN. Choose from: {listed(titles) or 'none'}."
    )


def time_in(sheet: Sheet, at: int, are_weeks: bool = False) -> TimeColumns:
    """Return the form of the times in this column, with any columns that complete them."""
    title, texts = sheet.rows[0].cell(at).text, _sample(sheet, at)
    is_of_weeks = are_weeks or weeks.is_about_weeks(title)
    labels = [week for text in texts if (week := weeks.week_of(text, may_be_digits=True))]
    with_years = [week for week in labels if week.year]
    if _mostly(weeks.week_of, texts):
        return TimeColumns(at, "weeks", None if with_years else _year_beside(sheet, at))
    if with_years and 2 * len(with_years) >= len(texts):
        numbers = {week.number for week in with_years}
        if is_of_weeks or (len(with_years) == len(texts) and 12 < max(numbers) <= 53):
            return TimeColumns(at, "weeks")
        if _MONTH_TITLE.search(folded(title)) and all(text.isdecimal() for text in texts):
            return TimeColumns(at, "months")
    if holds_dates(sheet.rows[1:], at):
        return TimeColumns(at, "dates")
    year_at = _year_beside(sheet, at)
    if is_of_weeks and _counts_weeks(sheet, at, are_weeks):
        numbers_in_order = [week.number for week in _weeks_in(sheet, at)]
        if are_weeks or year_at is not None or spans_new_year(numbers_in_order):
            return TimeColumns(at, "weeks", year_at)
    if year_at is not None and _MONTH_TITLE.fullmatch(folded(title)):
        titles = enumerate(folded(cell.text) for cell in sheet.rows[0].cells)
        day_at = next((n for n, text in titles if _DAY_TITLE.fullmatch(text)), None)
        return TimeColumns(at, "months", year_at, day_at)
    return TimeColumns(at, "numbers")


def holds_dates(rows: list[Row], at: int) -> bool:
    cells = [row.cell(at) for row in rows[:SAMPLE_ROWS] if _may_be_a_time(row.cell(at).text)]
    # Eight digits are a date, unless they are a count that only happens to read as one.
    needed = 1.0 if all(map(is_number, cells)) else 0.5
    return bool(cells) and sum(bool(date_readings(c.text)) for c in cells) >= needed * len(cells)


def holds_serial_numbers(sheet: Sheet, at: int) -> bool:
    return all(SERIAL.fullmatch(row.cell(at).text) for row in sheet.rows[1:])


def spans_new_year(numbers: list[int]) -> bool:
    """Whether week numbers with no year look like one winter, and not like time since the start."""
    if len(set(numbers)) < len(numbers):
        return False
    has_both_ends = min(numbers) <= 2 and max(numbers) >= 51
    return bool(
        weeks.start_in_sequence(numbers) or (has_both_ends and weeks.start_after_summer(numbers))
    )


def _counts_weeks(sheet: Sheet, at: int, are_weeks: bool = False) -> bool:
    """Whether this is a column of weeks whose numbers could be those of a calendar."""
    if not (are_weeks or weeks.is_about_weeks(sheet.rows[0].cell(at).text)):
        return False
    found = _weeks_in(sheet, at)
    is_whole = _mostly(lambda text: weeks.week_of(text, True), _sample(sheet, at))
    return is_whole and all(1 <= week.number <= 53 for week in found)


def _weeks_in(sheet: Sheet, at: int) -> list[weeks.Week]:
    return [week for row in sheet.rows[1:] if (week := weeks.week_of(row.cell(at).text, True))]


def _year_positions(sheet: Sheet) -> list[int]:
    """Return the columns of years or seasons. Those of years come first."""
    titled = [n for n, x in enumerate(sheet.rows[0].cells) if _YEAR_TITLE.search(folded(x.text))]
    return [
        at
        for read in (weeks.year_of, weeks.season_of)
        for at in titled
        if _mostly(read, _sample(sheet, at), 0.9)
    ]


def _year_beside(sheet: Sheet, at: int) -> int | None:
    """Return the column of years that belongs to this one, as ISO_YEAR does to ISO_WEEK."""
    header = sheet.rows[0]
    own = words(header.cell(at).text)
    positions = [each for each in _year_positions(sheet) if each != at]
    return max(positions, key=lambda n: len(own & words(header.cell(n).text)), default=None)


def _varies(rows: list[Row], at: int) -> bool:
    texts = {row.cell(at).text for row in rows}
    return sum(any(map(str.isdecimal, text)) for text in texts) > 1


def _sample(sheet: Sheet, at: int) -> list[str]:
    texts = (row.cell(at).text for row in sheet.rows[1 : 1 + SAMPLE_ROWS])
    return [*filter(_may_be_a_time, texts)]


def _may_be_a_time(text: str) -> bool:
    return not (is_unknown(text) or is_total(text))


def _mostly(read: Callable[[str], object], texts: list[str], share: float = 0.5) -> bool:
    return bool(texts) and sum(bool(read(text)) for text in texts) >= share * len(texts)
