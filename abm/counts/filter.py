"""The bootstrap particle filter (Gordon, Salmond and Smith, 1993)."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from abm.compiling import kernel
from abm.counts.limits import PARTICLE_FILTER, check_counted
from abm.counts.particles import starter_of
from abm.simulator import Particles
from meanfield.core.errors import InputError, SolverError
from meanfield.core.quantities import Floats, Ints
from meanfield.fitting.measurement import Series, Values
from meanfield.fitting.problem import Problem


class Filtered(NamedTuple):
    log_likelihood: float
    """The logarithm of an unbiased estimate of the likelihood."""
    expected: list[Floats]
    """For each series, a row of predictions for each that was asked for.

    Each is a random particle's prediction of that value, before it saw the value.
    """
    obstacle: str = ""
    """Why the likelihood is zero, if it is."""


class Filter:
    def __init__(self, problem: Problem, step: float) -> None:
        check_counted(problem.scenario, problem.policy, step, PARTICLE_FILTER)
        self.problem, self._start = problem, starter_of(problem, step)
        self._places = [problem.columns.index(each.of) for each in problem.series]
        self._due: dict[int, list[tuple[int, int]]] = {}
        """For each row of the path, the series and the number of each value observed there."""
        for which, series in enumerate(problem.series):
            for number, row in enumerate(series.rows.tolist()):
                self._due.setdefault(row, []).append((which, number))
        self._last_row = max(self._due)
        self._last_fitted_row = max(int(s.rows[: s.used].max(initial=0)) for s in problem.series)

    def __call__(
        self, values: Values, count: int, rng: np.random.Generator, predictions: int = 0
    ) -> Filtered:
        """Run the filter with `count` particles, at one value of each unknown.

        If any `predictions` are asked for, it goes on through the data that are held out.
        """
        problem = self.problem
        expected = [np.full((predictions, len(each.values)), np.nan) for each in problem.series]
        try:
            draw = {name: float(values[name]) for name in problem.process_names}
            particles = self._start(draw, count, rng)
            return self._run(particles, values, count, rng, predictions, expected)
        except (InputError, SolverError) as error:
            return Filtered(-math.inf, expected, str(error))

    def _run(
        self,
        particles: Particles,
        values: Values,
        count: int,
        rng: np.random.Generator,
        predictions: int,
        expected: list[Floats],
    ) -> Filtered:
        problem, log_likelihood, names = self.problem, 0.0, self.problem.columns
        people = np.round(problem.population(values))
        windows = [series.windows(values) for series in problem.series]
        # Only the rows that a later value still reads are carried through the resampling.
        oldest = [np.minimum.accumulate([row for row, _ in each[::-1]])[::-1] for each in windows]
        kept = [np.empty((count, 1))] * len(windows)
        end = self._last_row if predictions else self._last_fitted_row
        # Copies of one particle are neighbours, so evenly spaced particles are the least alike.
        spaced = np.arange(predictions) * count // max(predictions, 1)
        for last in (row for row in sorted(self._due) if row <= end):
            particles.advance_to(last)
            columns = particles.latest_columns(names)
            kept = [
                np.concatenate([k[:, :-1], columns[at]], axis=1)
                for k, at in zip(kept, self._places, strict=True)
            ]
            log_weights = np.zeros(count)
            for which, number in self._due[last]:
                series, history = problem.series[which], kept[which]
                first, weights = windows[which][number]
                start = first - (last + 1 - history.shape[1])
                sums = history[:, start : start + len(weights)] @ weights
                (mean,) = series.means(sums[None], people, values, number)
                if predictions:
                    expected[which][:, number] = mean[(spaced + rng.integers(count)) % count]
                if number < series.used:
                    log_weights += series.log_likelihoods(mean[None], values, number)[0]
                    if log_weights.max() == -np.inf:
                        return Filtered(-math.inf, expected, self._obstacle(series, number, mean))
                following = oldest[which][number + 1] if number + 1 < len(series.rows) else last
                kept[which] = history[:, -max(1, last + 1 - following) :]
            highest = log_weights.max()
            sums = np.exp(log_weights - highest).cumsum()
            log_likelihood += highest + math.log(sums[-1] / count)
            chosen = _systematic_resample(sums, rng.random())
            particles.keep_runs(chosen)
            kept = [each.take(chosen, axis=0) for each in kept]
        return Filtered(log_likelihood, expected)

    def _obstacle(self, series: Series, number: int, mean: Floats) -> str:
        return (
            f"None of {len(mean):,} particles could give {self.problem.named(series, number)}: "
            f"they had from {mean.min():,.6g} to {mean.max():,.6g}."
        )


@kernel
def _systematic_resample(sums: Floats, uniform: float) -> Ints:
    """Return the particles to go on with, from the cumulative `sums` of their weights."""
    count, filled = len(sums), 0
    chosen, scale = np.empty(count, np.int64), count / sums[-1]
    for particle in range(count):
        while filled < count and filled + 1 <= sums[particle] * scale + uniform:
            chosen[filled] = particle
            filled += 1
    chosen[filled:] = chosen[0] if filled else 0  # rounding may leave one short
    return chosen


filter_of = lru_cache(maxsize=2)(Filter)
