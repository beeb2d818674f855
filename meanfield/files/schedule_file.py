"""A schedule from a table of times and values."""

import os
import re
from pathlib import Path

from meanfield.dates import DAYS_IN
from meanfield.files.columns import FRACTION_UNITS, PERCENT_UNITS, Column
from meanfield.files.layout import read_table
from meanfield.files.policy_file import TIME
from meanfield.files.text import located
from meanfield.timetables import Timetable


def names_a_file(text: str) -> bool:
    return bool(re.search(r"\.[A-Za-z]\w*(:.*)?$", text)) or os.path.isfile(text)


def read_schedule(source: str | Path, name: str, time_unit: str) -> Timetable:
    """The file's values of the key `name`, with times in `time_unit`: week, day or year."""
    units = PERCENT_UNITS | FRACTION_UNITS
    column = Column(name, name, "value, valor", units=units, kind="percent")
    table, days = read_table(located(Path(source)), (TIME, column)), DAYS_IN[time_unit]
    times = [table.number(row, TIME) * (table.units[TIME] or days) / days for row in table.rows]
    values = [
        table.number(row, column)
        if (percent := table.percent(row, column)) is None
        else percent / 100
        for row in table.rows
    ]
    return Timetable(tuple(times), tuple(map(float, values)))
