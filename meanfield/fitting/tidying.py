"""From readings as they were published to counts by the model's steps."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from meanfield.core.errors import InputError
from meanfield.core.quantities import Bools, Floats, Numbers
from meanfield.io.columns import folded, words

WORDS_FOR_TOTALS = words("cumulative cum accumulated acumulado acumulados acumuladas") | {"total"}
WORDS_FOR_NEW = words("new novos novas daily weekly diario diarios semanal incidence")
WORDS_FOR_EVENTS = {"cases", "deaths", "confirmed", "infections", "casos", "obitos"}
FEW_FALLS, MANY_FALLS = 0.02, 0.25
"""Thresholds for the sum of a series' falls, as a share of the sum of its rises."""
LONG_SERIES = 20
BACKLOG_RATIO, LEAST_BACKLOG = 10, 30
NEARBY_DAYS, SPREAD_DAYS = 7, 28
TIME_TOLERANCE = 1e-6


class Periods(NamedTuple):
    starts: Floats
    ends: Floats
    values: Floats
    coverage: Floats
    """The part of each period for which there are readings."""

    @classmethod
    def whole(cls, starts: Floats, ends: Floats, values: Floats) -> Periods:
        return cls(starts, ends, values, np.ones(len(values)))

    def where(self, kept: Bools) -> Periods:
        return Periods(*(each[kept] for each in self))


def are_totals(title: str, values: Floats) -> bool:
    """Tell running totals from new counts, by the column's title and how much the values fall."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", title)  # splits camel case
    hints = set(re.findall("[a-z]+", folded(spaced)))
    changes = np.diff(values)
    rises, falls = changes.clip(0).sum(), -changes.clip(None, 0).sum()
    hardly_fall = falls <= FEW_FALLS * rises and len(values) >= LONG_SERIES
    if not values.any():
        return False
    if hints & WORDS_FOR_NEW:
        # Among other words, "new" may be part of a name such as New York.
        if not hardly_fall or hints <= WORDS_FOR_NEW | WORDS_FOR_EVENTS:
            return False
    elif hints & WORDS_FOR_TOTALS:
        if falls <= MANY_FALLS * rises:
            return True
    elif hardly_fall or falls > MANY_FALLS * rises:
        return bool(hardly_fall)
    raise InputError(
        "These could be running totals or new counts. Say which after the series, as in "
        ":cumulative=true or :cumulative=false."
    )


def periods_of(
    times: Floats, values: Floats, months: Floats, day: float, marks_ends: bool, step: float
) -> Periods:
    """Give each reading a period, as long as the usual time between two readings.

    With dates, `day` is a day's length and `months` has the days in each reading's month.
    Without dates, `day` is 0.
    """
    gaps = np.diff(times).round(9)
    lengths: Numbers
    if day and len(gaps) and gaps.min() > 27.5 * day and np.median(gaps) < 31.5 * day:
        lengths = day * months
    elif (gaps == gaps.min(initial=np.inf)).sum() * 2 >= len(gaps):
        lengths = gaps.min() if len(gaps) else day or step
    else:
        raise InputError(
            "The times are uneven, so it is unclear what period each count covers. Give a row for "
            "every period, with 0 where there were none, or give running totals."
        )
    ends = times + (day if marks_ends else lengths)
    if (ends[:-1] > (ends - lengths)[1:] + TIME_TOLERANCE).any():
        raise InputError("These months overlap. Date each by its first day, or by its last.")
    return Periods.whole(ends - lengths, ends, values)


def without_negatives(values: Floats) -> Floats:
    """Subtract each negative count from the latest counts before it, which keeps the total."""
    totals = np.minimum.accumulate(np.cumsum(values)[::-1])[::-1]
    return np.diff(totals.clip(0), prepend=0)


def backlogs_in(values: Floats) -> list[int]:
    """Find the days whose counts are far above those of the days around them."""
    found = []
    for day in np.flatnonzero(values >= LEAST_BACKLOG).tolist():
        before, after = values[max(0, day - NEARBY_DAYS) : day], values[day + 1 :][:NEARBY_DAYS]
        is_inside = len(before) == NEARBY_DAYS
        if is_inside and values[day] > BACKLOG_RATIO * max(np.append(before, after).mean(), 1):
            found.append(day)
    return found


def spread_back(values: Floats, day: int) -> Floats:
    """Spread a day's excess over the four weeks up to it, in proportion to their counts."""
    values, span = values.copy(), slice(max(0, day + 1 - SPREAD_DAYS), day + 1)
    usual = round(values[day - NEARBY_DAYS : day].mean())
    excess, values[day] = values[day] - usual, usual
    weights = np.cumsum(values[span] + 1e-9)
    values[span] += np.diff(np.round(excess * weights / weights[-1]), prepend=0)
    return values


def by_steps(periods: Periods, step: float, averaged: bool) -> Periods | None:
    """Add up or average the periods, so that each starts and ends on a step of the model.

    Return None if most periods straddle the boundary between two steps.
    """
    starts, ends, values, _ = periods
    firsts, lasts = np.floor(starts / step + TIME_TOLERANCE), np.ceil(ends / step - TIME_TOLERANCE)
    if np.mean(lasts - firsts > np.ceil((ends - starts) / step - TIME_TOLERANCE)) > 0.5:
        return None
    cuts = np.flatnonzero(np.append(True, firsts[1:] >= lasts[:-1]))
    starts, ends = step * firsts[cuts], step * np.maximum.reduceat(lasts, cuts)
    lengths = periods.ends - periods.starts
    covered = np.add.reduceat(lengths, cuts)
    sums = np.add.reduceat(values * lengths if averaged else values, cuts)
    coverage = (covered / (ends - starts)).round(9)
    return Periods(starts, ends, sums / covered if averaged else sums, coverage)
