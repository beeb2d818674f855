"""How a lever, such as containment, is set: by a schedule in time, or by a rule on prevalence."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, Self

import numpy as np

from meanfield.core.errors import InputError
from meanfield.core.timetables import Steps, checked_times, parse_times


def _check_amount(what: str, value: float) -> None:
    if not math.isfinite(value) or value < 0:
        raise InputError(f"A policy's {what} must be a finite number of 0 or more, not {value:g}.")


@dataclass(frozen=True)
class Schedule(Steps):
    """`rates[k]` holds from `times[k]` until the next time. Before the first, the rate is 0.

    The times may be dates, which a scenario's `start_date` places.
    """

    times: tuple[Any, ...] = ()
    rates: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "times", checked_times(self.times, "policy"))
        object.__setattr__(self, "rates", tuple(map(float, self.rates)))
        if len(self.times) != len(self.rates):
            raise InputError("A schedule needs one rate for each time.")
        for rate in self.rates:
            _check_amount("rate", rate)

    @property
    def _levels(self) -> tuple[float, tuple[float, ...]]:
        return 0.0, self.rates

    def _with(self, times: tuple[float, ...], values: tuple[float, ...]) -> Self:
        return type(self)(times, values)

    @classmethod
    def constant(cls, rate: float) -> "Schedule":
        return cls((0,), (rate,))

    @classmethod
    def pulse(cls, start: Any, length: float | timedelta, rate: float) -> "Schedule":
        """`rate` for start <= t < start + length, and 0 at other times.

        From a date, the length is a `timedelta`, since a schedule has no unit of its own.
        """
        (start,) = parse_times([start])
        if isinstance(start, str) != isinstance(length, timedelta):
            raise InputError("A pulse takes two numbers, or a date and a datetime.timedelta.")
        if isinstance(length, timedelta):
            first = datetime.fromisoformat(start)
            if not timedelta() < length <= datetime.max - first:
                raise InputError("A pulse's length must be above 0, and end by the year 9999.")
            return cls((first, first + length), (rate, 0))
        if not length > 0:
            raise InputError(f"A pulse's length must be above 0, not {length:g}.")
        return cls((start, start + length), (rate, 0))

    @classmethod
    def from_path(cls, rates: Iterable[float], step: float = 1) -> "Schedule":
        """One rate for each step from time 0, and 0 after the last."""
        path = (*rates, 0.0)
        return cls(tuple(step * index for index in range(len(path))), path)

    def joined_by_lines(self, cuts: Iterable[float]) -> "Schedule":
        """Straight from each rate to the next, and 0 after the last. The lines are followed in
        steps, which change at each of the times and of the `cuts`."""
        inside = (cut for cut in cuts if self.times[0] < cut < self.times[-1])
        edges = np.unique([*self.times, *inside])
        rates = np.interp((edges[1:] + edges[:-1]) / 2, self.times, self.rates)
        return Schedule(tuple(edges.tolist()), (*rates, 0.0))

    @property
    def highest(self) -> float:
        return max(self.rates, default=0.0)

    def containment(self, time: float, prevalence: float = 0, current: float = 0) -> float:
        return self.at(time)

    def steady_band(self, current: float) -> tuple[float, float]:
        return -math.inf, math.inf


@dataclass(frozen=True)
class Trigger:
    """`rate` starts when prevalence reaches `on`, and ends when it falls to `off`."""

    on: float
    off: float
    rate: float

    def __post_init__(self) -> None:
        _check_amount("rate", self.rate)
        # With on == off, a continuous-time model would switch infinitely often.
        if not 0 <= self.off < self.on <= 1:
            raise InputError(
                f"A trigger needs shares with 0 <= off < on <= 1, not on={self.on:g}, "
                f"off={self.off:g}. For example: trigger:0.02,0.01,0.5."
            )

    @property
    def highest(self) -> float:
        return self.rate

    def containment(self, time: float, prevalence: float = 0, current: float = 0) -> float:
        """The rate to set now, given the `current` one."""
        active = prevalence > self.off if current else prevalence >= self.on
        return self.rate if active else 0.0

    def steady_band(self, current: float) -> tuple[float, float]:
        """The rate stays `current` while prevalence is strictly between these two."""
        if not self.rate:
            return -math.inf, math.inf
        return (self.off, math.inf) if current else (-math.inf, self.on)


Rule = Schedule | Trigger
NO_CONTAINMENT = Schedule()
