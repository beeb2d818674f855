"""A policy, or the schedule of a scenario key, from a table."""

import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

from meanfield.dates import DAYS_IN
from meanfield.errors import InputError, UnreadInput, warn
from meanfield.files.columns import Column, TitledColumn, folded
from meanfield.files.request import Request, parse_request
from meanfield.files.series import TIME, UNITS, Point, read_series
from meanfield.files.sheets import Row
from meanfield.files.table import Table
from meanfield.levers.names import DOSES, LEVERS, is_containment
from meanfield.policies import Schedule
from meanfield.timetables import Timetable

# A tax may pass 100%, but a bare 25 is far likelier to be a percentage that lost its sign.
MAX_UNMARKED_RATE = 3
GAPS = ("", "na", "n/a", "#n/a", "nan", "null")

CONTAINMENT = Column(
    "containment",
    "containment, contenção, mu, μ",
    vague_names="rate, taxa, tax, imposto, isolation, isolamento, lockdown, confinamento",
    qualifiers="level nivel policy politica t",
    units=UNITS,
    kind="percent",
)
VALUE = Column("value", "value, valor", vague_names="rate, taxa", units=UNITS, kind="percent")


def read_policy(
    source: str | Path, time_unit: str, prefer_dates: bool = False, lever: str = ""
) -> Schedule:
    """The file's policy, with dates, or with times in `time_unit`: week, day or year.

    `prefer_dates` settles which to use of a table that has both. Without a `lever`, the file is
    the whole policy.
    """
    columns = [_titled(lever, time_unit)] * (lever not in ("", CONTAINMENT.key))
    columns += [CONTAINMENT] * (not lever or is_containment(lever))
    columns += [_titled("doses", time_unit)] * (lever in DOSES)
    value_of = _count if lever in DOSES else _rate
    header, times, rates = _read(source, (*columns, VALUE), time_unit, prefer_dates, value_of)
    titles = (folded(cell.text.partition("(")[0]) for cell in header.cells)
    unread = [t for t in titles if t in LEVERS[1:] or t.startswith(f"{CONTAINMENT.key}.")]
    if unread and not lever:
        warn(
            [f"A file gives one lever, so {unread[0]} is not read. Add + {unread[0]}={source}."],
            UnreadInput,
        )
    return Schedule(times, rates)


def read_schedule(source: str | Path, name: str, time_unit: str) -> Timetable:
    """The same for the key `name`."""
    return Timetable(*_read(source, (_titled(name, time_unit), VALUE), time_unit, True, _value)[1:])


def _titled(name: str, time_unit: str) -> Column:
    return TitledColumn(name, qualifiers=time_unit, units=UNITS, kind="percent")


def _read(
    source: str | Path,
    columns: Sequence[Column],
    time_unit: str,
    prefer_dates: bool,
    value_of: Callable[[Table, Point, Request], float],
) -> tuple[Row, tuple[Any, ...], tuple[float, ...]]:
    """The header, the times and the values."""
    request = parse_request(source)
    table, points = read_series(request, columns, prefer_dates or request != Request(request.path))
    times: list[Any] = []
    values = []
    for point in points:
        if isinstance(point.time, Decimal):
            days = DAYS_IN[time_unit]
            time = float(point.time * (table.units[TIME] or days) / days)
            times.append(_amount(time, table, point._replace(column=TIME)))
        elif folded(table.cell(point.row, point.column).text) in GAPS:
            continue
        else:
            times.append(point.time)
        values.append(value_of(table, point, request))
    if not values:
        raise InputError(f"{table.source}: the series has no values. Fill it in, or pick another.")
    return table.header, tuple(times), tuple(values)


def _value(table: Table, point: Point, request: Request) -> float:
    percent = table.percent(point.row, point.column)
    number = table.number(point.row, point.column) if percent is None else percent / 100
    return float(number if request.scale is None else number * request.scale) + 0.0


def _count(table: Table, point: Point, request: Request) -> float:
    return _amount(_value(table, point, request), table, point)


def _rate(table: Table, point: Point, request: Request) -> float:
    _, row, column = point
    rate, scale = _value(table, point, request), request.scale
    marked = table.cell(row, column).percent or table.units[column]
    if scale is None and not marked and rate > MAX_UNMARKED_RATE:
        written = table.text(row, column)
        raise table.error(
            row,
            column,
            f"is {written} a percentage? If so, write {written}%, add (%) to the header, or add "
            "the file option scale=0.01. If not, add (fraction) to the header, or scale=1.",
        )
    if scale and abs(scale) <= Decimal("0.01") and marked == 1:
        raise table.error(
            row,
            column,
            f"percentages are already divided by 100, so scale={scale} leaves almost nothing. "
            f"Give scale={float(100 * scale):g}.",
        )
    return _amount(rate, table, point)


def _amount(value: float, table: Table, point: Point) -> float:
    if not 0 <= value < math.inf:
        raise table.error(
            point.row, point.column, f"it must be finite and 0 or more, not {value:g}."
        )
    return value
