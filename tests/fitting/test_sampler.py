"""The sampler and its diagnostics, on targets whose answers are known."""

from types import SimpleNamespace

import emcee
import numpy as np
import pytest
from arviz_stats.base import array_stats
from rich.progress import Progress
from scipy import signal, stats

from experiments.inference import diagnostics, outcome, surrogate_move
from experiments.inference.best_fit import CHAINS
from experiments.inference.moves import moves_for
from experiments.inference.store import Store
from experiments.running.workspace import Workspace
from meanfield.fitting.priors import Prior
from tests.support import ALPHA, mean_is

SD = 0.3


def bananas(scores, rng=None):
    """In each pair of columns, x / SD is standard normal, and y is so about (x / SD)² - 1."""
    x, y = scores[:, ::2] / SD, scores[:, 1::2]
    return -(x**2 + (y - x**2 + 1) ** 2).sum(axis=1) / 2


def sampled_variance(seed, pairs, steps):
    """The variance of x by a fit's own sampler. The walkers start from exact draws, so a valid
    sampler has no bias after any number of steps."""
    walkers = max(16, 4 * pairs + 6)  # as many as a fit has
    draws = np.random.default_rng(seed).normal(size=(CHAINS * walkers, 2 * pairs))
    draws[:, 1::2] += draws[:, ::2] ** 2 - 1
    draws[:, ::2] *= SD
    first = np.column_stack([draws, bananas(draws)]).reshape(CHAINS, walkers, -1)
    problem = SimpleNamespace(unknowns=SimpleNamespace(priors=[]))
    target = SimpleNamespace(log_posterior=bananas, is_filtered=False, problem=problem)
    start, store = SimpleNamespace(walkers=first), Store(None, [])
    space = Workspace(None, None, None, None, jobs=1, progress=Progress(disable=True))
    samples, _ = outcome._sampled(target, seed, steps, start, store, space)
    return (samples[..., ::2] ** 2).mean()


def own_history(chain, chains):
    return chains[chain, chains.shape[1] // 2 :].reshape(-1, chains.shape[-1])


@pytest.mark.parametrize(
    ("pairs", "steps", "fits"),
    [
        pytest.param(4, 200, 12, marks=pytest.mark.slow),
        pytest.param(1, 600, 150, marks=pytest.mark.validation),
    ],
)
def test_a_banana_keeps_its_variance_unless_proposals_follow_their_own_ensemble(
    pairs, steps, fits, monkeypatch
):
    """The false-alarm rate is ALPHA. The bias grows with the number of unknowns."""
    monkeypatch.setattr(surrogate_move, "surrogate_proposal", lambda *_: None)
    assert mean_is([sampled_variance(seed, pairs, steps) for seed in range(fits)], SD**2)
    monkeypatch.setattr(outcome, "history_for", own_history)
    assert not mean_is([sampled_variance(seed, pairs, steps) for seed in range(fits)], SD**2)


@pytest.mark.parametrize("kind", range(3, 7))
def test_each_move_of_ours_keeps_the_target(kind):
    """Walkers drawn from a standard normal stay so. The false-alarm rate is ALPHA."""
    rng = np.random.default_rng(0)
    priors = [Prior.parse("uniform:0,1"), Prior.parse("lognormal:1,0.5").within(0, 2)]
    move, _ = moves_for(priors, rng.normal(0.5, 1.3, (50, 3)), False, rng)[kind]

    def is_kept(move):
        sampler = emcee.EnsembleSampler(
            1000, 3, lambda x: -(x**2).sum(1) / 2, moves=move, vectorize=True
        )
        first = emcee.State(
            rng.normal(size=(1000, 3)), random_state=np.random.RandomState(0).get_state()
        )
        last = sampler.run_mcmc(first, 15).coords
        assert sampler.acceptance_fraction.mean() > 0.1
        return min(stats.kstest(each, "norm").pvalue for each in last.T) > ALPHA / 3

    assert is_kept(move)
    propose = move.get_proposal
    move.get_proposal = lambda *given: (propose(*given)[0], np.zeros(len(given[0])))
    assert not is_kept(move)


def correlated(memory, steps=1000):
    """Standard normal AR(1) chains, by ensemble, step and walker."""
    noise = np.random.default_rng(0).normal(size=(4, steps + 200, 16))
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=1)[:, 200:]


def test_the_diagnostics_know_correlation_stray_chains_and_stuck_walkers():
    chains = correlated(0.8)
    assert diagnostics.effective_size(chains) == pytest.approx(chains.size * 0.2 / 1.8, rel=0.15)
    assert diagnostics.r_hat(chains) < 1.003
    for stray in (chains[0] + 1, chains[0] * 2):
        assert diagnostics.r_hat(np.array([stray, *chains[1:]])) > 1.01
    chains[:, :, 0] = 5
    assert diagnostics.effective_size(chains) < diagnostics.LEAST_SIZE


def test_the_diagnostics_are_those_of_arviz_for_walkers_and_for_ensembles():
    chains = correlated(0.8, 60)
    walkers = np.array([ensemble[:, number] for ensemble in chains for number in range(16)])
    ensembles = np.array([np.concatenate(ensemble) for ensemble in chains])
    assert diagnostics.effective_size(chains) == array_stats.ess(walkers, method="bulk")
    tail = array_stats.ess(walkers, method="tail", prob=(0.05, 0.95))
    assert diagnostics.tail_effective_size(chains) == tail
    assert diagnostics.r_hat(chains) == array_stats.rhat(ensembles, method="rank")


@pytest.mark.parametrize("side", [-1, 1])
def test_walkers_that_linger_in_one_tail_have_not_converged(side):
    """Each walker stays in the tail for one stretch, which the bulk and R-hat hardly notice."""
    chains = correlated(0, 200)
    assert diagnostics.has_converged(chains[..., None])
    for step, walker in zip((0, 50, 100, 150), range(4), strict=True):
        chains[:, step : step + 40, walker] = 5 * side + chains[:, step : step + 40, walker] / 10
    assert diagnostics.effective_size(chains) > diagnostics.LEAST_SIZE
    assert diagnostics.r_hat(chains) < diagnostics.MOST_R_HAT
    assert diagnostics.tail_effective_size(chains) < diagnostics.LEAST_SIZE
    assert not diagnostics.has_converged(chains[..., None])


@pytest.mark.parametrize("steps", [5, 9, 10, 11, 20])
def test_walkers_that_never_move_have_not_converged_however_short_the_chains(steps):
    assert not diagnostics.has_converged(np.repeat(correlated(0, 1), steps, axis=1)[..., None])
