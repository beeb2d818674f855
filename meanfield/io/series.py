"""One series of a table: long, with a row for each time, or wide, with a column for each date."""

import re
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from typing import Any, NamedTuple

from meanfield.core.dates import (
    DAYS_IN,
    SERIAL,
    DateError,
    date_readings,
    iso,
    parse_dates,
    why_not_a_date,
)
from meanfield.core.errors import InputError
from meanfield.core.wording import listed, quoted
from meanfield.io.columns import FRACTION_UNITS, PERCENT_UNITS, Column, TitledColumn
from meanfield.io.layout import find_table, read_sheets, table_under, top_rows
from meanfield.io.notes import is_number
from meanfield.io.places import Places
from meanfield.io.request import Request
from meanfield.io.sheets import Row, Sheet
from meanfield.io.table import InputTable

UNITS = PERCENT_UNITS | FRACTION_UNITS
TIME = Column(
    "time",
    "time, tempo, week, weeks, semana, semanas, day, days, dia, dias, year, years, ano, anos",
    vague_names="t, start, from, period, inicio, periodo",
    qualifiers="starting inicial partir",
    units={
        "day days dia dias d": DAYS_IN["day"],
        "week weeks semana semanas wk sem": DAYS_IN["week"],
        "year years ano anos yr": DAYS_IN["year"],
    },
)
DATE = Column(
    "date",
    "date, dates, datetime, timestamp",
    vague_names="data, datas",
    qualifiers="start starting from effective time inicio inicial partir hora vigencia",
    kind="date",
)
END = Column(
    "end",
    "end, ends, until, to, stop, fim, final, término, até, duration, length, duração",
    qualifiers="date data time tempo day days dia dias week weeks semana semanas",
)
_COUNTS_OF_TIME = ("days", "weeks", "dias", "semanas")
"""Beside a date, a column with such a title is likely a duration."""
_LIKE_A_DATE = re.compile(r"\d[\w/.-]*\d")


class Point(NamedTuple):
    time: Decimal | str
    """A number in the unit of the table's `TIME`, or an ISO date."""
    row: Row
    column: Column
    """The column that holds the point's value."""


def read_series(
    request: Request, values: Sequence[Column], prefer_dates: bool
) -> tuple[InputTable, list[Point]]:
    """Return the table and the points of the requested series, in order of time.

    A long table's value is in the first of `values` that it has, unless the request names one.
    """
    sheets = read_sheets(request.path, request.sheet)
    clocks = (DATE, TIME) if prefer_dates else (TIME, DATE)
    if request.column:
        values = [TitledColumn(request.column, units=UNITS, kind="percent")]
    timed = [(s, row) for s, row in top_rows(sheets) if any(c.positions(row) for c in clocks)]
    for value in values:
        for clock in clocks:
            if any(clock.positions(row) and value.positions(row) for _, row in timed):
                return _long_series(sheets, clock, value, request)
    if wide := _wide_header(sheets):
        return _wide_series(*wide, request)
    if timed:
        sheet, header = max(timed, key=lambda found: sum(bool(c.text) for c in found[1].cells))
        clock = next(clock for clock in clocks if clock.positions(header))
        value = _only_value(sheet, header, clock, values[0], request)
        return _long_series(sheets, clock, value, request)
    for sheet, row in top_rows(sheets):
        if len(serials := [cell.text for cell in row.cells if SERIAL.fullmatch(cell.text)]) > 1:
            raise InputError(f"{sheet.source}, row {row.number}: {why_not_a_date(serials[0])}")
    return _long_series(sheets, TIME, values[0], request)


def _only_value(
    sheet: Sheet, header: Row, clock: Column, value: Column, request: Request
) -> Column:
    """Take the only column of numbers as the values, if the user gave a scale. Else refuse."""
    below = sheet.rows[sheet.rows.index(header) + 1 :]
    titles = [
        cell.text
        for at, cell in enumerate(header.cells)
        if cell.text and at not in clock.positions(header)
        if any(is_number(row.cell(at)) for row in below)
    ]
    if len(titles) == 1 and request.scale is not None and not request.column:
        return TitledColumn(titles[0], units=UNITS, kind="percent")
    raise InputError(
        f"{sheet.source}, row {header.number}: the header has no column for {value.key}. Rename "
        f"one, or add :column=NAME to the file's name. It has: {listed(titles) or 'no numbers'}."
    )


def _long_series(
    sheets: list[Sheet], clock: Column, value: Column, request: Request
) -> tuple[InputTable, list[Point]]:
    table = find_table(sheets, (clock, value), request.path)
    _refuse_ends(table, clock)
    places = _places(table)
    rows = places.pick(table.rows, request.picks)
    cells = [(row, clock) for row in table.rows]
    if clock is DATE or any(date_readings(table.cell(*cell).text) for cell in cells):
        places.check_one_place(rows)
        order = request.dates or order_in(table.cell(table.header, clock).text)
        row_numbers = [row.number for row in table.rows]
        dates = dict(zip(row_numbers, dates_in(table, cells, order), strict=True))
        points = [Point(dates[row.number], row, value) for row in rows]
    elif request.dates:
        raise InputError(f"{table.source} has no dates. Remove dates={request.dates}.")
    else:
        points = [Point(table.number(row, clock), row, value) for row in rows]
    if len({point.time for point in points}) < len(points):
        repeated, _ = Counter(point.time for point in points).most_common(1)[0]
        places.check_one_series([point.row for point in points if point.time == repeated])
    return table, _in_order(table, points, [(row, clock) for row in rows])


def _wide_header(sheets: list[Sheet]) -> tuple[Sheet, Row] | None:
    """Find a wide table's header: the row with most dates, if the next has none under them."""
    found = []
    for sheet, row in top_rows(sheets):
        dated = [at for at, cell in enumerate(row.cells) if date_readings(cell.text)]
        if len(dated) > 1:
            found.append((len(dated), sheet, row, dated[0]))
    if not found:
        return None
    _, sheet, header, first = max(found, key=lambda each: each[0])
    below = [row for row in sheet.rows[sheet.rows.index(header) :] if row.cells != header.cells]
    if not below or date_readings(below[0].cell(first).text):
        return None
    if other := next((s for _, s, _, _ in found if s.source != sheet.source), None):
        raise InputError(
            f"{sheet.source} and {other.source} both hold such a table. Hide one, or choose one "
            "after the file's name, as in :sheet=NAME."
        )
    return sheet, header


def _wide_series(sheet: Sheet, header: Row, request: Request) -> tuple[InputTable, list[Point]]:
    if request.column:
        raise InputError(
            f"{sheet.source} has a column for each date. Use row= in place of column=."
        )
    # A mistyped date must be reported, so any title among the dates or like one counts.
    dated = [
        at
        for at, cell in enumerate(header.cells)
        if _LIKE_A_DATE.fullmatch(cell.text) or date_readings(cell.text)
    ]
    positions: dict[Column, int] = {
        TitledColumn(header.cell(at).text, kind="percent"): at
        for at in range(dated[0], dated[-1] + 1)
        if any(row.cell(at).text for row in sheet.rows)
    }
    table = table_under(sheet, header, positions)
    places = _places(table)
    rows = places.pick(table.rows, request.picks)
    row, *others = rows
    if others:
        places.check_one_series(rows)
        raise table.error(others[0], None, f"it has the labels of row {row.number}. Remove one.")
    cells = [(header, column) for column in positions]
    dates = dates_in(table, cells, request.dates)
    points = [Point(date, row, column) for date, column in zip(dates, positions, strict=True)]
    return table, _in_order(table, points, cells)


def _places(table: InputTable) -> Places:
    used = set(table.positions.values())
    labels = [at for at in range(len(table.header.cells)) if at not in used]
    return Places(table.source, table.header, labels)


def _refuse_ends(table: InputTable, clock: Column) -> None:
    titles = enumerate(cell.text.casefold() for cell in table.header.cells)
    lengths = [at for at, title in titles if clock is DATE and title in _COUNTS_OF_TIME]
    if ends := [*END.positions(table.header), *lengths]:
        title = table.header.cell(ends[0]).text
        raise table.error(
            table.header,
            None,
            f"the column {quoted(title)} would be ignored: each value holds "
            "until the next row. Remove it, and give each end a row with the value from then on.",
        )


def order_in(title: str) -> str | None:
    """The order that a header such as `date (dd/mm/yyyy)` states."""
    stated = re.search(r"\((?:(dd\W?mm)|mm\W?dd)", title, re.IGNORECASE)
    if not stated:
        return None
    return "dmy" if stated[1] else "mdy"


def dates_in(table: InputTable, cells: list[tuple[Row, Column]], order: str | None) -> list[str]:
    texts = [table.cell(*cell).text for cell in cells]
    try:
        return list(map(iso, parse_dates(texts, order, "dates")))
    except DateError as error:
        raise table.error(*cells[error.index], str(error)) from None


def _in_order(
    table: InputTable, points: list[Point], cells: list[tuple[Row, Column]]
) -> list[Point]:
    """Sort the points by time. Dates may run backwards. Other disorder is refused as a mistake."""
    times: list[Any] = [point.time for point in points]
    backwards = isinstance(times[0], str) and times[0] > times[-1]
    for (earlier, later), cell in zip(pairwise(times), cells[1:], strict=True):
        if later == earlier or (later < earlier) != backwards:
            raise table.error(
                *cell,
                f"{later} is not {'earlier' if backwards else 'later'} than the one before. "
                "Sort the table, with one value for each time.",
            )
    return points[::-1] if backwards else points
