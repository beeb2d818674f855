"""Times and dates of observations, on a scenario's clock."""

from datetime import datetime

from meanfield.core.dates import moment_at, time_of
from meanfield.core.errors import InputError
from meanfield.core.timetables import parse_times
from meanfield.model.specification import model_of
from meanfield.scenarios.base import Scenario


def step_of(scenario: Scenario) -> float:
    return model_of(scenario).row_interval


def when(scenario: Scenario, time: float) -> str:
    """Format a time for a message: as a date if the scenario has dates, or else as "week 3"."""
    if scenario.start_date is None:
        return f"{scenario.time_unit} {time:.6g}"
    return moment_at(time, scenario.start_date, scenario.time_unit).date().isoformat()


def time_on(scenario: Scenario, given: object) -> float:
    """Convert a number or a date to a time on the scenario's clock."""
    (time,) = parse_times([given])
    if not isinstance(time, str):
        return time
    if scenario.start_date is None:
        raise InputError(f"{time} is a date, but the data have none. Give a number.")
    return time_of(datetime.fromisoformat(time), scenario.start_date, scenario.time_unit)
