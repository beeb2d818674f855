"""Runs under two policies share their luck. Statistical tests have a false-alarm rate of 0.1%."""

import numpy as np
import pytest
from scipy import stats

from abm import MacroModel, Person, simulate
from abm.arrays.discrete.model import FastMacroModel
from abm.population.common_random_numbers import arrival, uniform
from meanfield import solve
from tests.support import ALPHA, follows, mean_is, solved, summaries

MIXINGS = ["mixed", "households", "structured"]
OUTCOMES = ["deaths", "ever_infected", "peak_infected"]


@pytest.mark.parametrize("engine", ["fast", "mesa"])
@pytest.mark.parametrize("mixing", ["mixed", "households"])
@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("us", {"weeks": 25, "initial_share": 0.05}),
        ("roraima", {"weeks": 45}),
        ("sir", {"days": 30, "record_every": 1}),
    ],
)
def test_a_policy_of_zero_strength_is_none(engine, mixing, name, keys):
    def path(policy):
        return simulate(solve(name, policy, mixing=mixing, **keys), 200, engine=engine)

    none = path("none")
    for policy in ("0", "pulse:10.5,7,0", "trigger:0.02,0.01,0"):
        assert path(policy).equals(none)
    assert not path("pulse:10.5,17,0.9").equals(none)


def test_a_change_to_the_same_rate_changes_no_run():
    paths = [
        simulate(solve("sir", each, initial_share=0.1), 500) for each in ("0.2", "0:0.2,7.5:0.2")
    ]
    assert paths[0]["I"].equals(paths[1]["I"])


@pytest.mark.parametrize(
    ("mixing", "name", "agents", "runs"),
    [
        ("structured", "us", 20_000, 25),
        *(
            pytest.param(each, "roraima", 100_000, 80, marks=pytest.mark.validation)
            for each in MIXINGS
        ),
    ],
)
def test_policies_one_point_apart_share_most_of_their_luck(mixing, name, agents, runs):
    """The ratio is about 0.2 or less, and 1 between other seeds."""
    low, high = (solve(name, rate, mixing=mixing, weeks=120) for rate in (0.30, 0.31))
    first = summaries(low, agents, runs)[OUTCOMES]

    def ratios(seed):
        second = summaries(high, agents, runs, seed=seed)[OUTCOMES]
        return (second - first).std() / np.sqrt(first.var() + second.var())

    assert ratios(0).max() <= 0.35 < ratios(1).min()


def test_events_in_bulk_share_their_luck():
    """The ratio is about 0.2, and 1 between other seeds. Twenty pairs know it to a quarter."""
    low, high = (solve("sir", rate, record_every=5) for rate in (0.30, 0.31))
    first = summaries(low, 50_000, 20)["ever_infected"]

    def ratio(seed):
        second = summaries(high, 50_000, 20, seed=seed)["ever_infected"]
        return (second - first).std() / np.sqrt(first.var() + second.var())

    assert ratio(0) < 0.6 < ratio(1)


def test_draws_of_a_subclass_leave_the_others_alone():
    class Dreamer(Person):
        def step(self):
            self.dream = self.random.random() + self.rng.random()

    class Dreamers(MacroModel):
        person_class = Dreamer

    solution = solved("us", 200, weeks=10)
    assert simulate(solution, 200, engine=Dreamers).equals(simulate(solution, 200, engine="mesa"))


def test_keyed_draws_are_uniform_and_independent():
    draws = np.array(
        [[uniform(np.uint64(key), place) for place in range(200)] for key in range(200)]
    )

    def independent(first, second):
        cells = np.histogram2d(first.ravel(), second.ravel(), 10, [(0, 1)] * 2)[0]
        return follows(cells.ravel(), np.full(100, 0.01))

    assert independent(draws[:, ::2], draws[:, 1::2])
    assert independent(draws[::2], draws[1::2])
    assert not independent(draws[::2], (draws[::2] + draws[1::2] / 2) % 1)
    waits, seats = zip(*(arrival(np.uint64(7), number, 5) for number in range(5000)), strict=True)
    assert stats.kstest(waits, stats.expon(scale=1 / 5).cdf).pvalue > ALPHA
    assert follows(np.bincount(seats), np.full(5, 0.2))


@pytest.mark.parametrize(
    "keys", [{"share_consumption": 1, "share_work": 0}, {"share_consumption": 0, "share_work": 0}]
)
def test_large_venues_and_the_community_infect_with_their_chance(keys):
    """Shops of 150 span several keys, as do 70,000 people. Independent hits would fail."""
    keys |= {"transmission": 1, "initial_share": 0.8, "behaviour": "unaware", "weeks": 2}
    solution = solved("us", 70_000, shop_size=150, home_fraction=0, **keys)
    left = []
    for run in range(20):
        (model := FastMacroModel(solution, 70_000, run=run)).step()
        left.append(model.counts[-1][0] / 70_000)
    chance = 1 - solution.path["S"][1] / 0.2
    assert mean_is(left, 0.2 * (1 - chance))
    assert not mean_is(left, 0.2 * np.exp(-chance))
