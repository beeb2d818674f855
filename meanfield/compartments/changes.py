"""Finding the brief changes in a rate, which a solver would step over.

A solver sees a rate only at the ends of its steps. Interval arithmetic bounds every part of a
formula between two such times, and where a part could stray from its values at the ends, the time
is halved. No sampling is dense enough to do that for every formula.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from meanfield.core.errors import InputError
from meanfield.core.formulas import NUMERIC, POLYNOMIAL, Formula
from meanfield.core.intervals import Interval, bound
from meanfield.core.quantities import Floats

Course = Callable[[Floats], Mapping[str, Any]]
"""The value of each name at given times."""

HALVINGS = 44
"""So times are told apart to about 6e-14 of the horizon."""
STRAY = 0.01
"""A part may pass its values at the ends by this fraction of itself."""
MAX_LANDMARKS = 100_000
MAX_SUSPECTS = 2000
"""Stretches of a solution that are searched at once, the likeliest first."""


def landmarks(part: Formula, horizon: float, label: str) -> Floats:
    """The times at which a formula of t alone jumps, or at which any part of it turns."""

    def clock(times: Floats) -> dict[str, Floats]:
        return {"t": times}

    too_many = InputError(
        f"The rate of {label} turns or jumps over {MAX_LANDMARKS:,} times. Slow it down, use its "
        "average, or shorten the horizon."
    )
    times, complete = _refined(part, clock, np.array([0, horizon]), 4 * MAX_LANDMARKS, jumps=True)
    found = [np.empty(0)]

    def apply(name: str, *operands: Any) -> Floats:
        values = NUMERIC[name](*operands)
        rises = np.nan_to_num(np.diff(values))
        size = np.maximum(np.abs(values[1:]), np.abs(values[:-1]))
        moves = np.flatnonzero(np.abs(rises) > 1e-9 * size)  # rounding is no move
        turns = moves[:-1][np.diff(np.sign(rises[moves])) != 0]
        found.append(times[1:][moves if name == "step" else turns])
        return values

    with np.errstate(all="ignore"):
        part.fold(lambda term: times if term == "t" else term, apply)
    marks = np.unique(np.concatenate(found))
    if not complete or len(marks) > MAX_LANDMARKS:
        raise too_many
    return marks


def can_hide_changes(rate: Formula, compartments: set[str]) -> bool:
    """Whether a rate can change briefly other than at its landmarks. A polynomial cannot."""
    for name, operands in rate.operations():
        bending = operands[1:] if name == "/" else () if name in POLYNOMIAL else operands
        names = {each for operand in bending for each in operand.names}
        if names & compartments or ("t" in names and len(names) > 1):
            return True
    return False


def missed(rate: Formula, course: Course, times: Floats) -> Floats:
    """The times at which a rate is not between its values at the ends of a solver's step.

    `times` are the ends of the steps, with the middle of each between them.
    """
    within, _ = _refined(rate, course, times, MAX_SUSPECTS)
    with np.errstate(all="ignore"):
        values, seen = rate(course(within)), rate(course(times[::2]))
        step = np.searchsorted(times[::2], within).clip(min=1) - 1
        ends = Interval.around(seen[step], seen[step + 1])
        beyond = np.maximum(values - ends.high, ends.low - values)
        return within[beyond > STRAY * np.abs(ends.high) + 1e-30]


def _refined(
    formula: Formula, course: Course, times: Floats, most: int, jumps: bool = False
) -> tuple[Floats, bool]:
    """`times` with more between them, and whether `most` stretches at once were enough."""
    found, starts, ends, complete = [times], times[:-1], times[1:], True
    for _ in range(HALVINGS):
        suspicion = _suspicion(formula, course(starts), course(ends), jumps)
        suspects = np.flatnonzero(suspicion > STRAY)
        if not len(suspects):
            break
        if len(suspects) > most:
            suspects = suspects[np.argsort(-suspicion[suspects])]
            # Bounds that are a little too wide are harmless. A hidden pulse comes near 1.
            complete = complete and suspicion[suspects[most]] < 0.5
            if jumps and not complete:
                break
        starts, ends = starts[suspects[:most]], ends[suspects[:most]]
        found.append(middles := (starts + ends) / 2)
        starts, ends = np.append(starts, middles), np.append(middles, ends)
    return np.unique(np.concatenate(found)), complete


class _Part(NamedTuple):
    first: Any
    last: Any
    between: Interval

    @property
    def size(self) -> Any:
        return np.maximum(np.abs(self.between.low), np.abs(self.between.high))


def _suspicion(
    formula: Formula, first: Mapping[str, Any], last: Mapping[str, Any], jumps: bool
) -> Floats:
    """For each stretch, how far any part could stray, as a fraction of its size."""
    worst = np.zeros(len(first["t"]))

    def leaf(term: float | str) -> _Part:
        ends = (first[term], last[term]) if isinstance(term, str) else (term, term)
        return _Part(ends[0], ends[1], Interval.around(*ends))

    def apply(name: str, *operands: _Part) -> _Part:
        firsts, lasts, betweens = zip(*operands, strict=True)
        part = _Part(NUMERIC[name](*firsts), NUMERIC[name](*lasts), bound(name, *betweens))
        ends = Interval.around(part.first, part.last)
        stray = np.maximum(part.between.high - ends.high, ends.low - part.between.low)
        # A difference that all but cancels is measured against its terms.
        size = part.size + (1e-3 * operands[0].size if name in "+-" else 0) + 1e-30
        np.fmax(worst, np.where(np.isinf(stray), 1, stray / size), out=worst)
        if jumps and name == "step":
            worst[part.first != part.last] = 1
        return part

    with np.errstate(all="ignore"):
        formula.fold(leaf, apply)
    return worst
