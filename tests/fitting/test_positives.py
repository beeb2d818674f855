"""Positives among those tested, delays in long series, and the preview of a fit."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import epiecon
from meanfield import InputError, load_scenario, solve
from meanfield.fitting.measurement import Series, delay_weights
from tests.fitting.test_surveillance import AGES, FILES

SIR = load_scenario("sir", population=10**5, initial_share=0.005, beta=0.3, days=70)
DAYS, TESTED = np.arange(0, 70, 7), np.array([400, 700, 500, 900, 1300, 1000, 1100, 800, 600, 450])


def survey(chances):
    positive = np.random.default_rng(1).binomial(TESTED, chances)
    return pd.DataFrame({"day": DAYS, "positive": positive, "n": TESTED})


def weekly_positivity(odds_ratio):
    new = -np.diff(solve(SIR).path.loc[[*DAYS, 70], "S"])
    return odds_ratio * new / (odds_ratio * new + 1 - new)


def score(scenario, data, observe, **arguments):
    return epiecon.fit(scenario, data, {"positive": observe}, jobs=1, **arguments).log_likelihood


def test_the_likelihood_of_a_survey_is_binomial_in_the_groups_own_prevalence():
    scenario = SIR.replace(groups=[AGES[0] | {"gamma": 0.05}, AGES[1]])
    chances = solve(scenario).path.loc[DAYS, "I[0-14]"].to_numpy() / 0.2
    data = survey(chances)
    expected = stats.binom.logpmf(data["positive"], TESTED, chances).sum()
    assert score(scenario, data, "I[0-14]:tested=n") == approx(expected, abs=0.01)


def test_new_cases_are_positive_by_their_odds_of_being_tested():
    data = survey(chances := weekly_positivity(8))
    expected = stats.binom.logpmf(data["positive"], TESTED, chances).sum()
    assert score(SIR, data, "cases:tested=n,odds_ratio=8") == approx(expected, abs=0.01)


@pytest.mark.slow
def test_a_fit_to_positives_recovers_the_truth_and_can_be_stored_and_compared(tmp_path):
    """Each of two checks at 3.5 sd alarms falsely once in 2,000. A wrong `gamma` fails them."""
    data, observe = survey(weekly_positivity(8)), {"positive": "cases:tested=n"}

    def errors(found):
        table = found.parameters.loc[["beta", "cases.odds_ratio"]]
        return ((table["mean"] - [0.3, 8]) / table["sd"]).abs().max()

    found = epiecon.fit(SIR, data, observe, ["beta"], hold_out=7, jobs=1, out=tmp_path / "fit")
    assert (
        errors(found) < 3.5 < errors(epiecon.fit(SIR, data, observe, ["beta"], gamma=0.15, jobs=1))
    )
    assert not found.misfits
    assert epiecon.load(tmp_path / "fit").predictions.equals(found.predictions)
    assert epiecon.compare(found, ["none", "0.2"], runs=0, days=90).figure("data").axes


@pytest.mark.slow
def test_the_filter_agrees_with_the_deterministic_likelihood_among_many_people():
    data, observe = survey(weekly_positivity(8)), "cases:tested=n,odds_ratio=8,delay=0.5"
    many = SIR.replace(population=10**8)
    filtered = score(many, data, observe, engine="counts:0.02", particles=2)
    assert filtered == approx(score(many, data, observe), abs=0.5)


@pytest.mark.parametrize(
    ("observe", "message"),
    [
        ("cases:noise=binomial", "go together"),
        ("cases:tested=n,noise=poisson", "go together"),
        ("cases:tested=n,reported=0.5", "`reported` does not apply"),
        ("cases:tested=positive", "another column"),
        ("I:tested=n,cumulative_tests=true", "`cumulative_tests` does not apply"),
        ("cases:odds_ratio=2", "`odds_ratio` does not apply"),
        ("cases:tested=n,scale=100", "is not possible"),
    ],
)
def test_what_does_not_go_with_tests_is_refused(observe, message):
    with pytest.raises(InputError, match=message):
        epiecon.preview(SIR, survey(weekly_positivity(8)), {"positive": observe})


def test_positives_and_tests_may_each_be_running_totals():
    dates = pd.date_range("2031-01-06", periods=5)
    new, tests = np.array([9, 4, 12, 7, 3]), np.array([90, 60, 110, 80, 50])
    columns = {"new": new, "cumulative": new.cumsum(), "cumulative tests": tests.cumsum()}
    data = pd.DataFrame({"date": dates, "swabs": tests.cumsum(), "n": tests, **columns})
    for positives, tested in [
        ("new", "cumulative tests"),
        ("cumulative", "cumulative tests"),
        ("cumulative", "n"),
        ("new", "swabs,cumulative_tests=true"),
    ]:
        read = epiecon.preview(SIR, data, {positives: f"cases:tested={tested}"}).observations
        assert (read["observed"].tolist(), read["tested"].tolist()) == ([*new[1:]], [*tests[1:]])
    with pytest.raises(InputError, match="cumulative_tests=true"):
        epiecon.preview(SIR, data, {"new": "cases:tested=swabs"})


def test_the_work_for_a_delay_does_not_grow_with_the_length_of_the_series():
    rows = 20_000
    times = tuple(np.arange(rows + 1.0))
    ones = (1.0,) * rows
    series = Series(
        "c",
        "c",
        "cases",
        True,
        True,
        "poisson",
        1,
        times[:-1],
        times[1:],
        ones,
        ones,
        rows,
        delay=5,
    )
    (weights,) = delay_weights(np.array([[5.0]]), rows)
    assert (len(weights), weights.sum()) == (62, approx(1, abs=1e-12))
    column = np.random.default_rng(0).random(rows)
    windows = series.windows({})
    assert max(len(own) for _, own in windows) == 62
    by_window = [column[first : first + len(own)] @ own for first, own in windows]
    assert series.expected(column[None], 1, {})[0] == approx(by_window)


def test_a_fit_first_says_what_it_read(capsys):
    arguments = "sir", FILES / "iso_weeks.tsv", {"Fallzahl": "cases:noise=poisson"}
    epiecon.fit(*arguments, jobs=1)
    line = "Fallzahl (as cases): 6 periods of 7 days, 2030-12-30 to 2031-02-09, 479 in all.\n"
    assert capsys.readouterr() == ("", line)
    epiecon.fit(*arguments, jobs=1, progress=False)
    assert capsys.readouterr() == ("", "")


def test_a_preview_shows_data_that_the_population_is_too_small_for():
    arguments = "sir", FILES / "season.csv", {"VISITS": "cases"}
    assert "Set `population`" in repr(epiecon.preview(*arguments))
    with pytest.raises(InputError, match="Set `population`"):
        epiecon.fit(*arguments)


def test_a_preview_draws_the_data_and_leaves_the_fits_folder_alone(cli, tmp_path):
    file, out = FILES / "line_list.csv", tmp_path / "study"
    shown = cli(
        f"fit sir {file} --observe onset=cases --estimate beta --preview --json --out {out}"
    )
    assert json.loads(shown.stdout)["observations"]["cases"]["observed"] == [1, 0, 2, 3, 0, 1]
    (folder,) = tmp_path.glob("study*")
    assert folder != out
    assert (folder / "figures/data.png").exists()
