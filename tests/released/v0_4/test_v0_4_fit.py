"""Fits. The chains are short, so nothing here asks a fit to converge."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import epiecon

pytestmark = pytest.mark.slow
TOWN = {"population": 20_000, "initial_share": 0.005, "days": 30, "record_every": 1}
STATUSES = {"converged", "not converged"}


def reports(policy="none", **keys):
    """The expected daily counts of an SIR with beta = 0.3, of which half are reported."""
    path = epiecon.solve("sir", policy, **TOWN | {"beta": 0.3} | keys).solution.path
    people = TOWN["population"]
    return pd.DataFrame(
        {
            "date": pd.date_range("2030-03-04", periods=30),
            "new_cases": np.round(-0.5 * people * np.diff(path["S"])).astype(int),
            "ill": np.round(people * path["I"].to_numpy()[:-1]).astype(int),
        }
    )


@pytest.fixture(scope="module")
def fitted():
    return epiecon.fit(
        "sir",
        reports("pulse:12,10,0.4"),
        observe={"new_cases": "cases:reported=0.5"},
        estimate={"beta": "uniform:0.1,0.8", "policy.strength": None},
        noise="poisson",
        policy="pulse:12,10,0.8",
        hold_out=4,
        steps=60,
        seed=1,
        jobs=1,
        **TOWN,
    )


def test_a_fit_finds_the_values_that_made_the_data(fitted):
    assert fitted.status in STATUSES
    parameters = fitted.parameters
    columns = "best mean sd median low high r_hat effective_size prior_share"
    assert set(columns.split()) <= set(parameters)
    assert parameters["best"].to_dict() == approx({"beta": 0.3, "policy.strength": 0.5}, rel=0.03)
    assert {"beta", "policy.strength"} <= set(fitted.draws)
    assert fitted.scenario.beta == approx(parameters.loc["beta", "best"])
    assert fitted.solution.path["containment"].max() == approx(0.4, rel=0.03)
    assert fitted.log_likelihood < 0
    assert not fitted.log_likelihood_error  # the deterministic model has no Monte Carlo error
    assert all(isinstance(misfit, str) for misfit in fitted.misfits)


def test_a_fit_predicts_the_held_out_data(fitted):
    predictions = fitted.predictions.loc["cases"]
    columns = "start end observed fitted mean median lower upper low high residual crps"
    assert set(columns.split()) <= set(predictions)
    assert list(predictions["fitted"]) == [True] * 26 + [False] * 4
    assert (predictions["low"] <= predictions["high"]).all()
    assert list(fitted.held_out.index) == ["cases"]
    for name in ("fit", "priors", "residuals", "curves"):
        assert fitted.figure(name).axes


def test_a_fit_is_a_scenario(fitted):
    assert epiecon.load_scenario(fitted).beta == approx(fitted.scenario.beta)
    result = epiecon.compare(fitted, ["none", "fitted"], runs=3, engine="counts", jobs=1)
    assert len(result["fitted"].draws) == 3
    assert list(result["fitted"].draws["beta"]) == list(result["none"].draws["beta"])
    assert result.differences.loc[("fitted", "ever_infected"), "mean"] < 0
    assert {"wins", "regret"} <= set(result.ranking)
    assert "doubt_share" in result.spread


def test_a_parameter_may_change_and_the_measurement_may_be_estimated():
    result = epiecon.fit(
        "sir",
        reports(beta="0:0.3,15:0.2"),
        {"new_cases": {"series": "cases", "noise": "poisson"}, "ill": "I:noise=normal,sd=20"},
        ["beta", "cases.reported"],
        changing={"beta": "at:15"},
        steps=50,
        jobs=1,
        **TOWN | {"beta": 0.25},
    )
    expected = {"beta": 0.3, "beta@15": 0.2, "cases.reported": 0.5}
    assert result.parameters["best"].to_dict() == approx(expected, rel=0.03)
    assert result.figure("changes").axes


def test_rows_are_chosen_and_running_totals_are_read(tmp_path):
    here = reports().assign(place="here", total=lambda table: table["new_cases"].cumsum())
    pd.concat([here, here.assign(place="there", total=0)]).to_csv(tmp_path / "d.csv", index=False)
    result = epiecon.fit(
        "sir",
        tmp_path / "d.csv",
        {
            "total": "cases:cumulative=true,reported=0.5,delay=1,dispersion=0.1",
            "ill": "I:fit=false",
        },
        where={"place": "here"},
        since="2030-03-09",
        until="2030-03-28",
        noise="negbin",
        start_date="2030-03-04",
        **TOWN | {"beta": 0.3},
    )
    assert result.status == "nothing estimated"
    assert list(result.predictions.loc["cases", "observed"]) == list(here["new_cases"][5:25])
    assert "I" in result.to_json()["not_fitted"]


def test_sir_macro_is_fitted_to_a_group_and_an_index():
    keys = {"weeks": 80, "initial_share": 0.01, "population": 10**6, "transmission": 0.6}
    keys |= {"kappa": 0}
    path = epiecon.solve("us-groups", **keys).solution.path.iloc[:20]
    data = pd.DataFrame(
        {
            "week": range(20),
            "new_deaths": np.round(10**6 * path["deaths[old]"].to_numpy()).astype(int),
            "spending": path["consumption"].to_numpy(),
        }
    )
    observe = {"new_deaths": "deaths[old]:noise=poisson", "spending": "consumption:sd=0.01"}
    right, wrong = (
        epiecon.fit("us-groups", data, observe, **keys | {"transmission": value}).log_likelihood
        for value in (0.6, 0.7)
    )
    assert right > wrong + 10


def test_the_particle_filter_scores_eyam():
    """By the master equation, the first half month has a log-likelihood of -5.907.

    About 16 of the particles meet the data, so one filter's standard deviation is 0.25. The
    result is a mean of several filters, and false alarms are rarer than one in a million.
    """
    village = {"population": 261, "initial_share": 7 / 261, "record_every": 0.5, "days": 1}
    result = epiecon.fit(
        "sir",
        "eyam",
        {"susceptible": "S", "infected": "I"},
        until=0.5,
        noise="exact",
        engine="counts",
        particles=6000,
        jobs=1,
        beta=5.0965,
        gamma=3.2038,
        **village,
    )
    assert result.log_likelihood == approx(-5.907, abs=1)
    assert result.log_likelihood_error > 0
    assert result.to_json()["particles"] == 6000


def test_the_particle_filter_takes_binomial_steps():
    right, wrong = (
        epiecon.fit(
            "sir",
            reports().head(12),
            {"new_cases": "cases:reported=0.5,dispersion=0.05"},
            engine="counts:0.25",
            particles=50,
            jobs=1,
            **TOWN | {"beta": beta, "days": 12},
        ).log_likelihood
        for beta in (0.3, 0.1)
    )
    assert right > wrong + 10
