"""The likelihood of a fit: from the deterministic model, or estimated by a particle filter.

Unknowns are given as normal scores: each is transformed so that its prior is standard normal.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from abm.engines import binomial_step
from experiments.ensembles.design import DETERMINISTIC
from meanfield.core.errors import SolverError
from meanfield.core.quantities import Floats
from meanfield.fitting.predictor import predictor_of
from meanfield.fitting.problem import Problem

if TYPE_CHECKING:
    from abm.counts.filter import Filtered

# Each stage of a fit has its own random stream.
SEARCH, WALKERS, TUNING, SAMPLING, SCORING, PREDICTING = range(6)
FEWEST_PARTICLES, MOST_PARTICLES = 50, 51_200
REPEATS = 12
TARGET_SD = 1.0
"""The sd of the estimated log-likelihood that makes sampling efficient (Doucet et al., 2015)."""


def generator(seed: int, *purpose: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=purpose)))


@dataclass(frozen=True)
class Likelihood:
    problem: Problem
    engine: str = DETERMINISTIC
    particles: int = 0

    @property
    def is_filtered(self) -> bool:
        return self.engine != DETERMINISTIC

    def __call__(self, scores: Floats, rng: np.random.Generator) -> Floats:
        """Return the log-likelihood of each row of scores."""
        if not self.is_filtered:
            return predictor_of(self.problem).log_likelihood(scores)
        return np.array([each.log_likelihood for each in self.filtered(scores, rng)])

    def log_posterior(self, scores: Floats, rng: np.random.Generator) -> Floats:
        return self(scores, rng) - (scores**2).sum(axis=1) / 2

    def filtered(
        self, scores: Floats, rng: np.random.Generator, predictions: int = 0
    ) -> list[Filtered]:
        from abm.counts.filter import filter_of

        run = filter_of(self.problem, binomial_step(self.engine))
        values = self.problem.unknowns.values(scores)
        draws = ({name: x[number] for name, x in values.items()} for number in range(len(scores)))
        return [run(draw, self.particles, rng, predictions) for draw in draws]

    def smooth(self) -> Likelihood:
        """Return the deterministic likelihood, with noise on exact data, to find starting
        points."""
        series = tuple(
            replace(each, noise="negbin", dispersion=0.05) if each.noise == "exact" else each
            for each in self.problem.series
        )
        return Likelihood(replace(self.problem, series=series))

    def tuned(self, scores: Floats, rng: np.random.Generator) -> Likelihood:
        """Choose enough particles for these scores, unless their number is already given."""
        if self.particles or not self.is_filtered:
            return self
        count = FEWEST_PARTICLES
        while count < MOST_PARTICLES:
            trial = replace(self, particles=count)
            if not np.isfinite(trial(np.tile(scores, (2, 1)), rng)).any():
                count *= 4
            elif _sd(trial(np.tile(scores, (REPEATS, 1)), rng)) > TARGET_SD:
                count *= 2
            else:
                break
        return replace(self, particles=min(count, MOST_PARTICLES))

    def scored(self, scores: Floats, rng: np.random.Generator) -> tuple[float, float, float]:
        """The log-likelihood, its standard error, and the sd of one filter's estimate."""
        if not self.is_filtered:
            if (found := float(self(scores[None], rng)[0])) == -math.inf:
                raise self.zero(scores, rng)
            return found, 0.0, 0.0
        logs = self(np.tile(scores, (REPEATS, 1)), rng)
        if (highest := logs.max()) == -math.inf:
            raise self.zero(scores, rng)
        ratios = np.exp(logs - highest)
        error = ratios.std(ddof=1) / ratios.mean() / math.sqrt(REPEATS)
        return float(highest + math.log(ratios.mean())), float(error), _sd(logs)

    def zero(self, scores: Floats, rng: np.random.Generator) -> SolverError:
        """Return the error that explains why the likelihood is zero at these scores."""
        if self.is_filtered:
            why = self.filtered(scores[None], rng)[0].obstacle
            fix = "Check that value and the start, or allow for more noise, or raise --particles."
        else:
            why = predictor_of(self.problem).obstacle(scores)
            fix = "Check that value, and the first cases. An earlier `start_date` may help."
        return SolverError(f"The likelihood is zero. {why} {fix}")


def _sd(logs: Floats) -> float:
    return float(logs.std(ddof=1)) if np.isfinite(logs).all() else math.inf
