"""Axes that stay put, so that a change in the picture is a change in the epidemic."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from meanfield.core.quantities import Floats

LATER_ROOM = 1.25
FADED = 0.02
"""Of the peak: below it, an epidemic needs no room on the time axis."""


class Axis(NamedTuple):
    low: float
    high: float
    step: float


class Scales:
    """An axis never shrinks. It grows only for what would otherwise be cut off.

    It starts with so many times the room that it needs, for the sake of other settings.
    """

    def __init__(self, room: float, time_room: float) -> None:
        self.room, self.time_room = room, time_room
        self._axes: dict[str, Axis] = {}

    def values(self, name: str, values: Floats, rest: float = 0, cap: float = np.inf) -> Axis:
        """Room is added away from `rest`, and not past `cap` unless the values pass it."""
        known = self._axes.get(name)
        values = np.append(values[np.isfinite(values)], rest)
        low, high = values.min(), values.max()
        slack = (known.high - known.low) / 100 if known else 0
        if known and known.low - slack <= low and high <= known.high + slack:
            return known
        room = LATER_ROOM if known else self.room
        low = max(rest + room * (low - rest), min(low, 0))
        high = min(rest + room * (high - rest), cap if high <= cap * 1.001 else np.inf)
        if known:
            low, high = min(low, known.low), max(high, known.high)
        self._axes[name] = _rounded(low, high if high > low + 1e-9 else low + 1, 5)
        return self._axes[name]

    def time(self, times: Floats, *infected: Floats) -> Axis:
        """Most of a horizon can be quiet, so this covers the time with cases."""
        known, horizon = self._axes.get("time"), float(times[-1])
        faded = FADED * max(each.max() for each in infected)
        last = max(
            times[: len(each)][each[: len(times)] >= faded].max(initial=1) for each in infected
        )
        if known is None or last > known.high:
            axis = _rounded(
                0, min(max(self.time_room, LATER_ROOM if known else 0) * last, horizon), 6
            )
            self._axes["time"] = axis._replace(high=min(axis.high, horizon))
        return self._axes["time"]


def _rounded(low: float, high: float, most: int) -> Axis:
    ticks = np.round(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high), 12)
    return Axis(float(ticks[0]), float(ticks[-1]), round(float(ticks[1] - ticks[0]), 12))
