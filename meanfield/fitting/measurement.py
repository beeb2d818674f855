"""The measurement model of an observed series: a share reported, a delay, and noise."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import toeplitz
from scipy.sparse import csr_matrix
from scipy.special import gammainc, gammaln, xlogy

from meanfield.core.quantities import Floats, Ints, Numbers

DELAY_SHAPE = 4
"""Delays are gamma distributed, with an sd of half their mean."""
LEAST_DISPERSION = 1e-8
Values = Mapping[str, Any]
"""The unknowns' values by name. Each is one number, or an array with one for each draw."""


@dataclass(frozen=True)
class Series:
    label: str
    column: str
    of: str
    """The model's series that the data's `column` observes."""
    is_count: bool
    over_step: bool
    noise: str
    step: float
    starts: tuple[float, ...]
    ends: tuple[float, ...]
    values: tuple[float, ...]
    coverage: tuple[float, ...]
    used: int
    """How many of the first values are fitted. The rest are only predicted."""
    reported: float = 1.0
    delay: float = 0.0
    dispersion: float | None = None
    sd: float | None = None

    @property
    def fitted(self) -> bool:
        return self.used > 0

    @property
    def options(self) -> list[str]:
        """The names of the measurement parameters that apply to this series."""
        names = []
        if self.is_count and self.noise != "exact":
            names = ["reported", "delay"] if self.over_step else ["reported"]
        return names + {"negbin": ["dispersion"], "normal": ["sd"]}.get(self.noise, [])

    @cached_property
    def observed(self) -> Floats:
        return np.array(self.values)

    @cached_property
    def rows(self) -> Ints:
        """The row of the path that completes each value."""
        return np.round(np.divide(self.ends, self.step)).astype(int)

    def option(self, name: str, values: Values) -> Floats:
        """Return a measurement parameter as a column, with a row for each draw."""
        return np.reshape(values.get(f"{self.label}.{name}", getattr(self, name) or 0.0), (-1, 1))

    def expected(self, column: Floats, population: Numbers, values: Values) -> Floats:
        """Return the means by draw and observation, from the model's column by draw and row."""
        column = column[:, : self._weights.shape[1]]
        if (delays := self.option("delay", values)).any():
            spread = delay_weights(delays / self.step, column.shape[1])
            pairs = zip(*np.broadcast_arrays(column, spread), strict=True)
            column = np.array([np.convolve(own, each)[: len(own)] for own, each in pairs])
        sums = (self._weights @ column.T).T
        if not self.is_count:
            return sums
        return sums.clip(0) * np.reshape(population, (-1, 1)) * self.option("reported", values)

    def weights(self, population: Numbers, values: Values) -> Floats:
        """Return the matrix that turns the model's column into the means, for one draw."""
        weights = self._weights.toarray()
        if (delay := self.option("delay", values)).any():
            (spread,) = delay_weights(delay / self.step, weights.shape[1])
            weights = weights @ np.tril(toeplitz(spread))
        return weights * population * self.option("reported", values) if self.is_count else weights

    def log_likelihoods(
        self, expected: Floats, values: Values, which: int | slice = slice(None)
    ) -> Floats:
        """Return the log-likelihoods of the observations that `which` selects, by draw."""
        seen = self.observed[which]
        with np.errstate(all="ignore"):
            if self.noise == "exact":
                return np.log(np.abs(expected - seen) < 1e-6)
            if self.noise == "normal":
                sd = self.option("sd", values)
                return -(((seen - expected) / sd) ** 2 + np.log(2 * np.pi * sd**2)) / 2
            shared = xlogy(seen, expected) - gammaln(seen + 1)
            if self.noise == "poisson":
                return shared - expected
            size = self.size(values)
            own = gammaln(seen + size) - gammaln(size) - seen * np.log(size)
            return shared + own - (seen + size) * np.log1p(expected / size)

    def variance(self, expected: Floats, values: Values) -> Floats:
        if self.noise == "normal":
            return self.option("sd", values) ** 2 + 0 * expected
        return expected + expected**2 * self.option("dispersion", values)

    def size(self, values: Values) -> Floats:
        """Return the negative binomial's size. Its variance is mean + mean² / size."""
        return 1 / np.maximum(self.option("dispersion", values), LEAST_DISPERSION)

    def to_keys(self) -> dict[str, Any]:
        return {n: [*x] if isinstance(x, tuple) else x for n, x in asdict(self).items()}

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> Series:
        fields: dict[str, Any] = {
            n: tuple(x) if isinstance(x, list) else x for n, x in keys.items()
        }
        return cls(**fields)

    @cached_property
    def _weights(self) -> csr_matrix:
        """The weight of each row of the path (columns) in each observation (rows)."""
        firsts = np.round(np.divide(self.starts, self.step)).astype(int)
        widths = np.maximum(self.rows - firsts, 1)
        rows = np.concatenate([*map(np.arange, firsts, firsts + widths)])
        weights = np.repeat(self.coverage if self.is_count else 1 / widths, widths)
        return csr_matrix((weights, rows, np.append(0, widths.cumsum())))


def delay_weights(means: Floats, steps: int) -> Floats:
    """Return the share of a step's events that is reported 0, 1, 2, ... steps later.

    `means` is a column of mean delays, in steps. Events are spread evenly over their step.
    """
    edges = np.arange(-1, steps + 1).clip(0)
    scaled = edges * DELAY_SHAPE / np.maximum(means, 1e-12)
    integral = edges * gammainc(DELAY_SHAPE, scaled) - means * gammainc(DELAY_SHAPE + 1, scaled)
    return np.diff(integral, 2).clip(0)
