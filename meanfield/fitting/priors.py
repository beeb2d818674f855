"""Prior distributions, each truncated to the values that its parameter can take."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from meanfield.core.errors import InputError, UnreadInput, unknown, warn
from meanfield.core.quantities import Floats, Numbers
from meanfield.io.scenario_file import parse_number

LEAST_MASS = 1e-6
WIDEST_USUAL_LOG_SD = 5
"""With this, the middle 95% of a lognormal prior spans over eight powers of ten."""


class Family(NamedTuple):
    """A family of distributions. Each function takes the family's `numbers` as last arguments."""

    numbers: tuple[str, ...]
    tails: Callable[..., tuple[Floats, Floats]]
    """Returns the probabilities below and above a value."""
    value: Callable[..., Floats]
    """The quantile function. It takes both tails, since the smaller one is more precise."""
    log_density: Callable[..., Floats]
    """Returns the log density, up to a constant."""


def _normal_tails(value: Floats, mean: float, sd: float) -> tuple[Floats, Floats]:
    return scipy.special.ndtr((value - mean) / sd), scipy.special.ndtr((mean - value) / sd)


def _normal_value(below: Floats, above: Floats, mean: float, sd: float) -> Floats:
    return mean + sd * np.copysign(scipy.special.ndtri(np.minimum(below, above)), below - above)


FAMILIES = {
    "uniform": Family(
        ("low", "high"),
        lambda x, low, high: ((x - low) / (high - low), (high - x) / (high - low)),
        lambda below, above, low, high: low * above + high * below,
        lambda x, *_: 0 * x,
    ),
    "normal": Family(
        ("mean", "sd"), _normal_tails, _normal_value, lambda x, m, sd: -(((x - m) / sd) ** 2) / 2
    ),
    "lognormal": Family(
        ("median", "sd_of_log"),
        lambda x, median, sd: _normal_tails(np.log(x / median), 0, sd),
        lambda below, above, median, sd: median * np.exp(_normal_value(below, above, 0, sd)),
        lambda x, median, sd: -((np.log(x / median) / sd) ** 2) / 2 - np.log(x),
    ),
    "exponential": Family(
        ("rate",),
        lambda x, rate: (-np.expm1(-rate * x), np.exp(-rate * x)),
        lambda below, above, rate: -np.where(below < 0.5, np.log1p(-below), np.log(above)) / rate,
        lambda x, rate: -rate * x,
    ),
}


@dataclass(frozen=True)
class Prior:
    family: str
    numbers: tuple[float, ...]
    low: float = -math.inf
    high: float = math.inf

    @classmethod
    def parse(cls, text: object) -> Prior:
        name, _, rest = str(text).strip().partition(":")
        if (name := name.lower()) not in FAMILIES:
            raise unknown("prior", name, FAMILIES, f"Write {' or '.join(map(_form, FAMILIES))}.")
        names, parts = FAMILIES[name].numbers, rest.split(",")
        if len(parts) != len(names) or not rest.strip():
            raise InputError(f"The prior {text} cannot be read. Write {_form(name)}.")
        numbers = tuple(map(parse_number, map(str.upper, names), parts))
        if name == "uniform":
            if numbers[0] >= numbers[1]:
                raise InputError(f"The prior {text} is empty. Give a LOW below its HIGH.")
            return cls(name, numbers, *numbers)
        first_positive = 1 if name == "normal" else 0  # a normal's mean may have any sign
        if min(numbers[first_positive:]) <= 0:
            positive = " and ".join(names[first_positive:]).upper()
            raise InputError(f"The prior {text} is not valid. Give {positive} above 0.")
        if name == "lognormal" and (sd := numbers[1]) >= WIDEST_USUAL_LOG_SD:
            note = (
                f"In the prior {text}, {sd:g} is the standard deviation of the logarithm, so its "
                f"values span many powers of ten. For a spread of {sd:g}%, give {sd / 100:g}."
            )
            warn([note], UnreadInput)
        if name == "normal" and "%" in parts[1] and "%" not in parts[0]:
            note = (
                f"In the prior {text}, the standard deviation is {numbers[1]:g}, whatever the "
                f"mean. For {parts[1].strip()} of the mean, give {abs(numbers[0]) * numbers[1]:g}."
            )
            warn([note], UnreadInput)
        return cls(name, numbers, -math.inf if name == "normal" else 0.0)

    def within(self, low: float, high: float) -> Prior:
        cut = replace(self, low=max(self.low, low), high=min(self.high, high))
        if not (cut.low < cut.high and cut.mass > LEAST_MASS):
            raise InputError(
                f"The prior {self} lies outside the valid values, {low:g} to {high:g}. Move it."
            )
        return cut

    def at(self, scores: Numbers) -> Floats:
        """Map standard normal `scores` to the values at the same quantiles of this prior."""
        below, inside, above = self._masses
        with np.errstate(all="ignore"):
            tails = (
                below + inside * scipy.special.ndtr(scores),
                above + inside * scipy.special.ndtr(-scores),
            )
            values = FAMILIES[self.family].value(*tails, *self.numbers)
        return np.minimum(np.maximum(values, self.low), self.high)

    def scores(self, values: Floats) -> Floats:
        """Map values to standard normal scores, the inverse of `at`. It is NaN out of bounds."""
        below, inside, above = self._masses
        with np.errstate(all="ignore"):
            lower, upper = FAMILIES[self.family].tails(values, *self.numbers)
            return _normal_value((lower - below) / inside, (upper - above) / inside, 0, 1)

    def log_density(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return FAMILIES[self.family].log_density(values, *self.numbers)

    @property
    def mass(self) -> float:
        """The probability that the untruncated distribution gives to values within the bounds."""
        return self._masses[1]

    @property
    def mass_above(self) -> float:
        """The probability that the untruncated distribution gives to values above `high`."""
        return self._masses[2]

    def to_keys(self) -> list[Any]:
        bounds = (value if math.isfinite(value) else None for value in (self.low, self.high))
        return [self.family, [*self.numbers], *bounds]

    @classmethod
    def from_keys(cls, keys: Sequence[Any]) -> Prior:
        family, numbers, low, high = keys
        bounds = -math.inf if low is None else low, math.inf if high is None else high
        return cls(family, tuple(numbers), *bounds)

    def __str__(self) -> str:
        text = f"{self.family}:{','.join(f'{number:.6g}' for number in self.numbers)}"
        below, _, above = self._masses
        cuts = []
        if below > 1e-4:
            cuts.append(f"above {self.low:g}")
        if above > 1e-4:
            cuts.append(f"below {self.high:g}")
        return ", ".join([text, *cuts])

    @cached_property
    def _masses(self) -> tuple[float, float, float]:
        """The untruncated probabilities below the bounds, between them, and above them."""
        with np.errstate(all="ignore"):
            below, above = FAMILIES[self.family].tails(
                np.array([self.low, self.high]), *self.numbers
            )
        return float(below[0]), float(below[1] - below[0]), float(above[1])


def _form(family: str) -> str:
    return f"{family}:{','.join(FAMILIES[family].numbers).upper()}"
