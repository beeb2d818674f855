"""The states into which a compartment is split: Erlang stages, and the wait for isolation.

An Erlang stay is a row of equally long stages, by the linear chain trick. If isolation takes time,
an infectious compartment has two such rows: one before the wait is over, and one after it. So a
state is a whole compartment such as R, or a part of one such as I.2, I.waiting or I.2.waited. No
name that a user gives has a full stop.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from numbers import Integral
from typing import NamedTuple

from meanfield.core.errors import InputError

Stages = tuple[tuple[str, int], ...]
"""Pairs of a compartment and its number of stages."""
WAITING, WAITED = ".waiting", ".waited"


class IsolationWait(NamedTuple):
    """The mean time from becoming infectious to being found, in the model's unit of time."""

    mean: float = 0.0


class States(NamedTuple):
    """How a model's compartments are split."""

    stages: Stages = ()
    with_wait: tuple[str, ...] = ()
    """The compartments whose people may be waiting to be found."""

    def of(self, *compartments: str) -> list[str]:
        """Return the states of these compartments, in order. People start in each one's first."""
        return [state for name in compartments for row in self.rows(name) for state in row]

    def rows(self, compartment: str) -> list[list[str]]:
        """Return the rows of stages. All of a compartment's transitions leave from a row's last."""
        count = dict(self.stages).get(compartment, 1)
        row = [compartment] if count == 1 else [f"{compartment}.{n + 1}" for n in range(count)]
        if compartment not in self.with_wait:
            return [row]
        return [[stage + suffix for stage in row] for suffix in (WAITING, WAITED)]

    def entered(self, compartment: str, source: str | None) -> str:
        """Return where someone from the state `source` enters. Nobody waits twice in a row."""
        has_waited = source is not None and source.endswith(WAITED)
        return self.rows(compartment)[-1 if has_waited else 0][0]

    def last_stage(self, state: str) -> str:
        """Return the last state in the row of this one."""
        return self.rows(compartment_of(state))[0 if is_waiting(state) else -1][-1]

    def ends_of_waits(self) -> Iterator[tuple[str, str]]:
        """Yield each waiting state, with the state that follows when the wait is over."""
        for name in self.with_wait:
            yield from zip(*self.rows(name), strict=True)


def parse_stages(given: object) -> Stages:
    try:
        counts = dict(given) if isinstance(given, Mapping | list | tuple) else None
    except (TypeError, ValueError):
        counts = None
    if counts is None:
        raise InputError('`stages` gives compartments a number of stages, as in stages={"I": 4}.')
    for name, count in counts.items():
        if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < 1:
            raise InputError(
                f"{name} cannot have {count!r} stages. Give a whole number of 1 or more. For a "
                "stay with a known mean and SD, take the nearest to (mean / SD)²."
            )
    return tuple((name, int(count)) for name, count in counts.items())


def compartment_of(state: str) -> str:
    return state.partition(".")[0]


def is_waiting(state: str) -> bool:
    """Whether cases in this state cannot have been found yet."""
    return state.endswith(WAITING)
