"""A move that proposes the end of a long Metropolis chain on a surrogate of the posterior.

That chain is reversible, so the Hastings ratio is the surrogate's at its two ends, and the walkers
follow the true posterior exactly. This is the surrogate transition method (Liu, 2001).
"""

from __future__ import annotations

from functools import partial

import numpy as np

from experiments.inference.log_scale import LogScale
from experiments.inference.mixture import StudentMixture, components_for
from experiments.inference.moves import Proposal
from experiments.inference.surrogate import Surrogate
from meanfield.core.quantities import Floats
from meanfield.fitting.problem import Problem

FEWEST_POINTS, MOST_POINTS, POINTS_FOR_AN_UNKNOWN = 100, 1000, 25
"""These bound the number of points at which the model is solved to fit a surrogate."""
FEWEST_STEPS, STEPS_FOR_AN_UNKNOWN = 20, 6


def surrogate_proposal(
    problem: Problem, history: Floats, uses: int, rng: np.random.Generator
) -> Proposal | None:
    """Return the proposal, or None if no surrogate is close enough to the true likelihood.

    `history` has a row of scores and a log-posterior for each earlier position of the other
    ensembles. The more `uses` a proposal has, the better a surrogate it can afford.
    """
    scale = LogScale(problem.unknowns)
    with np.errstate(all="ignore"):
        past = scale.logs(history[:, :-1])
        if not np.isfinite(past).all():  # a value has been rounded to 0
            return None
        mixture = StudentMixture(past, components_for(past), rng)
        count = max(POINTS_FOR_AN_UNKNOWN * past.shape[1], uses // 2, FEWEST_POINTS)
        points = mixture.sample(2 * MOST_POINTS, rng)
        points = points[np.isfinite(scale.log_prior(points))][: min(count, MOST_POINTS)]
        surrogate = Surrogate.fitted(problem, points, rng.permutation(history)[:MOST_POINTS])
    if not surrogate:
        return None
    steps: list[Proposal] = [
        *(partial(mixture.propose, correlation=each, rng=rng) for each in (0.0, 0.8)),
        partial(_by_past_differences, past=past, rng=rng),
    ]
    return partial(_chain_ends, surrogate=surrogate, proposals=steps, rng=rng)


def _chain_ends(
    scores: Floats, surrogate: Surrogate, proposals: list[Proposal], rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Run a chain from each row of scores. Return its end, and the log of its Hastings ratio."""
    scale, steps = surrogate.scale, max(STEPS_FOR_AN_UNKNOWN * scores.shape[1], FEWEST_STEPS)
    with np.errstate(all="ignore"):
        start = scale.logs(scores)
        places, first = start.copy(), surrogate(start)
        heights = first + scale.log_prior(start)
        # A walker stays where the surrogate's density is 0, because no chain could come back.
        heights[~np.isfinite(heights)] = np.inf
        for kind in rng.integers(len(proposals), size=steps).tolist():
            moved, log_ratios = proposals[kind](places)
            reached = surrogate(moved) + scale.log_prior(moved)
            is_taken = reached - heights + log_ratios > -rng.exponential(size=len(places))
            places[is_taken], heights[is_taken] = moved[is_taken], reached[is_taken]
        ends = scale.scores(places)
        ratios = first - surrogate(places) - (scores**2 - ends**2).sum(axis=1) / 2
    has_moved = np.isfinite(ratios) & (places != start).any(axis=1)
    return np.where(has_moved[:, None], ends, scores), np.where(has_moved, ratios, -np.inf)


def _by_past_differences(
    places: Floats, past: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Differential evolution with differences from the past (ter Braak and Vrugt, 2008)."""
    first, second = past[rng.integers(len(past), size=(2, len(places)))]
    sizes = np.exp(rng.uniform(np.log(0.1), 0, (len(places), 1)))
    return places + sizes * (first - second), np.zeros(len(places))
