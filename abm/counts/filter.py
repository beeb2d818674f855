"""The bootstrap particle filter (Gordon, Salmond and Smith, 1993)."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from abm.counts.limits import PARTICLE_FILTER, check_counted
from abm.counts.particles import starter_of
from abm.simulator import Particles
from meanfield.core.errors import InputError, SolverError
from meanfield.core.quantities import Floats
from meanfield.fitting.measurement import Series, Values
from meanfield.fitting.problem import Problem


class Filtered(NamedTuple):
    log_likelihood: float
    """The logarithm of an unbiased estimate."""
    expected: list[Floats]
    """For each series, what a random particle expected of each value before it was seen."""
    obstacle: str = ""
    """Why the likelihood is zero, if it is."""


class Filter:
    def __init__(self, problem: Problem, step: float) -> None:
        check_counted(problem.scenario, problem.policy, step, PARTICLE_FILTER)
        self.problem, self._start = problem, starter_of(problem, step)
        self._places = [problem.columns.index(each.of) for each in problem.series]
        self._due: dict[int, list[tuple[int, int]]] = {}
        for which, series in enumerate(problem.series):
            for number, row in enumerate(series.rows.tolist()):
                self._due.setdefault(row, []).append((which, number))

    def __call__(
        self, values: Values, count: int, rng: np.random.Generator, predicts: bool = False
    ) -> Filtered:
        """For one value of each unknown. If it `predicts`, it goes on through what is held out."""
        problem = self.problem
        expected = [np.full(len(each.values), np.nan) for each in problem.series]
        try:
            particles = self._start(
                {n: float(values[n]) for n in problem.process_names}, count, rng
            )
            return self._followed(particles, values, count, rng, predicts, expected)
        except (InputError, SolverError) as error:
            return Filtered(-math.inf, expected, str(error))

    def _followed(
        self,
        particles: Particles,
        values: Values,
        count: int,
        rng: np.random.Generator,
        predicts: bool,
        expected: list[Floats],
    ) -> Filtered:
        problem, total, names = self.problem, 0.0, self.problem.columns
        people = np.round(problem.population(values))
        weights = [series.weights(people, values) for series in problem.series]
        # Only the rows that a later value still reads are carried through the resampling.
        oldest = [np.minimum.accumulate((each != 0).argmax(axis=1)[::-1])[::-1] for each in weights]
        kept = [np.empty((count, 1))] * len(weights)
        end = max(
            int(s.rows[-1] if predicts else s.rows[: s.used].max(initial=0)) for s in problem.series
        )
        for last in (row for row in sorted(self._due) if row <= end):
            particles.advance_to(last)
            columns = particles.latest_columns(names)
            kept = [
                np.hstack([k[:, :-1], columns[at]])
                for k, at in zip(kept, self._places, strict=True)
            ]
            logs = np.zeros(count)
            for which, number in self._due[last]:
                series, own = problem.series[which], kept[which]
                row = weights[which][number, last + 1 - own.shape[1] : last + 1]
                mean = own[:, : len(row)] @ row
                expected[which][number] = mean[rng.integers(count)] if predicts else np.nan
                if number < series.used:
                    logs += series.log_chances(mean[None], values, number)[0]
                    if logs.max() == -np.inf:
                        return Filtered(-math.inf, expected, self._why(series, number, mean))
                following = oldest[which][number + 1] if number + 1 < len(series.rows) else last
                kept[which] = own[:, -max(1, last + 1 - following) :]
            sums = np.exp(logs - logs.max()).cumsum()
            total += logs.max() + math.log(sums[-1] / count)
            # Systematic resampling.
            marks = np.floor(sums * (count / sums[-1]) + rng.random()).astype(int)
            chosen = np.repeat(np.arange(count), np.diff(marks.clip(0, count), prepend=0))
            chosen = np.resize(chosen, count)  # rounding may leave one short
            particles.keep_runs(chosen)
            kept = [each[chosen] for each in kept]
        return Filtered(total, expected)

    def _why(self, series: Series, number: int, mean: Floats) -> str:
        return (
            f"None of {len(mean):,} particles could give {self.problem.named(series, number)}: "
            f"they had from {mean.min():,.6g} to {mean.max():,.6g}."
        )


filter_of = lru_cache(maxsize=2)(Filter)
