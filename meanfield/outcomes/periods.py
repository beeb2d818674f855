"""The part of a path over which outcomes are counted, if it ends before the horizon."""

from __future__ import annotations

from datetime import datetime

import numpy as np
import pandas as pd

from meanfield.core.dates import DAYS_IN, time_of
from meanfield.core.errors import InputError, naming
from meanfield.core.timetables import parse_times, shown
from meanfield.model.specification import Specification, model_of

ROUNDING = 1e-9


def parse_until(given: object) -> float | str:
    """Return a time as a number, or a date in ISO form."""
    with naming("until"):
        (time,) = parse_times([given])
    return time


def end_of_period(until: float | str, scenario: Specification) -> float:
    """Return the time that `until` stands for. A date includes the whole of that day."""
    time, unit = until, scenario.time_unit
    if isinstance(time, str):
        if scenario.start_date is None:
            raise InputError(f"until = {until} is a date, but the scenario has no `start_date`.")
        day = datetime.fromisoformat(time[:10])
        time = time_of(day, scenario.start_date, unit) + 1 / DAYS_IN[unit]
    first = min(model_of(scenario).row_interval, scenario.horizon)
    if not time >= first - ROUNDING:
        raise InputError(
            f"until = {shown(until)} comes before the end of the first step, at {unit} {first:g}. "
            "Give a later time."
        )
    if time > scenario.horizon + ROUNDING:
        raise InputError(
            f"until = {shown(until)} is past the horizon of {scenario.horizon:g} {unit}s. Give an "
            f"earlier time, or raise `{unit}s`."
        )
    return time


def rows_up_to(times: pd.Index, time: float) -> int:
    """Return the number of a path's rows up to and including this time."""
    return int(np.searchsorted(times, time + ROUNDING, side="right"))


def first_rows(path: pd.DataFrame, rows: int) -> pd.DataFrame:
    """Return the start of a path as a path of its own, whose last row begins no step."""
    start = path.iloc[:rows].copy()
    start.iloc[-1] = start.iloc[-1].where(path.iloc[-1].notna())
    return start
