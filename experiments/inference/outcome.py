"""The stages of a fit: the best fit, sampling and prediction. Finished stages are stored."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from experiments.inference import diagnostics, predictions
from experiments.inference.best_fit import StartingPoints, find_start
from experiments.inference.likelihood import PREDICTING, SCORING, Likelihood, generator
from experiments.inference.sampling import Round, history_for, rounds, walk
from experiments.inference.store import Outcome, Store
from experiments.running.work import Calls
from experiments.running.workspace import Workspace
from meanfield.core.quantities import Floats
from meanfield.scenarios.base import NOT_CONVERGED

DRAWS_KEPT = 4000
DETERMINISTIC_SIZE = 1000
"""The bulk effective sample size to aim for with the deterministic model, which is cheap."""
CONVERGED, SCORED = "converged", "nothing estimated"


def outcome_of(
    likelihood: Likelihood, seed: int, steps: int, store: Store, space: Workspace
) -> Outcome:
    if (start := store.read_start()) is None:
        start = find_start(likelihood, seed, space)
        store.write_start(start)
    likelihood = replace(likelihood, particles=start.particles)
    unknowns = likelihood.problem.unknowns
    samples, status, taken = np.empty((1, predictions.DRAWS, 1, 0)), SCORED, 0
    if unknowns:
        samples, taken = _sampled(likelihood, seed, steps, start, store, space)
        has_converged = taken >= diagnostics.FEWEST_STEPS and diagnostics.has_converged(samples)
        status = CONVERGED if has_converged else NOT_CONVERGED
    scores = samples.reshape(np.prod(samples.shape[:3]), len(unknowns))
    best = start.best
    if likelihood.is_filtered and unknowns:  # a draw, since the mean may lie off a bent ridge
        best = _most_central(scores)
    log_likelihood, error, sd = likelihood.scored(best, generator(seed, SCORING))

    rng = generator(seed, PREDICTING)
    kept = rng.permutation(scores)[:DRAWS_KEPT]
    simulated = predictions.simulated(likelihood, kept, seed, space)
    # Walkers that have not converged may not have covered a ridge of the likelihood.
    least_shares = [] if status == CONVERGED else start.prior_shares
    about = {
        "status": status,
        "parameters": _summaries(likelihood, samples, best, least_shares),
        "log_likelihood": log_likelihood,
        "log_likelihood_error": error,
        "filter_sd": sd,
        "particles": start.particles,
        "steps": taken,
        "chains": start.walkers.shape[:2],
        "needed_size": diagnostics.needed_size(samples),
        "starts": start.heights,
    }
    table = predictions.tabulated(likelihood.problem.series, simulated, rng)
    return Outcome(pd.DataFrame(unknowns.values(kept)), table, about)


def _sampled(
    likelihood: Likelihood,
    seed: int,
    steps: int,
    start: StartingPoints,
    store: Store,
    space: Workspace,
) -> tuple[Floats, int]:
    """The later half of the chains, by chain, step, walker and unknown, and the steps taken."""
    chains = start.walkers[:, None]
    for first, last in rounds(steps):
        walks = [
            partial(walk, Round(likelihood, seed, n, first, last, walkers, history_for(n, chains)))
            for n, walkers in enumerate(chains[:, -1])
        ]
        stored = store.read_round(first, chains.shape[2])
        added = np.array(Calls(f"Chains at step {last:,}", walks, stored).outcomes(space))
        if not stored:
            store.write_round(first, added)
        # One memory layout, so that fresh and stored rounds give the same result to the last bit.
        chains = np.ascontiguousarray(np.concatenate([chains, added], axis=1))
        samples = chains[:, chains.shape[1] // 2 + 1 :, :, :-1]
        bulk_size = 0 if likelihood.is_filtered else DETERMINISTIC_SIZE
        if last >= diagnostics.FEWEST_STEPS and diagnostics.has_converged(samples, bulk_size):
            break
    return samples, last


def _most_central(scores: Floats) -> Floats:
    """Return the draw that is nearest to the median, by Mahalanobis distance."""
    gaps = scores - np.median(scores, axis=0)
    precision = np.linalg.pinv(np.atleast_2d(np.cov(scores, rowvar=False)))
    return scores[(gaps @ precision * gaps).sum(axis=1).argmin()]


def _summaries(
    likelihood: Likelihood, samples: Floats, best: Floats, least_shares: list[float]
) -> dict[str, dict[str, float]]:
    if not (unknowns := likelihood.problem.unknowns):
        return {}
    scores = samples.reshape(-1, len(unknowns))
    values, at_best = unknowns.values(scores), unknowns.values(best[None])
    shares = diagnostics.prior_shares(np.atleast_2d(np.cov(scores, rowvar=False)))
    shares = np.maximum(shares, least_shares or 0)
    found = {}
    for number, (name, drawn) in enumerate(values.items()):
        low, median, high = np.quantile(drawn, [0.025, 0.5, 0.975])
        summary = {
            "best": at_best[name][0],
            "mean": drawn.mean(),
            "sd": drawn.std(ddof=1),
            "low": low,
            "median": median,
            "high": high,
            "r_hat": diagnostics.r_hat(samples[..., number]),
            "effective_size": diagnostics.effective_size(samples[..., number]),
            "tail_effective_size": diagnostics.tail_effective_size(samples[..., number]),
            "prior_share": shares[number],
            "prior_score": scores[:, number].mean(),
        }
        found[name] = {key: float(value) for key, value in summary.items()}
    return found
