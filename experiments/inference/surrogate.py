"""A quick stand-in for the likelihood, which interpolates the deterministic model's expectations.

Only the model is approximated. The noise stays as it is, so the surrogate cannot rise far above
the true likelihood's peak, however far it is from the points that it was fitted to.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.interpolate import RBFInterpolator

from experiments.inference.log_scale import LogScale
from meanfield.core.quantities import Floats
from meanfield.fitting.predictor import predictor_of
from meanfield.fitting.problem import Problem

BATCH = 50
MOST_OBSERVATIONS = 1000
"""With more, scoring the observations takes so long that a surrogate saves little."""
MOST_ERRORS = {0.5: 0.5, 0.9: 3.0}
"""For some quantiles, the largest error in the log-likelihood with which a surrogate is used."""


class Surrogate:
    """Returns an approximate log-likelihood for each row of logarithms of the unknowns."""

    def __init__(self, problem: Problem, logs: Floats, expected: Floats) -> None:
        self._predictor, self.scale = predictor_of(problem), LogScale(problem.unknowns)
        self._ends = np.cumsum([each.used for each in problem.series])[:-1]
        # An epidemic grows exponentially, so its logarithm is easier to interpolate.
        self._is_positive = (expected > 0).all(axis=0)
        outputs = np.log(expected, out=expected.copy(), where=self._is_positive)
        # The quintic kernel is more accurate, but it needs enough points to fit a quadratic too.
        quadratic_terms = math.comb(logs.shape[1] + 2, 2)
        kernel = "quintic" if len(logs) > 2 * quadratic_terms else "cubic"
        self._interpolate = RBFInterpolator(logs, outputs, kernel=kernel)

    @classmethod
    def fitted(cls, problem: Problem, logs: Floats, known: Floats) -> Surrogate | None:
        """Fit a surrogate to the model at these `logs`. Return None if it would not help.

        It is tried on `known`, whose rows have other scores and then their true log-posterior.
        """
        if sum(each.used for each in problem.series) > MOST_OBSERVATIONS:
            return None
        expected = _expected(problem, logs)
        is_solved = np.isfinite(expected).all(axis=1)
        try:
            found = cls(problem, logs[is_solved], expected[is_solved])
        except (np.linalg.LinAlgError, ValueError):  # too few of the points could be solved
            return None
        scores, log_posteriors = known[:, :-1], known[:, -1]
        true = log_posteriors + (scores**2).sum(axis=1) / 2
        errors = np.abs(found(found.scale.logs(scores)) - true)
        is_close = all(np.mean(errors < most) > share for share, most in MOST_ERRORS.items())
        return found if is_close else None

    def __call__(self, logs: Floats) -> Floats:
        expected = self._interpolate(logs)
        np.exp(expected, out=expected, where=self._is_positive)
        by_series = np.hsplit(expected, self._ends)
        return self._predictor.total_log_likelihood(by_series, self.scale.values(logs))


def _expected(problem: Problem, logs: Floats) -> Floats:
    """Return the model's expectation of every fitted observation, with a row for each draw."""
    scale, rows = LogScale(problem.unknowns), []
    for batch in np.array_split(logs, len(logs) // BATCH + 1):
        found = predictor_of(problem).expected(scale.values(batch), len(batch))
        rows.append(np.hstack([x[:, : s.used] for s, x in zip(problem.series, found, strict=True)]))
    return np.vstack(rows)
