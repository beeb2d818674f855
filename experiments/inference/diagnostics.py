"""Whether the sampler has converged, by the diagnostics of Vehtari et al. (2021) in arviz-stats.

Samples of one unknown are by ensemble, step and walker.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from meanfield.core.quantities import Floats

MOST_R_HAT, LEAST_SIZE, LEAST_A_WALKER = 1.01, 400, 5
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
    return max(LEAST_SIZE, LEAST_A_WALKER * samples.shape[0] * samples.shape[2])


def has_converged(samples: Floats, bulk_size: int = 0) -> bool:
    """Whether all unknowns, which are on the last axis, pass. `bulk_size` may ask for more."""
    needed = needed_size(samples)
    return all(
        effective_size(each) >= max(needed, bulk_size)
        and tail_effective_size(each) >= needed
        and r_hat(each) <= MOST_R_HAT
        for each in np.moveaxis(samples, -1, 0)
    )


def prior_shares(spread: Floats) -> Floats:
    """From the scores' covariance, the part of each one's variance that lies along directions which
    only the priors hold. It is 1 on a ridge of the likelihood, however narrow the margins are."""
    return np.minimum((spread @ spread).diagonal() / spread.diagonal(), 1)


def _size(samples: Floats, **options: Any) -> float:
    """Each walker is one chain here, so that one that is stuck shows."""
    walks = samples.swapaxes(1, 2).reshape(-1, samples.shape[1])
    if walks.shape[1] < FEWEST_DRAWS:
        return float(len(walks))
    return float(_arviz().ess(walks, **options))


def _arviz() -> Any:
    """It is imported late, since workers and stored fits do not need it."""
    from arviz_stats.base import array_stats

    return array_stats
