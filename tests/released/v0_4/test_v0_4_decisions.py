"""Uncertain parameters, sensitivity analysis and the search for a policy."""

import math

import pytest
from pytest import approx

import epiecon

pytestmark = pytest.mark.slow
SIR = {"initial_share": 0.01, "population": 10**5, "days": 80, "record_every": 2, "jobs": 1}
MACRO = {"weeks": 12, "initial_share": 0.05, "transmission": 0.6, "kappa": 0.9, "jobs": 1}
PULSES = {"early": "pulse:0,20,0.6", "late": "pulse:20,20,0.6"}
STATUSES = {"converged", "not converged"}


def peak(beta, gamma=0.1, first=0.01):
    """The peak prevalence of the SIR model, in closed form."""
    return 1 - gamma / beta * (1 + math.log((1 - first) * beta / gamma))


def test_runs_draw_from_every_kind_of_prior():
    priors = {
        "beta": "uniform:0.2,0.4",
        "gamma": "normal:0.1,0.01",
        "share_work": "lognormal:0.1,0.1",
        "initial.R": "exponential:100",
        "policy.strength": "10%",
    }
    result = epiecon.run("sir", "0.2", uncertain=priors, runs=4, engine="counts", **SIR)
    draws = result.ensemble.draws
    assert set(priors) <= set(draws)
    assert draws["beta"].between(0.2, 0.4).all()
    assert draws["beta"].nunique() == 4
    assert {"sd", "doubt_sd", "chance_sd", "doubt_share", "low", "high"} <= set(result.spread)


def test_policies_share_their_draws_and_are_ranked():
    policies = {"none": "none", "strict": "0.9"}
    uncertain = {"beta": "uniform:0.25,0.35"}
    result = epiecon.compare("sir", policies, uncertain=uncertain, runs=4, agents=2000, **SIR)
    assert list(result["none"].draws["beta"]) == list(result["strict"].draws["beta"])
    ranking = result.ranking.loc["ever_infected"]
    columns = "wins wins_low wins_high regret regret_low regret_high worst_regret"
    assert {*columns.split(), "curve_wins", "curve_regret"} <= set(ranking)
    assert ranking["wins"].to_dict() == {"none": 0, "strict": 1}
    assert ranking.loc["strict", "regret"] == 0 < ranking.loc["none", "regret"]
    assert result.spread.loc[("strict minus none", "ever_infected"), "sd"] > 0
    assert result.figure("draws").axes


@pytest.mark.parametrize(("planner", "plans"), [("blind", 1), ("informed", 2)])
def test_only_an_informed_planner_plans_for_each_draw(planner, plans):
    options = {"uncertain": {"transmission": "10%"}, "planner": planner, "runs": 2}
    result = epiecon.run("us", "optimal", engine="counts", agents=10_000, **options, **MACRO)
    assert len(set(result.ensemble.column("containment")[:, 0].round(9))) == plans


def test_sensitivity_finds_the_parameter_that_matters():
    """In a well-mixed SIR model, the share of transmission at work changes nothing."""
    uncertain = {"beta": "uniform:0.2,0.7", "share_work": "uniform:0.1,0.2"}
    keys = SIR | {"days": 10}
    result = epiecon.sensitivity("sir", uncertain, outcomes=["ever_infected"], draws=16, **keys)
    indices = result.indices.loc[("none", "ever_infected")]
    columns = "first first_low first_high total total_low total_high"
    assert set(columns.split()) <= set(indices)
    assert indices.loc["share_work", "total"] < 0.001 < indices.loc["beta", "total"]


def test_sensitivity_finds_where_two_policies_break_even():
    keys = SIR | {"record_every": 4}
    uncertain = {"beta": "uniform:0.2,0.7"}
    result = epiecon.sensitivity("sir", uncertain, PULSES, outcomes=["peak_infected"], **keys)
    assert {"value", "change", "beyond", "higher_above"} <= set(result.break_even)
    beta = result.break_even["value"].iloc[0]
    early, late = (
        epiecon.solve("sir", policy, beta=beta, **keys).solution.summary["peak_infected"]
        for policy in PULSES.values()
    )
    assert early == approx(late, rel=0.01)


def test_the_least_constant_within_a_limit():
    goal = {"minimise": "effort", "require": ["peak_infected <= 15%"]}
    result = epiecon.optimise("sir", "constant", runs=0, beta=0.4, **goal, **SIR)
    assert result.status == "converged"
    assert peak(0.4 * (1 - float(result.policy))) == approx(0.15, rel=0.01)
    assert result.summary["peak_infected"] == approx(0.15, rel=0.01)
    assert result.numbers.loc["rate", "value"] == approx(float(result.policy))
    assert {"none", "found"} <= set(result.scores.index)
    assert {"score", "gain"} <= set(result.scores)
    assert {"met", "clearly_met", "clearly_broken"} <= set(result.limits)
    assert {"effort", "ever_infected"} <= set(result.frontier)
    assert len(result.tried) > 5
    assert result.figure("frontier").axes


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("pulse", {"ranges": {"start": 0, "length": (2, 10), "rate": 0.1}, "budget": 15}),
        ("trigger", {"ranges": {"on": 0.02, "off": 0.01, "rate": (0, 0.5)}, "budget": 15}),
        ("knots", {"ranges": {"start": 0, "length": 11}, "knots": 2, "budget": 30}),
    ],
)
def test_each_family_gives_a_policy_that_can_be_solved(family, options):
    result = epiecon.optimise("us", family, runs=0, **options, **MACRO)
    assert result.status in STATUSES
    assert result.policy.startswith(f"{family}:")
    again = epiecon.solve("us", result.policy, **MACRO).solution
    assert again.summary["welfare"] == approx(result.summary["welfare"], abs=1e-6)
    assert 0 < result.scores.loc["found", "of_optimum"] <= 1.001
    assert {"deaths", "lost_consumption"} <= set(result.frontier)


def test_another_intervention_is_searched_on_agents():
    """Closing the community costs nothing here, so the best level is a high one."""
    result = epiecon.optimise(
        "sir",
        "constant",
        lever="close.community",
        beside="0.1",
        maximise="1 - ever_infected",
        require="peak_infected <= 90% in 50%",
        samples=2,
        budget=15,
        runs=3,
        engine="counts:1",
        seed=3,
        beta=0.3,
        **SIR,
    )
    assert "close.community=" in result.policy
    value, low, high = result.numbers.loc["rate", ["value", "low", "high"]]
    assert low <= value <= high
    assert value > 0.5
    assert result.scores.loc["found", "gain"] > 0
    assert {"low", "high"} <= set(result.scores)


def test_a_sweep_of_policies_has_differences():
    vary = {"beta": [0.3, 0.4], "policy": ["none", "0.9"]}
    result = epiecon.sweep("sir", vary, runs=2, agents=2000, engine="counts", **SIR)
    assert len(result.points.xs("ever_infected", level="quantity")) == 4
    means = result.differences.xs("ever_infected", level="quantity")["mean"]
    assert len(means) == 2
    assert (means < 0).all()
