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
FARTHEST = 30.0
"""Of a score: as many sds of a prior."""
NUDGE = 1e-3
RIVALS = 5.0
"""Optima whose log-posterior is within this of the best get walkers too."""
CHAINS = 4

Objective = Callable[[Floats], Floats]


@dataclass
class StartingPoints:
    best: Floats
    heights: list[float]
    """The log-posterior that each start of the search reached."""
    prior_shares: list[float]
    """By the normal approximation, which sees a ridge that the walkers have not yet covered."""
    particles: int
    walkers: Floats
    """By chain, walker and unknown, with the log-posterior after the last."""


def find_start(likelihood: Likelihood, seed: int, space: Workspace) -> StartingPoints:
    count, smooth, rng = (
        len(likelihood.problem.unknowns),
        likelihood.smooth(),
        generator(seed, SEARCH),
    )
    if not count:
        tuned = likelihood.tuned(np.empty(0), generator(seed, TUNING))
        return StartingPoints(np.empty(0), [], [], tuned.particles, np.empty((0, 0, 1)))
    posterior = partial(smooth.log_posterior, rng=rng)
    candidates = rng.normal(size=(CANDIDATES, count)) * np.linspace(0, 1, CANDIDATES)[:, None]
    if not np.isfinite(heights := posterior(candidates)).any():
        raise smooth.zero(candidates[0], rng)
    chosen = [n for n in np.argsort(-heights)[:STARTS] if np.isfinite(heights[n])]
    climbs = [partial(_climbed, smooth, start) for start in candidates[chosen]]
    optima = np.array(Calls("Best fit", climbs).outcomes(space))
    heights = np.sort(found := posterior(optima))[::-1]
    optima = optima[np.argsort(-found)]

    shape = _shape(posterior, optima[0])
    best = _polished(partial(_in_own_units, smooth), optima[0], shape)
    _confirm(smooth, best)
    likelihood = likelihood.tuned(optima[0], generator(seed, TUNING))
    weights = np.exp(heights - heights[0]) * (heights > heights[0] - RIVALS)
    spread = partial(_walkers, likelihood, optima, weights / weights.sum(), shape)
    spreads = [partial(spread, generator(seed, WALKERS, chain)) for chain in range(CHAINS)]
    walkers = np.array(Calls("First walkers", spreads).outcomes(space))
    shares = prior_shares(shape.T @ shape).tolist()
    return StartingPoints(best, heights.tolist(), shares, likelihood.particles, walkers)


def _in_own_units(likelihood: Likelihood, scores: Floats) -> Floats:
    """So that with uniform priors the best fit is that of maximum likelihood."""
    problem = likelihood.problem
    return predictor_of(problem).log_likelihood(scores) + problem.unknowns.log_density(scores)


def _climbed(likelihood: Likelihood, scores: Floats) -> Floats:
    """Fisher scoring in a trust region, which takes a tenth of the steps of a gradient method."""
    curves, count = predictor_of(likelihood.problem), len(scores)

    @lru_cache(maxsize=4)
    def local(place: bytes) -> tuple[float, Floats, Floats]:
        points = np.frombuffer(place) + _nudges(count)
        logs, gaps = curves.with_gaps(points)
        depth, slopes, bends = _differences(logs - (points**2).sum(axis=1) / 2)
        effects = (gaps[1 : count + 1] - gaps[count + 1 :]) / (2 * NUDGE)
        information = effects @ effects.T + np.eye(count)
        # The size of the noise moves no expected value, so its own curvature stands in.
        missing = np.where(effects.any(axis=1), 0, bends.clip(0))
        return depth, slopes, information + np.diag(missing)

    depth, slopes, information = (lambda x, n=n: local(x.tobytes())[n] for n in range(3))
    options = {"maxiter": ITERATIONS, "gtol": 0.01, "max_trust_radius": 2.0}
    with np.errstate(all="ignore"), catch_warnings(action="ignore", category=RuntimeWarning):
        return minimize(depth, scores, (), "trust-exact", slopes, information, options=options).x


def _polished(objective: Objective, peak: Floats, shape: Floats) -> Floats:
    """The optimum near another's `peak`, in whose `shape` all directions are about alike."""

    def descent(point: Floats) -> tuple[float, Floats]:
        scores = peak + (point + 10 * _nudges(len(peak))) @ shape
        depth, slopes, _ = _differences(objective(scores.clip(-FARTHEST, FARTHEST)))
        return depth, slopes / 10

    options = {"maxiter": ITERATIONS // 2, "gtol": 1e-3}
    found = minimize(descent, 0 * peak, jac=True, method="L-BFGS-B", options=options).x
    return (peak + found @ shape).clip(-FARTHEST, FARTHEST)


def _nudges(count: int) -> Floats:
    return NUDGE * np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])


def _differences(heights: Floats) -> tuple[float, Floats, Floats]:
    """From heights at the `_nudges`, the depth and its first and second derivatives."""
    if not np.isfinite(here := heights[0]):
        return 1e30, np.zeros(len(heights) // 2), np.zeros(len(heights) // 2)
    up, down = np.where(np.isfinite(heights[1:]), heights[1:], here).reshape(2, -1)
    return -here, (down - up) / (2 * NUDGE), (2 * here - up - down) / NUDGE**2


def _confirm(likelihood: Likelihood, scores: Floats) -> None:
    """The quick solvers must agree with the careful ones."""
    quick, careful = (
        predictor_of(likelihood.problem, each).log_likelihood(scores[None])[0]
        for each in (False, True)
    )
    if not abs(quick - careful) <= 0.05 + 1e-4 * abs(quick):
        raise SolverError(
            f"At the best fit, two solvers give log-likelihoods of {quick:.6g} and {careful:.6g}. "
            "The model changes too abruptly: smooth that, or lower `record_every`."
        )


def _shape(objective: Objective, peak: Floats) -> Floats:
    """What turns standard normal draws into those of the posterior's normal approximation."""
    count, top = len(peak), objective(peak[None])[0]

    def bends(moves: Floats) -> Floats:
        heights = objective(peak + np.vstack([moves, -moves])).reshape(2, -1)
        return np.nan_to_num(2 * top - heights.sum(axis=0), posinf=0)

    steps = 0.2 / np.sqrt(np.maximum(bends(1e-3 * np.eye(count)) * 1e6, 1))
    pairs = bends((np.diag(steps)[:, None] + np.diag(steps)).reshape(-1, count)).reshape(count, -1)
    own = pairs.diagonal() / 4
    curvatures, axes = np.linalg.eigh((pairs - own - own[:, None]) / (2 * np.outer(steps, steps)))
    return (axes / np.sqrt(np.maximum(curvatures, 1))).T


def _walkers(
    likelihood: Likelihood, optima: Floats, chances: Floats, shape: Floats, rng: np.random.Generator
) -> Floats:
    """One that lands far down is drawn again, nearer to its optimum."""
    count = len(shape)
    walkers = max(8 if likelihood.is_filtered else 16, 2 * count + 6)
    centres = optima[rng.choice(len(optima), walkers, p=chances)]
    found = np.full((walkers, count + 1), -np.inf)
    lowest = likelihood.log_posterior(centres[:1], rng)[0] - count - 2 * RIVALS
    for scale in 0.8 ** np.arange(40):
        if not len(left := np.flatnonzero(~(found[:, -1] > lowest))):
            break
        scores = centres[left] + scale * rng.normal(size=(len(left), count)) @ shape
        found[left] = np.column_stack([scores, likelihood.log_posterior(scores, rng)])
    if not np.isfinite(found).all():
        raise likelihood.zero(optima[0], rng)
    return found
