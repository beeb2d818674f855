"""`until` counts outcomes up to a time, and leaves the model as it is."""

import pandas as pd
import pytest
from pytest import approx

import epiecon
from epiecon import InputError, Transition, declare

SMALL = {"agents": 5000, "runs": 3, "weeks": 60, "jobs": 1, "initial_share": 0.01}


def test_people_still_look_ahead_to_the_horizon():
    part, whole = (epiecon.solve("us", "40:1", until=until).solution for until in (30, None))
    assert part.path.equals(whole.path)
    assert part.summary["deaths"] == whole.path.loc[30, "D"]
    assert part.summary["welfare"] == whole.summary["welfare"]
    assert part.summary["peak_containment"] == 0
    shorter = epiecon.solve("us", "40:1", weeks=30).solution
    assert shorter.summary["deaths"] != approx(part.summary["deaths"], rel=1e-3)


def test_runs_groups_and_costs_are_counted_up_to_that_time():
    result = epiecon.compare("us-groups", ["none", 0.5], until=20, **SMALL)
    none, taxed = (result[each].paths.query("time <= 20") for each in ("none", "0.5"))
    change = (taxed - none).groupby("time").mean()
    assert result.differences.loc[("0.5", "deaths"), "mean"] == approx(change.loc[20, "D"])
    of_old = result.group_differences.loc[("0.5", "old", "deaths"), "mean"]
    assert of_old == approx(change.loc[20, "D[old]"] / 0.15)
    lost = result.costs.loc[("0.5", "(all)"), "lost_consumption"]
    assert lost == approx(-change.loc[:19, "consumption"].sum() / 52)
    assert "up to week 20" in result.answer
    assert "if only deaths count" in result.answer
    assert "covers the whole horizon: welfare" in result.document.tables["0-5-minus-none"].caption


def test_a_sweep_counts_each_point_up_to_that_time():
    result = epiecon.sweep("sir", {"beta": [0.3, 0.5]}, until=10, runs=0)
    expected = [1 - each.solution.path.loc[10, "S"] for each in result.ensembles.values()]
    found = [each["meanfield"]["ever_infected"] for each in result.to_json()["points"]]
    assert found == approx(expected)


def test_a_date_counts_to_its_end_and_a_part_of_a_step_is_named(cli):
    def solved(date):
        return cli(f"solve us --set start_date=2020-03-01 --until {date} --json").json

    saturday, sunday = solved("2020-03-14"), solved("2020-03-15")
    assert saturday["until"] == sunday["until"] == 2
    assert "up to 2020-03-14" in sunday["answer"]
    assert "has not peaked" in sunday["answer"]
    assert "inside a step" in " ".join(sunday["notes"])
    assert "inside a step" not in " ".join(saturday["notes"])


def test_another_period_needs_no_new_runs(tmp_path, no_figures):
    epiecon.run("us", until=20, out=tmp_path, **SMALL)
    stored = {each: each.stat().st_mtime_ns for each in tmp_path.rglob("runs-*")}
    later = epiecon.run("us", until=30, out=tmp_path, **SMALL)
    assert stored == {each: each.stat().st_mtime_ns for each in tmp_path.rglob("runs-*")}
    deaths = later.ensemble.paths["D"].xs(30, level="time")
    assert later.ensemble.summaries["deaths"].tolist() == deaths.tolist()
    pd.testing.assert_frame_equal(
        epiecon.load(tmp_path).ensemble.summaries, later.ensemble.summaries
    )


@pytest.mark.parametrize(
    ("until", "message"),
    [(251, "past the horizon"), (0.5, "first step"), ("2020-05-01", "no `start_date`")],
)
def test_a_period_that_the_scenario_lacks_is_refused(until, message):
    with pytest.raises(InputError, match=message):
        epiecon.compare("us", until=until)


def test_a_users_own_parameter_named_until_keeps_working():
    flows = [epiecon.Infection("S", "I", "0.3", by="I"), Transition("I", "R", "1 / until")]
    model = declare("own", compartments=["S", "I", "R"], transitions=flows, parameters={"until": 5})
    assert epiecon.solve(model, until=10).solution.details["r0"] == approx(3)
    as_option = epiecon.solve(model, until="10")
    assert as_option.solution.details["r0"] == approx(1.5)
    assert as_option.to_json()["until"] == 10
