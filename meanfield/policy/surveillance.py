"""What a government knows of the epidemic: present prevalence, and its regular reports."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from meanfield.core.columns import CASES, DEATHS, part_of
from meanfield.core.dates import DAYS_IN
from meanfield.core.quantities import Floats, Numbers
from meanfield.model.places import ALL
from meanfield.model.series import ALL_CASES, ALL_DEATHS, SHARE, WatchedSeries, totals_along
from meanfield.model.specification import Specification, disease_of, model_of
from meanfield.model.strata import strata_of

ROUNDING = 1e-9
"""A tolerance, in reporting steps. Without it, 3 × 0.1 could fall just before the third report."""


def time_between_reports(scenario: Specification) -> float:
    """One step of a model in discrete time. Otherwise one day, unless a path's rows are closer."""
    return min(model_of(scenario).row_interval, _counting_period(scenario))


def _counting_period(scenario: Specification) -> float:
    """The time over which new cases and deaths are counted: a day, or any longer step."""
    day = 1 / DAYS_IN[scenario.time_unit]
    return max(day, model_of(scenario).row_interval) if scenario.discrete_time else day


@lru_cache(maxsize=16)
def watchable_series(scenario: Specification) -> dict[str, WatchedSeries]:
    """The series that a rule can watch, by name.

    A group's series is its part of everyone's. A place's is in shares of that place.
    """
    model, period, strata = model_of(scenario), _counting_period(scenario), strata_of(scenario)
    unit = f"{SHARE} in one {scenario.time_unit if scenario.discrete_time else 'day'}"
    scale = 1 / period if scenario.discrete_time else 1.0
    found = {}
    for part, members in ({"": [*range(len(strata))]} | strata.parts).items():
        is_in_a_place = strata.place_names and part not in ("", *strata.group_names)
        size = strata.place_shares[strata.place_of[members[0]]] if is_in_a_place else 1.0
        first_cases = strata.shares[members] @ strata.initial_shares[members] / size
        own = {"prevalence": WatchedSeries("prevalence")}
        own[CASES] = WatchedSeries(ALL_CASES, period, scale, unit=unit)
        own["ever_infected"] = WatchedSeries(ALL_CASES, offset=float(first_cases))
        if model.disease.dead:
            own[DEATHS] = WatchedSeries(ALL_DEATHS, period, scale, unit=unit)
        for name in model.disease.compartments:
            if name not in model.disease.not_people:
                own[name] = WatchedSeries(name)
            elif part in ("", *strata.place_names):
                own[name] = WatchedSeries(name, unit="a number for each person")
        for name in model.disease.flows:
            own[name] = WatchedSeries(name, period, scale, unit=unit)
        for name, series in own.items():
            found[part_of(name, part)] = series.of_part(part, float(size))
    found |= model.own_series
    if strata.place_names:
        found |= {part_of(name, ALL): each for name, each in found.items() if "[" not in name}
    return found


class Surveillance:
    """The reports of one run so far. With many runs, each number is an array over the runs.

    A report holds the totals of `columns`. Only the reports that a rule can still read are kept.
    """

    def __init__(self, scenario: Specification, names: Iterable[str], longest_delay: float) -> None:
        names = list(names)
        known = watchable_series(scenario) if names else {}
        self._series = {name: known[name] for name in names}
        self.columns = [*dict.fromkeys(each.column for each in self._series.values())]
        self.prevalence: Numbers = 0.0
        self.next_report = 0.0 if names else math.inf
        self._step, self._dead = time_between_reports(scenario), disease_of(scenario).dead
        memory = longest_delay + max((each.window for each in self._series.values()), default=0)
        kept = math.ceil(min(memory, scenario.horizon) / self._step) + 3
        self._reports: deque[Floats] = deque(maxlen=kept)
        self._count = 0

    @property
    def last_report(self) -> float:
        """The time of the latest report."""
        return self._step * (self._count - 1)

    def is_due(self, time: float) -> bool:
        return time + ROUNDING * self._step >= self.next_report

    def report(self, time: float, totals: Floats) -> None:
        """Record these totals of `columns` in every report that is due by this time."""
        while self.is_due(time):
            self._reports.append(totals)
            self._count += 1
            # A path's times are rounded in the same way, so that reports fall exactly on them.
            self.next_report = float(np.round(self._step * self._count, 12))

    def replay(self, path: pd.DataFrame, until: float) -> Iterator[float]:
        """Record the reports of a path before the time `until`, and yield the time of each."""
        totals = [totals_along(path, column, self._dead) for column in self.columns]
        while (time := self.next_report) < until - ROUNDING * self._step:
            self.report(time, np.array([np.interp(time, path.index, each) for each in totals]))
            yield time

    def reported(self, name: str, time: float) -> Numbers:
        """Return a series in the last report up to this time. Before time 0, use the first."""
        series = self._series[name]
        number = min(max(math.floor(time / self._step + ROUNDING), 0), self._count - 1)
        column = self.columns.index(series.column)
        value = self._total(column, number)
        if series.window:
            reports_in_window = round(series.window / self._step, 9)
            start = number - reports_in_window
            missing = max(-start, 0) / reports_in_window  # the share of the window before time 0
            value = value - self._total(column, max(start, 0)) + missing * series.before_start
        return series.offset + series.scale * value

    def keep_runs(self, runs: NDArray[np.intp]) -> None:
        """Keep only the reports of these runs, as a particle filter does when it resamples."""
        self._reports = deque((each[:, runs] for each in self._reports), self._reports.maxlen)

    def _total(self, column: int, number: float) -> Numbers:
        """Return a total in the report with this number, interpolated between two reports."""
        earlier, part = math.floor(number), number % 1
        total = self._reports[earlier - self._count][column]
        if not part:
            return total
        return total + part * (self._reports[earlier + 1 - self._count][column] - total)


def series_along(scenario: Specification, name: str, path: pd.DataFrame) -> Floats:
    """Return the value of a series in each report that a path would give."""
    observed = Surveillance(scenario, [name], 0.0)
    return np.array(
        [observed.reported(name, time) for time in observed.replay(path, path.index[-1])]
    )
