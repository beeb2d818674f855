"""Times as dates, for scenarios that have a `start_date`."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from datetime import datetime, time
from typing import Any

from matplotlib.dates import AutoDateLocator, date2num, num2date
from matplotlib.ticker import Formatter, Locator

from experiments.ensemble import Ensemble
from meanfield.dates import DAYS_IN, moment_at
from meanfield.scenario import Scenario


def date_at(scenario: Scenario, elapsed: float) -> str:
    """The day in which a time falls, or nothing."""
    if scenario.start_date is None or not math.isfinite(elapsed):
        return ""
    return moment_at(elapsed, scenario.start_date, scenario.time_unit).date().isoformat()


def summary_dates(scenario: Scenario, summary: Mapping[str, float]) -> dict[str, str | None]:
    return {
        key: date_at(scenario, summary[key]) or None
        for key, quantity in scenario.summary_quantities().items()
        if quantity.unit == "time"
    }


def dates_json(ensemble: Ensemble) -> dict[str, Any]:
    """What a start date adds to an ensemble's JSON."""
    scenario = ensemble.solution.scenario
    if scenario.start_date is None:
        return {}
    dates = summary_dates(scenario, ensemble.solution.summary)
    found = {"start_date": scenario.start_date.isoformat(), "dates": dates}
    if not ensemble.runs:
        return found
    times = ensemble.statistics().loc[list(dates), ["mean", "low", "high"]]
    agents = times.map(lambda elapsed: date_at(scenario, elapsed) or None).to_dict("index")
    return found | {"agents_dates": agents}


class DateTicks(Locator):
    """Round dates, on an axis whose data stay in the scenario's unit of time."""

    def __init__(self, scenario: Scenario) -> None:
        self._origin, self._days = date2num(scenario.start_date), DAYS_IN[scenario.time_unit]

    def moment(self, elapsed: float) -> datetime:
        return num2date(self._origin + round(elapsed * self._days, 6))

    def __call__(self) -> Sequence[float]:
        axis: Any = self.axis
        most = max(4, min(9, axis.get_tick_space()))
        first, last = map(self.moment, axis.get_view_interval())
        # Over a few weeks, round days would put the 29th right beside the 1st.
        locator = AutoDateLocator(
            minticks=2, maxticks=most + 1, interval_multiples=not 2 <= (last - first).days < 60
        )
        ticks = locator.tick_values(first, last)
        return [(tick - self._origin) / self._days for tick in ticks]


class DateLabels(Formatter):
    """As coarse as the ticks, with each year named once."""

    def __init__(self, ticks: DateTicks) -> None:
        self._moment = ticks.moment

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{self._moment(x):%Y-%m-%d}"

    def format_ticks(self, values: list[float]) -> list[str]:
        moments = list(map(self._moment, values))
        if any(moment.time() != time() for moment in moments):
            return [f"{moment:%H:%M}\n{moment.day} {moment:%b}" for moment in moments]
        if all(moment.day == moment.month == 1 for moment in moments):
            return [str(moment.year) for moment in moments]
        monthly = all(moment.day == 1 for moment in moments)
        axis: Any = self.axis
        labels, named = [], None
        for value, moment in zip(values, moments, strict=True):
            label = f"{moment:%b}" if monthly else f"{moment.day} {moment:%b}"
            labels.append(label if moment.year == named else f"{label}\n{moment.year}")
            named = moment.year if value >= axis.get_view_interval()[0] else None
        return labels
