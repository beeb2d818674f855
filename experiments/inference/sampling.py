"""Sample the posterior with emcee: separate ensembles of walkers, in rounds that are stored.

If a particle filter estimates the likelihood, this is particle marginal Metropolis-Hastings
(Andrieu, Doucet and Holenstein, 2010), since a walker keeps its estimate until it moves.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from experiments.inference.likelihood import SAMPLING, Likelihood, generator
from meanfield.core.quantities import Floats

THIN = 5
FIRST_ROUND = 50  # steps
GROWTH = 0.3  # the length of a later round, as a part of the steps so far


class Round(NamedTuple):
    likelihood: Likelihood
    seed: int
    chain: int
    first: int
    last: int
    walkers: Floats
    """A row for each walker: the normal score of each unknown, and then the log-posterior."""
    history: Floats
    """The earlier positions that proposals are fitted to, with a row of scores for each."""


def rounds(most: int) -> Iterator[tuple[int, int]]:
    """Yield each round's first and last step. `most` only ends them, so a fit can be continued."""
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
    """Run one round of one ensemble, and return its walkers after every `THIN` steps."""
    import emcee

    from experiments.inference.moves import moves_for

    rng = generator(task.seed, SAMPLING, task.chain, task.first)
    scores, log_posteriors = task.walkers[:, :-1], task.walkers[:, -1]
    count, width = scores.shape
    priors = [prior for _, prior in task.likelihood.problem.unknowns.priors]
    moves = moves_for(priors, task.history, not task.first, rng)
    posterior = partial(task.likelihood.log_posterior, rng=rng)
    sampler = emcee.EnsembleSampler(count, width, posterior, moves=moves, vectorize=True)
    # emcee wraps the function in one that prints a traceback on any exception, even on Ctrl-C.
    sampler.log_prob_fn = posterior
    random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    state = emcee.State(scores, log_posteriors, random_state=random_state, copy=True)
    steps = (task.last - task.first) // THIN
    sampler.run_mcmc(state, steps, thin_by=THIN, skip_initial_state_check=True)
    return np.dstack([sampler.get_chain(), sampler.get_log_prob()])
