"""Convergence diagnostics of Vehtari et al. (2021), computed by arviz-stats.

The samples of one unknown are indexed by ensemble, step and walker.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from meanfield.core.quantities import Floats

MOST_R_HAT = 1.01
LEAST_SIZE, LEAST_SIZE_PER_WALKER = 400, 5
FEWEST_STEPS = 200
"""Proposals take a few rounds to learn the tails, which all ensembles can miss until then."""
TAILS = (0.05, 0.95)
FEWEST_DRAWS = 10
"""With fewer draws from each walker, arviz-stats cannot estimate any autocorrelation."""


def r_hat(samples: Floats) -> float:
    """The rank-normalised split R-hat. Each ensemble is one chain, since its walkers interact."""
    return float(_arviz().rhat(samples.reshape(len(samples), -1)))


def effective_size(samples: Floats) -> float:
    """The bulk effective sample size, which says how well the centre is known."""
    return _size(samples, method="bulk")


def tail_effective_size(samples: Floats) -> float:
    """The tail effective sample size, which says how well the ends of an interval are known."""
    return _size(samples, method="tail", prob=TAILS)


def needed_size(samples: Floats) -> int:
    """Return the effective sample size that convergence requires."""
    ensembles, _, walkers = samples.shape[:3]
    return max(LEAST_SIZE, LEAST_SIZE_PER_WALKER * ensembles * walkers)


def has_converged(samples: Floats, bulk_size: int = 0) -> bool:
    """Whether every unknown, on the last axis, passes. `bulk_size` can raise the bulk's target."""
    needed = needed_size(samples)
    return all(
        effective_size(each) >= max(needed, bulk_size)
        and tail_effective_size(each) >= needed
        and r_hat(each) <= MOST_R_HAT
        for each in np.moveaxis(samples, -1, 0)
    )


def prior_shares(covariance: Floats) -> Floats:
    """Return the share of each normal score's posterior variance that the data do not constrain.

    It is 1 on a ridge of the likelihood, however narrow the marginal posteriors are.
    """
    return np.minimum((covariance @ covariance).diagonal() / covariance.diagonal(), 1)


def _size(samples: Floats, **options: object) -> float:
    """Return an effective sample size. Each walker is one chain, so that a stuck walker shows."""
    walks = samples.swapaxes(1, 2).reshape(-1, samples.shape[1])
    if walks.shape[1] < FEWEST_DRAWS:
        return float(len(walks))
    return float(_arviz().ess(walks, **options))


def _arviz() -> Any:
    """Import arviz-stats only when it is used, since workers and stored fits do not need it."""
    from arviz_stats.base import array_stats

    return array_stats
