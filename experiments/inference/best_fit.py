"""The posterior mode, searched from several starts, and the walkers' starting points near it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from warnings import catch_warnings

import numpy as np
from scipy.optimize import minimize

from experiments.inference.diagnostics import prior_shares
from experiments.inference.likelihood import SEARCH, TUNING, WALKERS, Likelihood, generator
from experiments.running.work import Calls
from experiments.running.workspace import Workspace
from meanfield.core.errors import SolverError
from meanfield.core.quantities import Floats
from meanfield.fitting.predictor import predictor_of

STARTS, CANDIDATES, ITERATIONS = 8, 128, 100
MAX_SCORE = 30.0
"""The bound on a normal score, in standard deviations of the prior."""
DIFFERENCE_STEP = 1e-3
LEAST_GAIN = 5e-4
"""A climb ends when a full step promises a smaller gain in the log-posterior."""
RIVAL_GAP = 5.0
"""Optima whose log-posterior is within this of the best get walkers too."""
CHAINS = 4

Objective = Callable[[Floats], Floats]


@dataclass
class StartingPoints:
    best: Floats
    heights: list[float]
    """The log-posterior that each start of the search reached."""
    prior_shares: list[float]
    """Taken from the Laplace approximation, which shows a ridge before the walkers cover it."""
    particles: int
    walkers: Floats
    """Indexed by chain, walker and unknown. The last column is the log-posterior."""


def find_start(likelihood: Likelihood, seed: int, space: Workspace) -> StartingPoints:
    count = len(likelihood.problem.unknowns)
    smooth = likelihood.smooth()
    rng = generator(seed, SEARCH)
    if not count:
        tuned = likelihood.tuned(np.empty(0), generator(seed, TUNING))
        return StartingPoints(np.empty(0), [], [], tuned.particles, np.empty((0, 0, 1)))
    posterior = partial(smooth.log_posterior, rng=rng)
    candidates = rng.normal(size=(CANDIDATES, count)) * np.linspace(0, 1, CANDIDATES)[:, None]
    if not np.isfinite(heights := posterior(candidates)).any():
        raise smooth.zero(candidates[0], rng)
    chosen = [n for n in np.argsort(-heights)[:STARTS] if np.isfinite(heights[n])]
    climbs = [partial(_local_mode, smooth, start) for start in candidates[chosen]]
    optima = np.array(Calls("Searches for the best fit", climbs).outcomes(space))
    reached = posterior(optima)
    heights = np.sort(reached)[::-1]
    optima = optima[np.argsort(-reached)]

    factor = _laplace_factor(posterior, optima[0])
    best = _polished(partial(_log_posterior_of_values, smooth), optima[0], factor)
    _confirm(smooth, best)
    likelihood = likelihood.tuned(optima[0], generator(seed, TUNING))
    weights = np.exp(heights - heights[0]) * (heights > heights[0] - RIVAL_GAP)
    spread = partial(_walkers, likelihood, optima, weights / weights.sum(), factor)
    spreads = [partial(spread, generator(seed, WALKERS, chain)) for chain in range(CHAINS)]
    walkers = np.array(Calls("Starting the chains", spreads).outcomes(space))
    shares = prior_shares(factor.T @ factor).tolist()
    return StartingPoints(best, heights.tolist(), shares, likelihood.particles, walkers)


def _log_posterior_of_values(likelihood: Likelihood, scores: Floats) -> Floats:
    """Use the density of values, not scores, so that uniform priors give maximum likelihood."""
    problem = likelihood.problem
    return predictor_of(problem).log_likelihood(scores) + problem.unknowns.log_density(scores)


def _local_mode(likelihood: Likelihood, scores: Floats) -> Floats:
    """Find a local mode by Fisher scoring, which takes a tenth of a gradient method's steps."""
    predictor, count = predictor_of(likelihood.problem), len(scores)

    @lru_cache(maxsize=4)
    def local(place: bytes) -> tuple[float, Floats, Floats]:
        points = np.frombuffer(place) + _stencil(count)
        logs, gaps = predictor.with_gaps(points)
        loss, gradient, curvatures = _loss_and_derivatives(logs - (points**2).sum(axis=1) / 2)
        effects = (gaps[1 : count + 1] - gaps[count + 1 :]) / (2 * DIFFERENCE_STEP)
        information = effects @ effects.T + np.eye(count)
        # A parameter of the noise moves no expected value, so its own curvature is used.
        missing = np.where(effects.any(axis=1), 0, curvatures.clip(0))
        return loss, gradient, information + np.diag(missing)

    def stop_at_the_top(point: Floats) -> None:
        """The solver's own error can keep the gradient above 0 in a direction that is steep."""
        _, gradient, information = local(point.tobytes())
        if gradient @ np.linalg.lstsq(information, gradient, rcond=0)[0] / 2 < LEAST_GAIN:
            raise StopIteration

    with np.errstate(all="ignore"), catch_warnings(action="ignore", category=RuntimeWarning):
        return minimize(
            lambda point: local(point.tobytes())[0],
            scores,
            method="trust-exact",
            jac=lambda point: local(point.tobytes())[1],
            hess=lambda point: local(point.tobytes())[2],
            callback=stop_at_the_top,
            options={"maxiter": ITERATIONS, "gtol": 0.01, "max_trust_radius": 2.0},
        ).x


def _polished(objective: Objective, peak: Floats, factor: Floats) -> Floats:
    """Maximise `objective` near `peak`. `factor` scales all directions to a similar curvature."""

    def loss_and_gradient(point: Floats) -> tuple[float, Floats]:
        scores = peak + (point + 10 * _stencil(len(peak))) @ factor
        loss, gradient, _ = _loss_and_derivatives(objective(scores.clip(-MAX_SCORE, MAX_SCORE)))
        return loss, gradient / 10

    options = {"maxiter": ITERATIONS // 2, "gtol": 1e-3}
    found = minimize(loss_and_gradient, 0 * peak, jac=True, method="L-BFGS-B", options=options).x
    return (peak + found @ factor).clip(-MAX_SCORE, MAX_SCORE)


def _stencil(count: int) -> Floats:
    """Return the offsets for central differences: none, then up each axis, then down each axis."""
    return DIFFERENCE_STEP * np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])


def _loss_and_derivatives(heights: Floats) -> tuple[float, Floats, Floats]:
    """From values on the `_stencil`, return their negative and its first and second derivatives."""
    if not np.isfinite(here := heights[0]):
        return 1e30, np.zeros(len(heights) // 2), np.zeros(len(heights) // 2)
    up, down = np.where(np.isfinite(heights[1:]), heights[1:], here).reshape(2, -1)
    return -here, (down - up) / (2 * DIFFERENCE_STEP), (2 * here - up - down) / DIFFERENCE_STEP**2


def _confirm(likelihood: Likelihood, scores: Floats) -> None:
    """Raise an error unless the fast solver and the accurate one agree on the likelihood."""
    quick, careful = (
        predictor_of(likelihood.problem, each).log_likelihood(scores[None])[0]
        for each in (False, True)
    )
    if not abs(quick - careful) <= 0.05 + 1e-4 * abs(quick):
        raise SolverError(
            f"At the best fit, two solvers give log-likelihoods of {quick:.6g} and {careful:.6g}. "
            "The model changes too abruptly: smooth that, or lower `record_every`."
        )


def _laplace_factor(objective: Objective, peak: Floats) -> Floats:
    """Return the matrix that maps standard normal draws to the Laplace approximation at `peak`."""
    count, top = len(peak), objective(peak[None])[0]

    def second_differences(moves: Floats) -> Floats:
        heights = objective(peak + np.vstack([moves, -moves])).reshape(2, -1)
        return np.nan_to_num(2 * top - heights.sum(axis=0), posinf=0)

    steps = 0.2 / np.sqrt(np.maximum(second_differences(1e-3 * np.eye(count)) * 1e6, 1))
    pair_moves = (np.diag(steps)[:, None] + np.diag(steps)).reshape(-1, count)
    pairs = second_differences(pair_moves).reshape(count, -1)
    own = pairs.diagonal() / 4
    curvatures, axes = np.linalg.eigh((pairs - own - own[:, None]) / (2 * np.outer(steps, steps)))
    return (axes / np.sqrt(np.maximum(curvatures, 1))).T


def _walkers(
    likelihood: Likelihood,
    optima: Floats,
    weights: Floats,
    factor: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Draw one ensemble's first walkers. An unlikely one is drawn again, nearer to its optimum."""
    count = len(factor)
    walkers = max(8 if likelihood.is_filtered else 16, 2 * count + 6)
    centres = optima[rng.choice(len(optima), walkers, p=weights)]
    found = np.full((walkers, count + 1), -np.inf)
    lowest = likelihood.log_posterior(centres[:1], rng)[0] - count - 2 * RIVAL_GAP
    for scale in 0.8 ** np.arange(40):
        left = np.flatnonzero(~(found[:, -1] > lowest))  # this includes NaN
        if not len(left):
            break
        scores = centres[left] + scale * rng.normal(size=(len(left), count)) @ factor
        found[left] = np.column_stack([scores, likelihood.log_posterior(scores, rng)])
    if not np.isfinite(found).all():
        raise likelihood.zero(optima[0], rng)
    return found
