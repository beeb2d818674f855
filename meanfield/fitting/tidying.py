"""From readings as they were published to counts by the model's steps."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from meanfield.core.errors import InputError
from meanfield.core.quantities import Bools, Floats
from meanfield.io.columns import folded, words

WORDS_FOR_TOTALS = words("cumulative cum accumulated acumulado acumulados acumuladas kumuliert")
WORDS_FOR_SUMS = {"total", "totale"}
"""These mark a running total in `total_cases`, but a sum over laboratories in `TOTAL A`."""
WORDS_FOR_NEW = words("new novos novas daily weekly diario diarios semanal incidence")
WORDS_FOR_EVENTS = {"cases", "deaths", "confirmed", "infections", "casos", "obitos", "casi"}
FEW_FALLS, SOME_FALLS, MANY_FALLS = 0.02, 0.1, 0.25
"""Thresholds for the sum of a series' falls, as a share of the sum of its rises."""
LONG_SERIES = 20
BACKLOG_RATIO, LEAST_BACKLOG = 10, 30
NEARBY_DAYS, SPREAD_DAYS = 7, 28
LEAST_REPEATS, LEAST_DAILY_COUNT = 4, 5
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


def are_totals(title: str, values: Floats, period: str = "") -> tuple[bool, str]:
    """Tell running totals from new counts, by the column's title and how much the values fall.

    Also return a note if that is a guess. `period` is "week" for numbered weeks.
    """
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", title)  # splits camel case
    hints = set(re.findall("[a-z]+", folded(spaced)))
    changes = np.diff(values)
    rises, falls = changes.clip(0).sum(), -changes.clip(None, 0).sum()
    hardly_fall = falls <= FEW_FALLS * rises
    fall_repeatedly = (changes < 0).sum() >= max(2, len(changes) / 4) and falls > SOME_FALLS * rises
    often_fall = falls > MANY_FALLS * rises or fall_repeatedly
    keep_rising = hardly_fall and len(values) >= LONG_SERIES
    totals = True, "read as running totals (`cumulative=false` overrules that)."
    if not values.any():
        return False, ""
    if hints & WORDS_FOR_NEW:
        # Among other words, "new" may be part of a name such as New York.
        if not keep_rising or hints <= WORDS_FOR_NEW | WORDS_FOR_EVENTS:
            return False, ""
    elif hints & WORDS_FOR_TOTALS:
        if not often_fall:
            return totals
    elif hardly_fall and hints & WORDS_FOR_SUMS and hints & WORDS_FOR_EVENTS:
        return totals
    elif keep_rising:
        if not (period == "week" and hints & WORDS_FOR_SUMS):  # or the first half of a season
            return totals
    elif often_fall:
        return (
            False,
            "read as new counts, as they often fall (`cumulative=true` overrules that).",
        )
    raise InputError(
        "These could be running totals or new counts. Say which after the series, as in "
        ":cumulative=true or :cumulative=false."
    )


def filled_with_zeros(periods: Periods, day: float) -> Periods:
    """Put periods with a count of 0 in the gaps. With dates, `day` is the length of a day."""
    usual, edges = np.median(periods.ends - periods.starts), [periods.starts, periods.ends[-1:]]
    for low, high in zip(periods.ends[:-1], periods.starts[1:], strict=True):
        if high - low > TIME_TOLERANCE:
            inner = np.linspace(low, high, max(1, round((high - low) / usual)), endpoint=False)
            edges.append(np.round(inner / day) * day if day else inner)
    ordered = np.sort(np.concatenate(edges))
    values = np.zeros(len(ordered) - 1)
    values[np.searchsorted(ordered, periods.starts)] = periods.values
    return Periods.whole(ordered[:-1], ordered[1:], values)


def days_without_reports(periods: Periods, day: float) -> Bools:
    """Mark the zeros that come on the same days of each week, just before a large count.

    Some sources write 0 for a day with no report, and count its cases on the next day with one.
    """
    values, is_daily = periods.values, np.isclose(periods.ends - periods.starts, day)
    is_zero = (values == 0) & is_daily
    is_zero &= np.append(np.isclose(periods.ends[:-1], periods.starts[1:]), False)
    reports = np.flatnonzero(~is_zero)
    zeros_before = dict(zip(reports[1:].tolist(), (np.diff(reports) - 1).tolist(), strict=True))
    large = {
        at: n for at, n in zeros_before.items() if n and values[at] >= LEAST_DAILY_COUNT * (n + 1)
    }
    found = np.zeros(len(values), dtype=bool)
    for first, count in large.items():
        if all(large.get(first + 7 * n) == count for n in range(LEAST_REPEATS)):
            # Once the pattern is known, it also holds in weeks with small counts.
            for direction in (-7, 7):
                at = first
                while zeros_before.get(at) == count and (at == first or not found[at - 1]):
                    found[at - count : at] = True
                    at += direction
    return found


def joined_to_the_next(periods: Periods, is_empty: Bools) -> Periods:
    """Let each period that is not empty start where the empty ones before it start."""
    starts = periods.starts[~np.append(False, is_empty[:-1])]
    return Periods.whole(starts, periods.ends[~is_empty], periods.values[~is_empty])


def shared_periods(one: Periods, other: Periods) -> tuple[Bools, Bools]:
    """Mark, in each of the two, the periods that the other has too."""
    first, second = ([*zip(x.starts.round(6), x.ends.round(6), strict=True)] for x in (one, other))
    both = {*first} & {*second}
    return np.array([x in both for x in first]), np.array([x in both for x in second])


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


def lie_across_steps(periods: Periods, step: float) -> bool:
    """Whether the periods are of one length, and most touch one step more than they need to."""
    lengths = periods.ends - periods.starts
    spans = _step_after(periods.ends, step) - _step_before(periods.starts, step)
    straddle = spans > _step_after(lengths, step)
    return bool(np.allclose(lengths, lengths[0]) and straddle.mean() > 0.5)


def by_steps(periods: Periods, step: float, averaged: bool) -> tuple[Periods, int]:
    """Add up or average the periods, so that each starts and ends on a step of the model.

    Two periods that meet between steps are made to meet at the nearest step, by moving a part of
    one in proportion to time. Also return the number of such parts.
    """
    is_joined = np.abs(periods.starts[1:] - periods.ends[:-1]) < TIME_TOLERANCE
    borders = np.unique(
        [
            *np.round(np.append(periods.starts, periods.ends) / step),
            *_step_before(periods.starts[np.append(True, ~is_joined)], step),
            *_step_after(periods.ends[np.append(~is_joined, True)], step),
        ]
    )
    pieces = _cut_at(periods, step * borders, averaged)
    numbers = np.searchsorted(step * borders, (pieces.starts + pieces.ends) / 2)
    cuts = np.flatnonzero(np.diff(numbers, prepend=-1))
    starts = step * _step_before(pieces.starts[cuts], step)
    ends = step * _step_after(np.maximum.reduceat(pieces.ends, cuts), step)
    lengths = pieces.ends - pieces.starts
    covered = np.add.reduceat(lengths, cuts)
    sums = np.add.reduceat(pieces.values * lengths if averaged else pieces.values, cuts)
    coverage = (covered / (ends - starts)).round(9)
    summed = Periods(starts, ends, sums / covered if averaged else sums, coverage)
    return summed, len(pieces.values) - len(periods.values)


def _cut_at(periods: Periods, times: Floats, averaged: bool) -> Periods:
    """Cut the periods at these times. Counts are shared by length, and whole ones stay whole."""
    lows = np.searchsorted(times, periods.starts + TIME_TOLERANCE)
    highs = np.searchsorted(times, periods.ends - TIME_TOLERANCE)
    pieces = []
    for start, end, value, low, high in zip(*periods[:3], lows, highs, strict=True):
        if high <= low:
            pieces.append((start, end, value))
            continue
        edges = np.array([start, *times[low:high], end])
        running = value * (edges - start) / (end - start)
        values = np.diff(running if value % 1 else running.round())
        pieces += zip(
            edges[:-1], edges[1:], 0 * values + value if averaged else values, strict=True
        )
    return Periods.whole(*np.transpose(pieces))


def _step_before(times: Floats, step: float) -> Floats:
    return np.floor(times / step + TIME_TOLERANCE)


def _step_after(times: Floats, step: float) -> Floats:
    return np.ceil(times / step - TIME_TOLERANCE)
