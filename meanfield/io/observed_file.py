"""One observed series from a table: long, with a row for each time, or wide."""

from __future__ import annotations

import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from meanfield.core.dates import DAYS_IN, SERIAL, date_readings
from meanfield.core.errors import InputError, unknown
from meanfield.core.wording import listed
from meanfield.io.columns import Column, TitledColumn, folded
from meanfield.io.notes import data_rows, is_number
from meanfield.io.places import Places
from meanfield.io.request import Request
from meanfield.io.schedule_file import GAPS
from meanfield.io.series import DATE, TIME, Point, dates_in, order_in, wide_series
from meanfield.io.sheets import Cell, Row, Sheet
from meanfield.io.table import InputTable

ENDING = re.compile(r"ending|ended|(?<![a-z])(end(date)?|fim|final|w/e)(?![a-z])")
WEEK = re.compile("week|semana")
YEAR_AND_WEEK = re.compile(r"(19|20)\d\d[-_ /]?[Ww]?\d\d")


class Readings(NamedTuple):
    times: list[Any]
    """The times in increasing order, as ISO dates or as numbers in the scenario's unit."""
    values: list[float]
    title: str
    """The title of the values' column. It is empty for a wide table."""
    marks_ends: bool
    """Whether the title of the times says that each is the end of its period."""
    note: str


class NumbersColumn(TitledColumn):
    """A column that the user names, so no word of its title is taken for a unit."""

    def unknown_words(self, title: str) -> frozenset[str]:
        return frozenset()


def read_observed(
    sheet: Sheet,
    name: str,
    time_unit: str,
    clock: str | None = None,
    order: str | None = None,
    are_whole: bool = False,
) -> Readings:
    """Read a series below the sheet's first row. `name` is a column, or a wide table's row."""
    header, *rows = sheet.rows
    note = ""
    if sum(bool(date_readings(cell.text)) for cell in header.cells) > 1 and not clock:
        if rows and date_readings(header.cell(0).text) and date_readings(rows[0].cell(0).text):
            raise InputError(f"{sheet.source} has no header. Add a row that names the columns.")
        named = any(folded(cell.text) == folded(name) for row in rows for cell in row.cells)
        request = Request(Path(sheet.source), (("row", name),) if named else (), dates=order)
        table, points = wide_series(sheet, header, request)
        title = clock_title = ""
        labels = [cell.text for cell in points[0].row.cells if cell.text and not is_number(cell)]
        if labels and not named:
            note = f"this is only a name for the row of {listed(labels)}."
    else:
        table, points = _long_series(sheet, name, clock, order, time_unit)
        clock_title, title = (table.cell(header, column).text for column in table.positions)
    points = [p for p in points if folded(table.cell(p.row, p.column).text) not in (*GAPS, "-")]
    if not points:
        raise InputError(f"{sheet.source}: {name} has no values in these rows. Pick others.")
    times = [float(p.time) if isinstance(p.time, Decimal) else p.time for p in points]
    cells = [table.cell(row, column) for _, row, column in points]
    values = _counts_with_separators(cells) if are_whole else []
    if not values:
        for (_, row, column), cell in zip(points, cells, strict=True):
            values.append(float(table.number(row, column) / (100 if cell.percent else 1)))
    return Readings(times, values, title, bool(ENDING.search(folded(clock_title))), note)


def _counts_with_separators(cells: Sequence[Cell]) -> list[float]:
    """Read 1.389 or 1,389 as 1389, if a count such as 939 is among them. Otherwise return []."""
    if not any(cell.number is None and re.fullmatch(r"[1-9]\d\d?", cell.text) for cell in cells):
        return []
    if not all(re.fullmatch(r"-?(\d+|[1-9]\d{0,2}([.,]\d{3})+)", cell.text) for cell in cells):
        return []
    return [float(re.sub("[.,]", "", cell.text)) for cell in cells]


def _long_series(
    sheet: Sheet, name: str, clock_name: str | None, order: str | None, time_unit: str
) -> tuple[InputTable, list[Point]]:
    header, *below = sheet.rows
    value = NumbersColumn(name, kind="percent")
    value_at = _only_position(value, sheet)
    clock_at = (
        _only_position(NumbersColumn(clock_name), sheet)
        if clock_name
        else _time_position(sheet, value_at)
    )
    below = [row for row in below if row.cells != header.cells]
    if not (rows := data_rows(below, (clock_at, value_at), (clock_at, value_at))):
        raise InputError(f"{sheet.source}: no data follows the header. Add a row.")
    title = header.cell(clock_at).text
    texts = [row.cell(clock_at).text for row in rows]
    if WEEK.search(folded(title)) and all(map(YEAR_AND_WEEK.fullmatch, texts)):
        raise InputError(
            f"{sheet.source}: {title} has weeks such as {texts[0]}, which calendars place "
            "differently. Give the date on which each week starts."
        )
    # Serial numbers go to the reader of dates, which refuses them.
    dated = _holds_dates(rows, clock_at) or all(map(SERIAL.fullmatch, texts))
    clock = DATE if dated else NumbersColumn(title, kind="percent")
    table = InputTable(sheet._replace(rows=rows), header, {clock: clock_at, value: value_at})
    labels = [at for at in range(len(header.cells)) if at not in (clock_at, value_at)]
    places = Places(sheet.source, header, labels)
    places.check_one_place(rows)
    times: Sequence[Decimal | str]
    if dated:
        times = dates_in(table, [(row, clock) for row in rows], order or order_in(title))
    elif order:
        raise InputError(f"{sheet.source} has no dates. Remove dates={order}.")
    else:
        days = min(TIME.unit_sizes(title), default=DAYS_IN[time_unit])
        times = [table.number(row, clock) * days / DAYS_IN[time_unit] for row in rows]
    points = sorted(map(Point, times, rows, [value] * len(rows)), key=lambda point: point.time)
    for first, second in pairwise(points):
        if first.time == second.time:
            places.check_one_series([first.row, second.row])
            raise table.error(
                second.row, clock, f"row {first.row.number} has the same time. Keep one of them."
            )
    return table, points


def _only_position(column: Column, sheet: Sheet) -> int:
    header = sheet.rows[0]
    titles = [cell.text for cell in header.cells if cell.text]
    if not (found := column.positions(header)):
        problem = unknown("column", column.key, titles, f"It has: {listed(titles)}.")
        raise InputError(f"{sheet.source}: {problem}")
    if len(found) > 1:
        raise InputError(f"{sheet.source} has two columns named {column.key!r}. Rename one.")
    return found[0]


def _time_position(sheet: Sheet, value_at: int) -> int:
    header, *rows = sheet.rows
    others = [at for at in range(len(header.cells)) if at != value_at]
    dated = [at for at in others if _holds_dates(rows, at)]
    candidates = (
        [at for at in DATE.positions(header) if at in dated]
        or dated
        or [at for at in (*DATE.positions(header), *TIME.positions(header)) if at in others]
    )
    if len(candidates) == 1:
        return candidates[0]
    titles = [header.cell(at).text for at in candidates or others]
    raise InputError(
        f"{sheet.source}: {'several columns' if candidates else 'no column'} could be the time. "
        f"Name it after the series, as in :time=COLUMN. Choose from: {listed(titles) or 'none'}."
    )


def _holds_dates(rows: Sequence[Row], at: int) -> bool:
    cells = [row.cell(at) for row in rows[:50] if row.cell(at).text]
    # Eight digits are a date, unless they are a count that only happens to read as one.
    needed = 1.0 if all(map(is_number, cells)) else 0.5
    return bool(cells) and sum(bool(date_readings(c.text)) for c in cells) >= needed * len(cells)
