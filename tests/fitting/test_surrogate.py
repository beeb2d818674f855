"""Sampling by a surrogate of the likelihood, which must leave the posterior exact."""

from types import SimpleNamespace

import numpy as np
import pytest
from rich.progress import Progress
from scipy import stats

from experiments.inference import outcome, surrogate_move
from experiments.inference.best_fit import CHAINS
from experiments.inference.likelihood import Likelihood
from experiments.inference.log_scale import LogScale
from experiments.inference.mixture import StudentMixture
from experiments.inference.store import Store
from experiments.inference.surrogate import Surrogate
from experiments.running.workspace import Workspace
from meanfield import load_scenario
from meanfield.fitting.priors import Prior
from meanfield.fitting.problem import Question
from meanfield.fitting.unknowns import Drift, Unknowns
from tests.fitting.test_sampler import SD, bananas
from tests.support import ALPHA, mean_is

UNKNOWNS = Unknowns(
    (
        ("bounded", Prior.parse("lognormal:1,0.5").within(0, 1.5)),
        ("signed", Prior.parse("normal:-1,2")),
        ("share", Prior.parse("uniform:0,1")),
    ),
    (Drift("bounded", (1.0, 2.0), 0.3), Drift("signed", (1.0,), 0.5)),
)


def test_logarithms_give_the_same_values_and_scores():
    scale, scores = LogScale(UNKNOWNS), np.random.default_rng(0).normal(size=(50, 6))
    logs = scale.logs(scores)
    assert scale.scores(logs) == pytest.approx(scores)
    for name, values in UNKNOWNS.values(scores).items():
        assert scale.values(logs)[name] == pytest.approx(values)


def test_the_prior_of_the_logarithms_is_that_of_the_scores_times_the_jacobian():
    scale, scores = LogScale(UNKNOWNS), np.random.default_rng(0).normal(size=(50, 6))
    moves = 1e-5 * np.eye(6)
    slopes = [(scale.logs(x + moves) - scale.logs(x - moves)) / 2e-5 for x in scores]
    expected = -(scores**2).sum(axis=1) / 2 - np.linalg.slogdet(slopes)[1]
    assert np.ptp(scale.log_prior(scale.logs(scores)) - expected) < 1e-6
    assert scale.log_prior(np.log([[1.6, 1, 0.5, 1, 1, 1]])) == -np.inf


@pytest.mark.parametrize("correlation", [0.0, 0.8])
def test_a_mixture_proposal_keeps_its_target(correlation):
    """Draws from a standard normal stay so. The false-alarm rate is ALPHA."""
    rng = np.random.default_rng(0)
    past = np.vstack([rng.normal(-1, 0.4, (60, 2)), rng.normal(1, 1.2, (140, 2))])
    mixture = StudentMixture(past, 3, rng)

    def is_kept(weight_of_ratio):
        places = rng.normal(size=(4000, 2))
        for _ in range(15):
            moved, ratios = mixture.propose(places, correlation, rng)
            gains = (places**2 - moved**2).sum(axis=1) / 2 + weight_of_ratio * ratios
            is_taken = gains > np.log(rng.random(len(places)))
            places[is_taken] = moved[is_taken]
        assert is_taken.mean() > 0.2
        return min(stats.kstest(each, "norm").pvalue for each in places.T) > ALPHA / 2

    assert is_kept(1)
    assert not is_kept(0)


class TiltedBananas:
    """A surrogate that is wrong on purpose: it makes each x wider than it is."""

    scale = LogScale(UNKNOWNS)

    def __call__(self, logs):
        scores = self.scale.scores(logs)
        tilt = 0.2 * ((scores[:, ::2] / SD) ** 2).sum(axis=1)
        return bananas(scores) + tilt + (scores**2).sum(axis=1) / 2


def sampled_variance(seed):
    """The variance of x by a fit's own sampler, whose walkers start from exact draws."""
    draws = np.random.default_rng(seed).normal(size=(CHAINS * 18, 6))
    draws[:, 1::2] += draws[:, ::2] ** 2 - 1
    draws[:, ::2] *= SD
    first = np.column_stack([draws, bananas(draws)]).reshape(CHAINS, 18, -1)
    problem = SimpleNamespace(unknowns=UNKNOWNS)
    target = SimpleNamespace(log_posterior=bananas, is_filtered=False, problem=problem)
    start, store = SimpleNamespace(walkers=first), Store(None, [])
    space = Workspace(None, None, None, None, jobs=1, progress=Progress(disable=True))
    samples, _ = outcome._sampled(target, seed, 100, start, store, space)
    return (samples[..., ::2] ** 2).mean()


@pytest.mark.slow
def test_a_wrong_surrogate_leaves_the_posterior_exact(monkeypatch):
    """The false-alarm rate is ALPHA. A sampler that trusts the surrogate fails."""
    monkeypatch.setattr(Surrogate, "fitted", lambda *_: TiltedBananas())
    assert mean_is([sampled_variance(seed) for seed in range(8)], SD**2)

    def trusting(scores, **arguments):
        ends, _ = chain_ends(scores, **arguments)
        return ends, bananas(scores) - bananas(ends)

    chain_ends = surrogate_move._chain_ends
    monkeypatch.setattr(surrogate_move, "_chain_ends", trusting)
    assert not mean_is([sampled_variance(seed) for seed in range(8)], SD**2)


def test_a_surrogate_is_used_only_where_it_is_close_to_the_likelihood():
    scenario = load_scenario("sir", population=763, initial_share=1 / 763)
    estimate = {"beta": "lognormal:1.7,0.05", "gamma": "lognormal:0.5,0.05"}
    question = Question("boarding-school", [("in_bed", "I")], estimate, noise="poisson")
    problem, _ = question.to_problem(scenario)
    rng, scale = np.random.default_rng(0), LogScale(problem.unknowns)
    points, others = rng.normal(size=(2, 100, 2))
    known = np.column_stack([others, Likelihood(problem).log_posterior(others, rng)])
    surrogate = Surrogate.fitted(problem, scale.logs(points), known)
    errors = surrogate(scale.logs(others)) - Likelihood(problem)(others, rng)
    assert np.median(np.abs(errors)) < 0.01
    assert Surrogate.fitted(problem, scale.logs(points / 10 + 20), known) is None
    assert Surrogate.fitted(problem, scale.logs(points[:2]), known) is None
