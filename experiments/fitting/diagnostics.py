"""Whether chains have converged: R-hat and the effective sample size of Vehtari et al. (2021).

Samples are by chain, step and walker. Chains are independent, and one chain's walkers are not.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from meanfield.quantities import Floats

MOST_R_HAT, LEAST_SIZE, LEAST_A_WALKER = 1.01, 400, 5


def r_hat(samples: Floats) -> float:
    """Between the halves of the chains, of the ranks and of the distances from the median."""
    half = samples.shape[1] // 2
    halves = np.concatenate([samples[:, :half], samples[:, -half:]]).reshape(2 * len(samples), -1)

    def of(values: Floats) -> float:
        scores = _normal_scores(values)
        return float(np.sqrt(1 + scores.mean(axis=1).var(ddof=1) / scores.var(axis=1).mean()))

    return max(of(halves), of(np.abs(halves - np.median(halves))))


def effective_size(samples: Floats) -> float:
    """Each walker counts as a chain here, so that one that is stuck shows."""
    walks = _normal_scores(samples).swapaxes(1, 2).reshape(-1, steps := samples.shape[1])
    spectrum = np.abs(np.fft.rfft(walks - walks.mean(), 2 * steps)) ** 2
    products = np.fft.irfft(spectrum.mean(axis=0))[:steps] / np.arange(steps, 0, -1)
    pairs = (products / products[0])[: steps // 2 * 2].reshape(-1, 2).sum(axis=1)
    # Geyer's (1992) sequence: positive and falling.
    time = 2 * np.minimum.accumulate(pairs.clip(0)).sum() - 1
    return float(walks.size / max(time, 1))


def needed_size(samples: Floats) -> int:
    return max(LEAST_SIZE, LEAST_A_WALKER * samples.shape[0] * samples.shape[2])


def prior_shares(spread: Floats) -> Floats:
    """From the scores' covariance, the part of each one's variance that lies along directions which
    only the priors hold. It is 1 on a ridge of the likelihood, however narrow the margins are."""
    return np.minimum((spread @ spread).diagonal() / spread.diagonal(), 1)


def _normal_scores(values: Floats) -> Floats:
    return ndtri((rankdata(values).reshape(values.shape) - 0.375) / (values.size + 0.25))
