"""Every command takes a declared model with an economy."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import experiments
from abm import simulate
from meanfield import solve
from tests.economy.cases import TWO_GROUPS, hidden

SMALL = {"days": 60, "initial_share": 0.01}
VALUE_OF_LIFE = 1000 * (np.log(1000) - 0.5) / (1 - 0.96 ** (1 / 52))


def test_a_comparison_is_stored_and_opens_again(tmp_path, no_figures):
    scenario = hidden(groups=TWO_GROUPS, frisch_elasticity=np.inf, step=2, **SMALL)
    policies = ["none", "0.3 + containment.old=0.6", "tiers:consumption:0:0.5,0.95:0"]
    result = experiments.compare(scenario, policies, agents=2000, runs=3, jobs=1, out=tmp_path)
    opened = experiments.load(tmp_path)
    assert opened["none"].solution.scenario == scenario
    pd.testing.assert_frame_equal(opened.differences, result.differences)
    assert opened.tables["compartments"].loc["E", "information class"] == "S, E, A"


@pytest.mark.parametrize(
    "command",
    [
        lambda x: experiments.solve(x),
        lambda x: experiments.run(x, agents=1000, runs=2, jobs=1),
        lambda x: experiments.sweep(x, {"risk_aversion": [1, 2]}, runs=0, jobs=1),
        pytest.param(
            lambda x: experiments.converge(x, sizes=[500, 2000], runs=3, jobs=1),
            marks=pytest.mark.slow,
        ),
        pytest.param(
            lambda x: experiments.sensitivity(
                x, {"risk_perception": "20%", "beta": "5%"}, draws=16, runs=0, jobs=1
            ),
            marks=pytest.mark.slow,
        ),
        pytest.param(
            lambda x: experiments.optimise(x, "constant", runs=0, jobs=1), marks=pytest.mark.slow
        ),
    ],
    ids=["solve", "run", "sweep", "converge", "sensitivity", "optimise"],
)
def test_every_report_shows_r0_and_the_value_of_a_life(command):
    table = command(hidden(**SMALL)).tables["economy"]
    assert table.iloc[0].tolist() == approx([2.328, VALUE_OF_LIFE])


@pytest.mark.slow
def test_a_search_weighs_a_levers_cost():
    def best(cost):
        keys = {"lever": "test", "ranges": {"rate": (0, 0.5)}, "runs": 0, "jobs": 1}
        return experiments.optimise("hidden-infection", "constant", test_cost=cost, **keys).policy

    def level(cost):
        return solve("hidden-infection", best(cost)).path["policy.test"].iloc[0]

    assert level(0) == approx(0.5, abs=0.01)
    assert level(1.5) < 0.05


@pytest.mark.slow
def test_targeted_containment_is_no_worse_than_one_path():
    scenario = hidden(groups=TWO_GROUPS, step=2, days=120, initial_share=0.01)
    none, optimal, targeted = (
        solve(scenario, x).summary["welfare"] for x in ("none", "optimal", "targeted")
    )
    assert none < optimal < targeted


def observed(truth, people):
    path = simulate(solve(truth), people, seed=3, engine="counts").iloc[:-1]
    return pd.DataFrame({"day": path.index, "onsets": (people * path["A_to_I"]).round().to_numpy()})


@pytest.mark.slow
def test_a_fit_finds_how_people_perceive_their_risk():
    keys = {"behaviour": "myopic", "population": 1_000_000, "days": 90}
    data = observed(hidden(risk_perception=0.5, perception_days=10, **keys), 1_000_000)
    priors = {
        "beta": "uniform:0.2,0.6",
        "risk_perception": "uniform:0,2",
        "perception_days": "uniform:0,30",
    }
    fit = experiments.fit(
        hidden(**keys), data, "onsets=A_to_I:cumulative=false", priors, noise="poisson", jobs=1
    )
    found = [getattr(fit.scenario, name) for name in priors]
    assert found == approx([0.4, 0.5, 10], rel=0.15)


@pytest.mark.slow
def test_the_particle_filter_prefers_the_true_model():
    keys = {"behaviour": "myopic", "perception_days": 5, "population": 20_000, **SMALL}
    keys |= {"step": 2, "days": 30}
    data = observed(hidden(**keys), 20_000)

    def log_likelihood(**changes):
        fit = experiments.fit(
            hidden(**keys | changes),
            data,
            "onsets=A_to_I:cumulative=false",
            noise="poisson",
            engine="counts",
            particles=50,
            jobs=1,
        )
        return fit.log_likelihood

    assert log_likelihood() > log_likelihood(risk_perception=0) + 10
