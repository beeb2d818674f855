"""From one column's readings to a `Series` on a scenario's clock."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from meanfield.core.dates import DAYS_IN, moment_at
from meanfield.core.errors import InputError
from meanfield.core.quantities import Floats
from meanfield.core.wording import counted
from meanfield.fitting import tidying
from meanfield.fitting.measurement import Series
from meanfield.fitting.observables import SeriesKind
from meanfield.fitting.observed import Observed, time_on
from meanfield.fitting.tidying import TIME_TOLERANCE, Periods
from meanfield.io.observed_file import Readings
from meanfield.model.specification import disease_of, model_of
from meanfield.scenarios.base import Scenario

MEASUREMENT_OPTIONS = ("reported", "delay", "dispersion", "sd")
LONG_DELAY_DAYS = 60


def step_of(scenario: Scenario) -> float:
    return model_of(scenario).row_interval


def when(scenario: Scenario, time: float) -> str:
    """Format a time for a message: as a date if the scenario has dates, or else as "week 3"."""
    if scenario.start_date is None:
        return f"{scenario.time_unit} {time:.6g}"
    return moment_at(time, scenario.start_date, scenario.time_unit).date().isoformat()


class Preparation:
    """Turns one column's readings into `periods`. `notes` says what was assumed or changed."""

    def __init__(
        self,
        observed: Observed,
        readings: Readings,
        kind: SeriesKind,
        scenario: Scenario,
        window: tuple[object, object],
    ) -> None:
        self.observed, self.kind, self.scenario = observed, kind, scenario
        self.notes = [readings.note] if readings.note else []
        is_dated = isinstance(readings.times[0], str)
        self._day = 1 / DAYS_IN[scenario.time_unit] if is_dated else 0.0
        """The length of a day in the scenario's unit, or 0 if the readings have no dates."""
        options = observed.options
        times = np.array([time_on(scenario, time) for time in readings.times])
        values = np.multiply(readings.values, options.get("scale", 1)) + options.get("offset", 0)
        periods = Periods.whole(times, times, values.round(9))
        if kind.over_step:
            periods = self._over_periods(periods, readings)
        self.periods = self._within(periods, *window)
        unit, delay = scenario.time_unit, options.get("delay", 0)
        if unit != "day" and delay * DAYS_IN[unit] > LONG_DELAY_DAYS:
            self.notes.append(
                f"the delay of {delay:g} is in {unit}s, as all times in this model are. For "
                f"{delay:g} days, give delay={delay / DAYS_IN[unit]:.3g}."
            )

    def place(self) -> None:
        """Drop the periods before time 0, and align the rest with the model's steps."""
        if (early := self.periods.starts < -TIME_TOLERANCE).all():
            raise InputError("All readings come before time 0. Move `start_date`.")
        if early.any():
            self.notes.append(f"{early.sum():,} reading(s) before time 0 are left out.")
        self.periods = self._on_steps(self.periods.where(~early))

    def series(self, label: str, noise: str | None, fitted_until: float) -> Series:
        options, periods = self.observed.options, self.periods
        default_noise = (noise or "negbin") if self.kind.is_count else "normal"
        is_fitted = periods.ends <= fitted_until + TIME_TOLERANCE
        made = Series(
            label=label,
            column=self.observed.column,
            of=self.observed.of,
            is_count=self.kind.is_count,
            over_step=self.kind.over_step,
            noise=options.get("noise", default_noise),
            step=step_of(self.scenario),
            starts=tuple(periods.starts.tolist()),
            ends=tuple(periods.ends.tolist()),
            values=tuple(periods.values.tolist()),
            coverage=tuple(periods.coverage.tolist()),
            used=int(is_fitted.sum()) if options.get("fit", True) else 0,
            **{name: options[name] for name in MEASUREMENT_OPTIONS if name in options},
        )
        if problem := next(self._problems(made), ""):
            raise InputError(problem)
        return made

    def _over_periods(self, read: Periods, readings: Readings) -> Periods:
        options, times, values = self.observed.options, read.starts, read.values
        totals = self.kind.is_count and options.get("cumulative")
        if totals is None:
            totals = tidying.are_totals(readings.title, values)
            if totals:
                self.notes.append("read as running totals (`cumulative=false` overrules that).")
        if totals:
            periods = self._of_totals(times, values)
        else:
            periods = self._of_counts(times, values, readings)
        return self._corrected(periods) if self.kind.is_count else periods

    def _of_totals(self, times: Floats, values: Floats) -> Periods:
        marks_ends = self.observed.options.get("dated")
        if self._day and marks_ends is not None:
            raise InputError("A running total is that at the end of its date. Remove `dated`.")
        edges = times + (np.diff(times).min(initial=np.inf) if marks_ends is False else self._day)
        if not self._day and marks_ends is None:
            self.notes.append(
                f"the total at {when(self.scenario, times[-1])} is that at this very time. If it "
                "includes the period that starts then, give `dated=start`."
            )
        if values[0]:
            self.notes.append(
                f"the first total, {values[0]:,.10g}, is of an unknown period, and is left out."
            )
        return Periods.whole(edges[:-1], edges[1:], np.diff(values))

    def _of_counts(self, times: Floats, values: Floats, readings: Readings) -> Periods:
        options = self.observed.options
        dates = pd.DatetimeIndex(readings.times if self._day else [])
        marks_ends = options.get(
            "dated", readings.marks_ends or (len(dates) > 1 and dates.is_month_end.all())
        )
        months, step = dates.days_in_month.to_numpy(), step_of(self.scenario)
        periods = tidying.periods_of(times, values, months, self._day, marks_ends, step)
        lengths, days = periods.ends - periods.starts, DAYS_IN[self.scenario.time_unit]
        if (
            "dated" not in options
            and lengths[0] > self._day + TIME_TOLERANCE
            and (self._day or times[0])
        ):
            side, other = ("up to", "start") if marks_ends else ("from", "end")
            self.notes.append(
                f"the value of {when(self.scenario, times[0])} is taken to cover the "
                f"{lengths[0] * days:.6g} day(s) {side} then. If not, give `dated={other}`."
            )
        if (missing := periods.ends[-1] - periods.starts[0] - lengths.sum()) > 0.02 * lengths[0]:
            self.notes.append(
                f"{missing * days:,.6g} day(s) have no reading, and are not taken for zeros."
            )
        return periods

    def _corrected(self, periods: Periods) -> Periods:
        values, options = periods.values, self.observed.options
        if (values < 0).any():
            self.notes.append(
                f"{(values < 0).sum()} negative count(s), {values[values < 0].sum():,.10g} in all, "
                f"the first on {when(self.scenario, periods.starts[(values < 0).argmax()])}, were "
                "taken back from the latest counts before them."
            )
            values = tidying.without_negatives(values)
        lengths = periods.ends - periods.starts
        daily = len(values) and np.isclose(np.median(lengths), self._day)
        backlogs = tidying.backlogs_in(values) if daily and options.get("backlogs", True) else []
        for day in backlogs:
            if np.isclose(lengths[day], self._day):
                self.notes.append(
                    f"{values[day]:,.10g} on {when(self.scenario, periods.starts[day])} was taken "
                    "for a backlog, and spread over four weeks (`backlogs=keep` leaves it)."
                )
                values = tidying.spread_back(values, day)
        return periods._replace(values=values)

    def _within(self, periods: Periods, since: object, until: object) -> Periods:
        first = -np.inf if since is None else time_on(self.scenario, since)
        last = np.inf if until is None else time_on(self.scenario, until)
        if self.kind.over_step:
            last += self._day  # the window includes the whole of its last date
        periods = periods.where(
            (periods.starts > first - TIME_TOLERANCE) & (periods.ends < last + TIME_TOLERANCE)
        )
        if not len(periods.values):
            raise InputError("No reading is left. Check the rows, --since and --until.")
        return periods

    def _on_steps(self, periods: Periods) -> Periods:
        step, is_discrete = step_of(self.scenario), self.scenario.discrete_time
        fix = "Change `record_every`, or move `start_date`"
        if is_discrete or getattr(self.scenario, "ward", None):  # patients are admitted daily
            fix = "Move `start_date`"
        length = counted(step, self.scenario.time_unit)
        misplaced = InputError(
            f"The readings fall between the model's steps of {length}. {fix} to the day on which a "
            "period begins."
        )
        if self.kind.over_step:
            if (summed := tidying.by_steps(periods, step, not self.kind.is_count)) is None:
                raise misplaced
            if len(summed.values) < len(periods.values):
                how = "added up" if self.kind.is_count else "averaged"
                self.notes.append(
                    f"{len(periods.values):,} readings were {how} into {len(summed.values):,} "
                    f"of the model's steps, of which {(summed.coverage < 1).sum()} are partial."
                )
            return summed
        on_step = np.abs((periods.starts / step + 0.5) % 1 - 0.5) < 1e-4
        if not (on_step.any() if is_discrete else on_step.all()):
            raise misplaced
        if not on_step.all():
            self.notes.append(f"only the {on_step.sum():,} readings at a step's start are used.")
        return periods.where(on_step)

    def _problems(self, series: Series) -> Iterator[str]:
        options, values = self.observed.options, series.observed
        inapplicable = set(MEASUREMENT_OPTIONS) - set(series.options)
        if not series.over_step:
            inapplicable |= {"cumulative", "backlogs", "dated"}
        elif not series.is_count:
            inapplicable |= {"cumulative", "backlogs"}
        if idle := inapplicable & options.keys():
            kind = "a flow" if series.over_step else "a level"
            yield (
                f"`{min(idle)}` does not apply to {kind if series.is_count else 'an index'} with "
                f"{series.noise} noise. Remove it."
            )
        if not series.is_count and series.noise != "normal":
            yield f"{series.of} is an index, so its noise is normal. Remove `noise`."
        if series.noise != "normal" and (bad := (values % 1 != 0) | (values < 0)).any():
            yield (
                f"{values[bad][0]:g} at {when(self.scenario, series.starts[bad.argmax()])} is no "
                "count of people. Give raw counts, a `scale`, or noise=normal."
            )
        if series.noise == "exact" and min(series.coverage) < 1:
            yield "Exact counts must cover whole steps. Fill the gaps, or choose another noise."
        counts_people = series.is_count and series.of not in disease_of(self.scenario).not_people
        most_people = (2 if series.over_step else 1) * self.scenario.population
        if counts_people and values.max() > most_people:
            yield (
                f"{values.max():,.10g} is more than the scenario's {self.scenario.population:,} "
                "people. Set `population`."
            )
        if options.get("fit", True) and not series.used:
            yield "--hold-out leaves nothing to fit. Lower it."
