"""Other policies under a fit: the policy `fitted`, and the period of the data."""

import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import epiecon
from epiecon import InputError, load_scenario
from meanfield import solve

GROUPS = [{"name": "young", "share": 0.7}, {"name": "old", "share": 0.3}]
TOWN = load_scenario(
    "sir", population=100_000, initial_share=0.001, beta=0.3, days=200, record_every=1
).replace(start_date="2030-01-01", groups=GROUPS)
STEPS = "15:{},40:0"


def fitted(**options):
    cases = -100_000 * solve(TOWN, STEPS.format(0.6)).path["S"].diff().to_numpy()[1:41]
    counts = np.random.default_rng(0).poisson(cases)
    data = pd.DataFrame({"date": pd.date_range("2030-01-01", periods=40), "new": counts})
    policy = STEPS.format(0.5)
    return epiecon.fit(TOWN, data, "new=cases", noise="poisson", policy=policy, jobs=1, **options)


@pytest.fixture(scope="module")
def fit():
    return fitted(estimate=["beta", "policy.strength"])


@pytest.mark.parametrize(
    ("policy", "in_full"),
    [
        ("fitted", "15:{full},40:0"),
        ("fitted:scale=0.5", "15:{half},40:0"),
        ("fitted:shift=-5", "10:{full},35:0"),
        ("fitted:scale=0.5,shift=-20", "0:{half},20:0"),
        ("fitted:shift=5 + isolate=0.2", "20:{full},45:0 + isolate=0.2"),
        ("0.1 + containment.old=fitted", "0.1 + containment.old=15:{full},40:0"),
        ("fitted then 0.2 from 30", "15:{full},30:0.2"),
    ],
)
def test_the_fitted_policy_keeps_its_posterior_when_it_is_changed(fit, policy, in_full):
    ensemble = epiecon.run(fit, policy, runs=0, draws=3, jobs=1).ensemble
    best = fit.parameters.loc["policy.strength", "best"]
    assert ensemble.draws["policy.strength"].nunique() == 3
    for run, (beta, strength) in enumerate(ensemble.draws[["beta", "policy.strength"]].values):
        level = 0.5 * best * strength
        expected = solve(TOWN, in_full.format(full=level, half=level / 2), beta=beta).path
        assert np.allclose(ensemble.paths.loc[run, "I[old]"], expected["I[old]"], atol=1e-7)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("0.5*fitted", "Write fitted, or fitted:scale=0.5"),
        ("fitted:later=2", "cannot be read"),
        ("fitted:scale=-1", "0 or more"),
        ("fitted:scale=3", "too high.*a scale of at most 1.6"),
        ("isolate=fitted", "does not use it"),
    ],
)
def test_a_bad_change_is_explained(fit, policy, message):
    with pytest.raises(InputError, match=message):
        epiecon.solve(fit, policy)


def test_a_fit_opens_with_how_well_it_fits(fit):
    assert fit.answer.startswith("No test finds a misfit")
    assert fitted().answer.startswith("The model does not fit the data well")


@pytest.mark.slow
def test_a_comparison_leads_with_the_period_of_the_data(fit, tmp_path):
    result = epiecon.compare(fit, ["none", "fitted"], runs=0, draws=10, jobs=1, out=tmp_path)
    spared = (result["fitted"].paths["S"] - result["none"].paths["S"]).xs(40, level="time")
    row = result.data_period.differences.loc["fitted", "ever_infected"]
    assert row["mean"] == approx(-spared.mean())
    assert "up to 2030-02-09" in result.answer
    assert "leaves out nothing that changed transmission" in result.answer
    notes = " ".join(result.document.key_notes)
    assert "only a delay" in notes
    assert "are extrapolation" in notes
    assert [part.name for part in result.document.parts][:2] == [
        "data",
        "fitted-minus-none-data-period",
    ]
    axes = result.figure("data").axes[0]
    assert [text.get_text() for text in axes.texts] == ["Extrapolation"]
    observed = fit.predictions["observed"].dropna().tolist()
    assert any(list(line.get_ydata()) == observed for line in axes.lines)
    assert epiecon.load(tmp_path).answer == result.answer
    assert result.to_json()["data_period"]["until"] == 40


def test_a_question_about_the_future_is_answered_for_the_future(fit):
    policies = ["fitted", "fitted then 0.5 from 50"]
    result = epiecon.compare(fit, policies, runs=0, draws=2, jobs=1)
    assert re.search("does better than the fitted policy: up to 2030-07-19", result.answer)
    for each in result, epiecon.solve(fit), epiecon.sweep(fit, {"gamma": [0.1]}, runs=0):
        assert "Later results are extrapolation" in " ".join(each.document.key_notes)


def test_a_shift_that_cuts_the_policy_says_so(fit):
    assert "start 5 days before time 0" in " ".join(epiecon.solve(fit, "fitted:shift=-20").warnings)
    assert "cut off" not in " ".join(epiecon.solve(fit, "fitted:shift=-15").warnings)


@pytest.mark.slow
def test_steps_in_transmission_that_can_stand_in_for_the_policy_are_named():
    fit = fitted(estimate=["beta"], changing={"beta": "at:15"})
    result = epiecon.compare(fit, ["none", "fitted"], runs=0, draws=5, jobs=1)
    for answer in fit.answer, result.answer:
        assert "cannot tell the policy from the changes in `beta`" in answer
    assert result.answer.startswith("The data do not show what the policy did")
    assert "The data do not show" in result.data_period.latex("fitted-minus-none")
