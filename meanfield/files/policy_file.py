"""A containment schedule from a table of times and rates."""

import math
from decimal import Decimal
from pathlib import Path

from meanfield.dates import DAYS_IN
from meanfield.files.columns import FRACTION_UNITS, PERCENT_UNITS, Column
from meanfield.files.layout import read_table
from meanfield.files.sheets import Row
from meanfield.files.table import Table
from meanfield.policies import Schedule

# A tax may pass 100%, but a bare 25 is far likelier to be a percentage that lost its sign.
MAX_UNMARKED_RATE = 3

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
CONTAINMENT = Column(
    "containment",
    "containment, contenção, mu, μ",
    vague_names="rate, taxa, tax, imposto, isolation, isolamento, lockdown, confinamento",
    qualifiers="level nivel policy politica t",
    units=PERCENT_UNITS | FRACTION_UNITS,
    kind="percent",
)


def read_policy(path: Path, time_unit: str) -> Schedule:
    """The file's schedule, with times in `time_unit`: week, day or year."""
    table = read_table(path, (TIME, CONTAINMENT))
    days = DAYS_IN[time_unit]
    times: list[float] = []
    rates: list[float] = []
    for row in table.rows:
        written = table.number(row, TIME)
        time = _amount(written * (table.units[TIME] or days) / days, table, row, TIME)
        if times and time <= times[-1]:
            raise table.error(
                row,
                TIME,
                f"{written} is not later than the row before. Sort the rows, one for each time.",
            )
        times.append(time)
        rates.append(_amount(_rate(table, row), table, row, CONTAINMENT))
    return Schedule(tuple(times), tuple(rates))


def _rate(table: Table, row: Row) -> Decimal:
    percent = table.percent(row, CONTAINMENT)
    if percent is not None:
        return percent / 100
    rate = table.number(row, CONTAINMENT)
    if rate > MAX_UNMARKED_RATE:
        raise table.error(
            row,
            CONTAINMENT,
            f"is {rate} a percentage? If so, write {rate}% or add (%) to the header. "
            "If not, add (fraction) to the header.",
        )
    return rate


def _amount(value: Decimal, table: Table, row: Row, column: Column) -> float:
    if not 0 <= float(value) < math.inf:
        text = table.text(row, column)
        raise table.error(row, column, f"it must be finite and 0 or more, not {text}.")
    return float(value)
