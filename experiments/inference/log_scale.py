"""The unknowns as logarithms, in which a posterior is closer to normal than in their scores.

Most parameters of an epidemic act as factors, so the ridges of a likelihood are nearly straight in
logarithms. An unknown that can be negative keeps its normal score.
"""

from __future__ import annotations

import numpy as np

from meanfield.core.quantities import Floats
from meanfield.fitting.unknowns import Unknowns


class LogScale:
    """Converts between rows of scores and rows of `logs`, which have a column for each unknown."""

    def __init__(self, unknowns: Unknowns) -> None:
        self._names, self._priors = unknowns.names, [prior for _, prior in unknowns.priors]
        count, width = len(self._priors), len(unknowns)
        # A drift's later values are its first value plus the sum of its steps, in logarithms.
        self._sums, self._firsts = np.eye(width), np.arange(width)
        for drift in unknowns.drifts:
            columns = [*map(self._names.index, (drift.key, *drift.names))]
            for number, column in enumerate(columns[1:], start=1):
                self._sums[columns[: number + 1], column] = [1, *[drift.sd] * number]
                self._firsts[column] = columns[0]
        self._differences = np.linalg.inv(self._sums)
        self._logged = [n for n in range(count) if self._priors[n].low >= 0]
        self._signed = [n for n in range(count) if self._priors[n].low < 0]

    def logs(self, scores: Floats) -> Floats:
        terms = scores.copy()
        for n in self._logged:
            terms[:, n] = np.log(self._priors[n].at(scores[:, n]))
        return terms @ self._sums

    def scores(self, logs: Floats) -> Floats:
        scores = logs @ self._differences
        for n in self._logged:
            scores[:, n] = self._priors[n].scores(np.exp(logs[:, n]))
        return scores

    def values(self, logs: Floats) -> dict[str, Floats]:
        values = np.exp(logs)
        for n in self._signed:
            same = self._firsts == n
            values[:, same] *= (self._priors[n].at(logs[:, n]) / values[:, n])[:, None]
        return dict(zip(self._names, values.T, strict=True))

    def log_prior(self, logs: Floats) -> Floats:
        """Return the log prior density of the `logs`, up to a constant."""
        terms = -((logs @ self._differences) ** 2) / 2
        for n in self._logged:
            prior, values = self._priors[n], np.exp(logs[:, n])
            is_inside = (prior.low < values) & (values < prior.high)
            terms[:, n] = np.where(is_inside, prior.log_density(values) + logs[:, n], -np.inf)
        return terms.sum(axis=1)
