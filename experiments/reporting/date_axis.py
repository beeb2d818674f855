"""Dates along a figure's axis of time."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime, time
from typing import Any

from matplotlib.dates import AutoDateLocator, date2num, num2date
from matplotlib.ticker import Formatter, Locator

from meanfield.core.dates import DAYS_IN
from meanfield.scenarios.base import Scenario


class DateTicks(Locator):
    """Ticks at round dates, on an axis whose data stay in the scenario's unit of time."""

    def __init__(self, scenario: Scenario) -> None:
        self._origin = date2num(scenario.start_date)
        self._days_per_unit = DAYS_IN[scenario.time_unit]

    def moment(self, elapsed: float) -> datetime:
        return num2date(self._origin + round(elapsed * self._days_per_unit, 6))

    def __call__(self) -> Sequence[float]:
        axis: Any = self.axis
        max_ticks = max(4, min(9, axis.get_tick_space()))
        first, last = map(self.moment, axis.get_view_interval())
        # Over a few weeks, round days would put the 29th right beside the 1st.
        locator = AutoDateLocator(
            minticks=2, maxticks=max_ticks + 1, interval_multiples=not 2 <= (last - first).days < 60
        )
        ticks = locator.tick_values(first, last)
        return [(tick - self._origin) / self._days_per_unit for tick in ticks]


class DateLabels(Formatter):
    """Labels that show only as much of a date as the ticks need, and name each year once."""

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
        is_monthly = all(moment.day == 1 for moment in moments)
        axis: Any = self.axis
        labels, last_year = [], None
        for value, moment in zip(values, moments, strict=True):
            label = f"{moment:%b}" if is_monthly else f"{moment.day} {moment:%b}"
            labels.append(label if moment.year == last_year else f"{label}\n{moment.year}")
            last_year = moment.year if value >= axis.get_view_interval()[0] else None
        return labels
