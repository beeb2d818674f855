"""The filter's blocks of particles, and its predictions when nothing is estimated.

Each statistical test has the false-alarm rate ALPHA.
"""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from abm.counts import kernels
from abm.counts.filter import Filter
from abm.counts.particles import starter_of
from epiecon import fit
from experiments.inference import predictions
from experiments.inference.likelihood import Likelihood, generator
from experiments.inference.predictions import FILTERS, FIRST_FILTERS, ROWS_A_FILTER, filters_needed
from meanfield import InputError, Transition, load_scenario
from meanfield.fitting.problem import Question
from meanfield.solving.policy_parser import parse_policy
from tests.support import follows, mean_is, sir

PARTICLES = 150 * kernels.BLOCK_SIZE + 5
HALVES = [{"name": "a", "share": 0.5}, {"name": "b", "share": 0.5}]


@pytest.fixture
def stepped(monkeypatch):
    """Gives the particles' counts in a compartment after two days, in steps of half a day."""
    monkeypatch.setattr(kernels, "by_steps", None)  # only `by_blocks` can take the steps

    def final_counts(model, column, **keys):
        scenario = model.replace(days=2, record_every=1, **keys)
        policy = parse_policy("none", scenario)
        problem = SimpleNamespace(scenario=scenario, policy=policy, centre={}, columns=[column])
        particles = starter_of(problem, 0.5)({}, PARTICLES, generator(0))
        particles.advance_to(2)
        shares = particles.latest_columns([column])[0, :, -1]
        return np.bincount((shares * scenario.population).round().astype(int), minlength=400)

    return final_counts


@pytest.mark.parametrize("cases", [3, 180])
def test_blocks_split_competing_flows_exactly(stepped, cases):
    """From 180 cases, the second step has means on both sides of the limit of inversion."""
    model = sir(Transition("I", "W", 0.4), beta=0, more="W")
    found = stepped(model, "W", population=360, initial_share=cases / 360)
    chance = 0.8 * -np.expm1(-0.5 * 2)
    assert follows(found, stats.binom.pmf(range(400), cases, chance))
    assert not follows(found, stats.binom.pmf(range(400), cases, 0.96 * chance))


def test_births_in_blocks_are_poisson(stepped):
    found = stepped(sir(Transition(None, "W", 0.05), beta=0, more="W"), "W", population=1000)
    assert follows(found, stats.poisson.pmf(range(400), 100))
    assert not follows(found, stats.poisson.pmf(range(400), 99))


def test_blocks_follow_the_chain_binomial_with_rates_of_the_state(stepped):
    """Both groups' cases leave at a rate that reads their total, and many particles die out."""
    people, counts = 10, np.arange(11)

    def exact(crowding):
        chances = np.zeros((people + 1, people + 1))  # by the numbers susceptible and infected
        chances[8, 2] = 1
        for _ in range(4):
            before, chances = chances, np.zeros_like(chances)
            for s, i in np.argwhere(before):
                hazards = 0.5 * np.array([2 * i / (people - 1), 0.1 + crowding * i / people])
                risk, leaving = -np.expm1(-hazards)
                staying = stats.binom.pmf(counts[: i + 1], i, 1 - leaving)
                for new, chance in enumerate(stats.binom.pmf(counts[: s + 1], s, risk)):
                    chances[s - new, new : new + i + 1] += before[s, i] * chance * staying
        return np.pad(chances.sum(axis=0), (0, 399 - people))

    model = sir(Transition("I", "W", "3 * I"), beta=2, more="W", groups=HALVES)
    found = stepped(model, "I", population=people, initial_share=0.2)
    assert follows(found, exact(3))
    assert not follows(found, exact(3.3))


def test_blocks_refuse_an_invalid_rate(stepped):
    model = sir(Transition("R", "S", "0.5 - 2 * R"), beta=0)
    with pytest.raises(InputError, match="the rate of R_to_S is negative"):
        stepped(model, "S", population=10, initial_share=0.9)


ILL = np.array([40, 31, 24, 17, 14])
RECOVERIES = load_scenario(
    "sir", beta=0, gamma=0.25, population=80, initial_share=0.5, days=4, record_every=1
)
DATA = pd.DataFrame({"day": range(len(ILL)), "ill": ILL})


def test_many_rows_from_one_filter_have_the_predictive_law():
    """With exact counts, each is binomial given the one before. Filters are independent."""
    problem, _ = Question(DATA, [("ill", "I")], noise="exact").to_problem(RECOVERIES)
    likelihood = Likelihood(problem, "counts:1", particles=300)
    (drawn,) = predictions.predicted(likelihood, np.empty((40, 0)), generator(0), ROWS_A_FILTER)
    later = drawn.reshape(40, ROWS_A_FILTER, len(ILL))[..., 1:]

    def has_moments_of(rate):
        mean, variance = stats.binom.stats(ILL[:-1], np.exp(-rate))
        # A sample variance is right only if a filter's rows come from different particles.
        moments = np.hstack([later.mean(axis=1), later.var(axis=1, ddof=1)])
        return mean_is(moments, np.append(mean, variance))

    assert has_moments_of(0.25)
    assert not has_moments_of(0.26)


@pytest.mark.parametrize("shared", [0, 0.3, 1])
def test_filters_are_needed_in_proportion_to_the_error_that_their_rows_share(shared):
    """Among 4,000 filters the estimate has an sd of at most 2.3%, so 10% is over 4 sd."""
    rng = generator(0)
    own, common = rng.normal(size=(4000, ROWS_A_FILTER)), rng.normal(size=(4000, 1))
    varying = ((1 - shared) ** 0.5 * own + shared**0.5 * common).ravel()
    drawn = np.column_stack([varying, np.zeros_like(varying)])
    drawn[:ROWS_A_FILTER, 1] = np.nan  # a filter that died
    expected = FILTERS * (shared + (1 - shared) / ROWS_A_FILTER)
    assert 0.9 * expected <= filters_needed(drawn) <= 1.1 * expected + 1


def test_all_filters_are_needed_if_most_die():
    drawn = generator(0).normal(size=(FIRST_FILTERS * ROWS_A_FILTER, 2))
    drawn[3 * ROWS_A_FILTER :, 1] = np.nan
    assert filters_needed(drawn) == FILTERS


@pytest.mark.parametrize(("particles", "fewest", "most"), [(500, 16, 16), (2, 50, 250)])
def test_scoring_runs_more_filters_if_they_have_few_particles(particles, fewest, most, monkeypatch):
    """Chance is far from moving the number of filters out of these ranges."""
    asked, run = [], Filter.__call__
    monkeypatch.setattr(Filter, "__call__", lambda *given: asked.append(given[-1]) or run(*given))
    observe = "ill=I:noise=normal,sd=1"
    found = fit(RECOVERIES, DATA, observe, engine="counts:1", particles=particles, jobs=1)
    assert fewest <= asked.count(ROWS_A_FILTER) <= most
    assert found.predictions["median"].notna().all()


def test_an_estimated_delay_changes_the_windows():
    data = pd.DataFrame({"day": range(4), "new": [3, 1, 4, 1]})
    problem, _ = Question(data, [("new", "cases:delay=2")], noise="poisson").to_problem(RECOVERIES)
    (series,) = problem.series
    fixed, same, longer = (
        series.windows(values)[-1][1]
        for values in ({}, {f"{series.label}.delay": 2.0}, {f"{series.label}.delay": 3.0})
    )
    assert np.array_equal(fixed, same)
    assert longer.sum() < fixed.sum()
