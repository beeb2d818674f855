"""Interval arithmetic: bounds on a formula, from bounds on its names, for whole arrays at once."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from meanfield.core.formulas import NUMERIC, Formula
from meanfield.core.quantities import Bools, Numbers


class Interval(NamedTuple):
    low: Any
    high: Any

    @classmethod
    def around(cls, *values: Numbers) -> Interval:
        """Return the smallest interval around the values. NaN, as from 0 × ∞, is ignored."""
        return cls(reduce(np.fmin, values), reduce(np.fmax, values))


def bounds(formula: Formula, ranges: Mapping[str, Interval]) -> Interval:
    """Bound a formula. The bounds are never too narrow, and too wide only if a name repeats."""
    with np.errstate(all="ignore"):
        return formula.fold(
            lambda term: ranges[term] if isinstance(term, str) else Interval(term, term), bound
        )


def bound(operation: str, *operands: Interval) -> Interval:
    function, x, y = NUMERIC[operation], operands[0], operands[-1]
    match operation:
        case "sin" | "cos":
            crest = np.pi / 2 if operation == "sin" else 0.0
            ends = Interval.around(function(x.low), function(x.high))
            return Interval(
                np.where(_contains_angle(x, crest + np.pi), -1.0, ends.low),
                np.where(_contains_angle(x, crest), 1.0, ends.high),
            )
        case "log" | "sqrt":
            return Interval(*(function(np.maximum(end, 0)) for end in x))
        case "/":
            ends = Interval.around(*(function(a, b) for a in x for b in y))
            return _unbounded_where((y.low < 0) & (y.high >= 0), ends)
        case "**":
            nearest_zero = np.clip(0.0, *x)
            ends = Interval.around(*(function(a, b) for a in (*x, nearest_zero) for b in y))
            return _unbounded_where((x.low < 0) & (x.high >= 0) & (y.low < 0), ends)
    # The other operations are monotonic in each operand, so their extremes are at the corners.
    if len(operands) == 1:
        return Interval.around(*map(function, x))
    return Interval.around(*(function(a, b) for a in x for b in y))


def _contains_angle(angles: Interval, angle: float) -> Bools:
    """Whether the interval contains `angle`, plus or minus any number of full turns."""
    turns = [(end - angle) / (2 * np.pi) for end in angles]
    return np.ceil(turns[0]) <= turns[1]


def _unbounded_where(pole: Bools, ends: Interval) -> Interval:
    return Interval(np.where(pole, -np.inf, ends.low), np.where(pole, np.inf, ends.high))
