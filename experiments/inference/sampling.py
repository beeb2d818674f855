"""The posterior by emcee: separate ensembles of walkers, in rounds that are stored one by one.

With a filter's estimate for the likelihood, this is particle marginal Metropolis-Hastings (Andrieu,
Doucet and Holenstein, 2010), since a walker keeps its estimate until it moves.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from experiments.inference.likelihood import SAMPLING, Likelihood, generator
from meanfield.core.quantities import Floats

THIN, FIRST_ROUND, GROWTH = 5, 50, 0.3


class Round(NamedTuple):
    likelihood: Likelihood
    seed: int
    chain: int
    first: int
    last: int
    walkers: Floats
    """Where the ensemble stands: by walker and unknown, with the log-posterior after the last."""
    history: Floats
    """The earlier positions that proposals are fitted to, with a row of scores for each."""


def rounds(most: int) -> Iterator[tuple[int, int]]:
    """Their first and last steps. They do not depend on `most`, so a fit can be carried further."""
    first, last = 0, FIRST_ROUND
    while last <= most:
        yield first, last
        first, last = last, last + FIRST_ROUND * max(1, round(GROWTH * last / FIRST_ROUND))


def history_for(chain: int, chains: Floats) -> Floats:
    """The positions of the other ensembles in the later half of their steps, a row for each.

    An ensemble's own history is left out. A proposal fitted to it is most likely where the walkers
    already are, so they leave the tails too readily and the posterior comes out too narrow.
    """
    others = np.delete(chains[:, chains.shape[1] // 2 :, :, :-1], chain, axis=0)
    return others.reshape(-1, others.shape[-1])


def walk(task: Round) -> Floats:
    """The walkers after every `THIN` steps."""
    import emcee

    from experiments.inference.moves import moves_for

    rng, walkers = generator(task.seed, SAMPLING, task.chain, task.first), task.walkers
    count, width = walkers[:, :-1].shape
    priors = [prior for _, prior in task.likelihood.problem.unknowns.priors]
    moves = moves_for(priors, task.history, not task.first, rng)
    posterior = partial(task.likelihood.log_posterior, rng=rng)
    sampler = emcee.EnsembleSampler(count, width, posterior, moves=moves, vectorize=True)
    # emcee wraps the function in one that prints a traceback on any exception, even on Ctrl-C.
    sampler.log_prob_fn = posterior
    own = np.random.RandomState(rng.integers(2**32)).get_state()
    state = emcee.State(walkers[:, :-1], walkers[:, -1], random_state=own, copy=True)
    steps = (task.last - task.first) // THIN
    sampler.run_mcmc(state, steps, thin_by=THIN, skip_initial_state_check=True)
    return np.dstack([sampler.get_chain(), sampler.get_log_prob()])
