"""The search for brief changes in a rate, which a solver would step over.

A solver sees a rate only at the ends of its steps. Interval arithmetic bounds every part of a
formula between two such times. Where a part could leave the range of its values at the two ends,
the interval is halved. No sampling is dense enough to do this for every formula.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from meanfield.core.errors import InputError
from meanfield.core.formulas import NUMERIC, POLYNOMIAL, Formula
from meanfield.core.intervals import Interval, bound
from meanfield.core.quantities import Floats, Numbers

ValuesAt = Callable[[Floats], Mapping[str, Numbers]]
"""A function from an array of times to the value of each name at those times."""

HALVINGS = 44
"""The most times that an interval is halved. This resolves about 6e-14 of the horizon."""
MAX_OVERSHOOT = 0.01
"""A part of a formula may pass its values at an interval's ends by this fraction of its size."""
MAX_LANDMARKS = 100_000
MAX_SUSPECTS = 2000
"""The most intervals of a solution that are halved at once. The largest overshoots go first."""


def breakpoints(part: Formula, horizon: float, label: str) -> Floats:
    """Return the times at which a formula of t alone jumps, or any part of it turns."""

    def clock(times: Floats) -> dict[str, Floats]:
        return {"t": times}

    times, complete = _refined(part, clock, np.array([0, horizon]), 4 * MAX_LANDMARKS, jumps=True)
    found = [np.empty(0)]

    def apply(name: str, *operands: Floats) -> Floats:
        values = NUMERIC[name](*operands)
        rises = np.nan_to_num(np.diff(values))
        size = np.maximum(np.abs(values[1:]), np.abs(values[:-1]))
        moves = np.flatnonzero(np.abs(rises) > 1e-9 * size)  # ignore rounding errors
        turns = moves[:-1][np.diff(np.sign(rises[moves])) != 0]
        found.append(times[1:][moves if name == "step" else turns])
        return values

    with np.errstate(all="ignore"):
        part.fold(lambda term: times if term == "t" else term, apply)
    marks = np.unique(np.concatenate(found))
    if not complete or len(marks) > MAX_LANDMARKS:
        raise InputError(
            f"The rate of {label} turns or jumps over {MAX_LANDMARKS:,} times. Slow it down, use "
            "its average, or shorten the horizon."
        )
    return marks


def can_hide_changes(rate: Formula, compartments: set[str]) -> bool:
    """Return whether a rate can change briefly between its breakpoints. A polynomial cannot."""
    for name, operands in rate.operations():
        if name in POLYNOMIAL:
            continue
        nonlinear = operands[1:] if name == "/" else operands
        names = {each for operand in nonlinear for each in operand.names}
        if names & compartments or ("t" in names and len(names) > 1):
            return True
    return False


def missed(rate: Formula, values_at: ValuesAt, times: Floats) -> Floats:
    """Return the times at which a rate is not between its values at the ends of a solver's step.

    `times` are the ends of the steps, with the middle of each between them.
    """
    within, _ = _refined(rate, values_at, times, MAX_SUSPECTS)
    with np.errstate(all="ignore"):
        values, seen = rate(values_at(within)), rate(values_at(times[::2]))
        step = np.searchsorted(times[::2], within).clip(min=1) - 1
        ends = Interval.around(seen[step], seen[step + 1])
        beyond = np.maximum(values - ends.high, ends.low - values)
        return within[beyond > MAX_OVERSHOOT * np.abs(ends.high) + 1e-30]


def _refined(
    formula: Formula, values_at: ValuesAt, times: Floats, max_suspects: int, jumps: bool = False
) -> tuple[Floats, bool]:
    """Halve the intervals between `times` in which the formula could hide a change.

    Return all the times, and whether it was enough to halve `max_suspects` intervals at once. With
    `jumps`, an interval in which a `step` switches is halved too.
    """
    found, starts, ends, complete = [times], times[:-1], times[1:], True
    for _ in range(HALVINGS):
        overshoots = _overshoots(formula, values_at(starts), values_at(ends), jumps)
        suspects = np.flatnonzero(overshoots > MAX_OVERSHOOT)
        if not len(suspects):
            break
        if len(suspects) > max_suspects:
            suspects = suspects[np.argsort(-overshoots[suspects])]
            # Bounds that are a little too wide are harmless. A hidden pulse comes near 1.
            complete = complete and overshoots[suspects[max_suspects]] < 0.5
            if jumps and not complete:
                break
        starts, ends = starts[suspects[:max_suspects]], ends[suspects[:max_suspects]]
        middles = (starts + ends) / 2
        found.append(middles)
        starts, ends = np.append(starts, middles), np.append(middles, ends)
    return np.unique(np.concatenate(found)), complete


class _Part(NamedTuple):
    """A part of a formula: its values at both ends of each interval, and its bounds between."""

    first: Numbers
    last: Numbers
    between: Interval

    @property
    def size(self) -> Numbers:
        return np.maximum(np.abs(self.between.low), np.abs(self.between.high))


def _overshoots(
    formula: Formula, first: Mapping[str, Numbers], last: Mapping[str, Numbers], jumps: bool
) -> Floats:
    """Return how far any part could overshoot in each interval, as a fraction of its size."""
    worst = np.zeros(np.shape(first["t"]))

    def leaf(term: float | str) -> _Part:
        ends = (first[term], last[term]) if isinstance(term, str) else (term, term)
        return _Part(ends[0], ends[1], Interval.around(*ends))

    def apply(name: str, *operands: _Part) -> _Part:
        firsts, lasts, betweens = zip(*operands, strict=True)
        part = _Part(NUMERIC[name](*firsts), NUMERIC[name](*lasts), bound(name, *betweens))
        ends = Interval.around(part.first, part.last)
        overshoot = np.maximum(part.between.high - ends.high, ends.low - part.between.low)
        # A difference that nearly cancels is measured against its first term.
        size = part.size + (1e-3 * operands[0].size if name in "+-" else 0) + 1e-30
        np.fmax(worst, np.where(np.isinf(overshoot), 1, overshoot / size), out=worst)
        if jumps and name == "step":
            worst[part.first != part.last] = 1
        return part

    with np.errstate(all="ignore"):
        formula.fold(leaf, apply)
    return worst
