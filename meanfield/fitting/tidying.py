"""From readings as they were published to counts by the model's steps."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from meanfield.core.errors import InputError
from meanfield.core.quantities import Floats
from meanfield.io.columns import folded

RUNNING = {"total", "cumulative", "cum", "accumulated", "acumulado", "acumulados", "acumuladas"}
FRESH = {"new", "novos", "novas", "daily", "weekly", "diario", "diarios", "semanal", "incidence"}
COUNTED = {"cases", "deaths", "confirmed", "infections", "casos", "obitos"}
FEW_FALLS, MANY_FALLS, LONG = 0.02, 0.25, 20
BACKLOG, LEAST_BACKLOG, NEARBY, SPREAD_OVER = 10, 30, 7, 28
HAIR = 1e-6


class Periods(NamedTuple):
    starts: Floats
    ends: Floats
    values: Floats
    coverage: Floats
    """The part of each period for which there are readings."""

    @classmethod
    def whole(cls, starts: Floats, ends: Floats, values: Floats) -> Periods:
        return cls(starts, ends, values, np.ones(len(values)))

    def where(self, kept: Any) -> Periods:
        return Periods(*(each[kept] for each in self))


def are_totals(title: str, values: Floats) -> bool:
    """Whether they are running totals, by their title and by how little they fall."""
    hints, changes = (
        {*re.findall("[a-z]+", folded(re.sub("(?<=[a-z])(?=[A-Z])", " ", title)))},
        np.diff(values),
    )
    rises, falls = changes.clip(0).sum(), -changes.clip(None, 0).sum()
    hardly_fall = falls <= FEW_FALLS * rises and len(values) >= LONG
    if not values.any():
        return False
    if hints & FRESH:
        if not hardly_fall or hints <= FRESH | COUNTED:  # or else it may be New York
            return False
    elif hints & RUNNING:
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
    """Each reading covers the usual time between two. If they are dated, `day` is a day's
    length and `months` has the days in each one's month. If not, `day` is 0."""
    gaps = np.diff(times).round(9)
    lengths: Any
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
    if (ends[:-1] > (ends - lengths)[1:] + HAIR).any():
        raise InputError("These months overlap. Date each by its first day, or by its last.")
    return Periods.whole(ends - lengths, ends, values)


def without_negatives(values: Floats) -> Floats:
    """A correction is taken back from the latest counts before it, so the total is kept."""
    totals = np.minimum.accumulate(np.cumsum(values)[::-1])[::-1]
    return np.diff(totals.clip(0), prepend=0)


def backlogs_in(values: Floats) -> list[int]:
    """The days far above those around them."""
    found = []
    for day in np.flatnonzero(values >= LEAST_BACKLOG).tolist():
        before, after = values[max(0, day - NEARBY) : day], values[day + 1 :][:NEARBY]
        is_inside = len(before) == NEARBY
        if is_inside and values[day] > BACKLOG * max(np.append(before, after).mean(), 1):
            found.append(day)
    return found


def spread_back(values: Floats, day: int) -> Floats:
    """The excess goes to the four weeks up to that day, in proportion to their counts."""
    values, span = values.copy(), slice(max(0, day + 1 - SPREAD_OVER), day + 1)
    usual = round(values[day - NEARBY : day].mean())
    excess, values[day] = values[day] - usual, usual
    weights = np.cumsum(values[span] + 1e-9)
    values[span] += np.diff(np.round(excess * weights / weights[-1]), prepend=0)
    return values


def by_steps(periods: Periods, step: float, averaged: bool) -> Periods | None:
    """Added up, or `averaged`, so that each starts and ends on a step. None if most straddle."""
    starts, ends, values, _ = periods
    firsts, lasts = np.floor(starts / step + HAIR), np.ceil(ends / step - HAIR)
    if np.mean(lasts - firsts > np.ceil((ends - starts) / step - HAIR)) > 0.5:
        return None
    cuts = np.flatnonzero(np.append(True, firsts[1:] >= lasts[:-1]))
    starts, ends = step * firsts[cuts], step * np.maximum.reduceat(lasts, cuts)
    lengths = periods.ends - periods.starts
    covered = np.add.reduceat(lengths, cuts)
    sums = np.add.reduceat(values * lengths if averaged else values, cuts)
    coverage = (covered / (ends - starts)).round(9)
    return Periods(starts, ends, sums / covered if averaged else sums, coverage)
