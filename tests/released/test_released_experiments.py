from pathlib import Path

import pytest
from pytest import approx

from experiments import (
    calibrate,
    compare,
    converge,
    list_scenarios,
    load,
    report,
    reproduce,
    run,
    solve,
    sweep,
)
from meanfield import load_scenario

HERE = Path(__file__).parent
SHORT = {"days": 10, "record_every": 1, "initial_share": 0.1}
SMALL = {"runs": 3, "engine": "mesa", "seed": 1, "jobs": 1, "progress": False, **SHORT}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_solve():
    result = solve(scenario=load_scenario("sir"), policy="0.5", **SHORT)
    assert result.solution is result["0.5"].solution is result.ensembles["0.5"].solution
    assert result.to_json()["summary"] == result.solution.summary
    assert result.tables["summary"].loc["peak_infected", "value"] > 0.1
    assert result.figure("curves").axes
    assert any("horizon" in note for note in result.notes)
    assert result.folder is None
    assert not list(Path().iterdir())


def test_run_and_its_ensemble():
    ensemble = run("sir", "0.2", agents=100, **SMALL).ensemble
    assert (ensemble.label, ensemble.agents, ensemble.runs) == ("0.2", 100, 3)
    assert ensemble.extinct_runs == ensemble.summaries["extinct"].sum()
    assert ensemble.solution.scenario.initial_share == 0.1
    assert ensemble.paths.index.names == ["run", "time"]
    assert ensemble.column("I").shape == ensemble.column(name="S").shape == (3, 11)
    assert ensemble.paths.loc[2]["I"].tolist() == ensemble.column("I")[2].tolist()
    band = ensemble.band("I")
    assert band["mean"].tolist() == approx(ensemble.column("I").mean(axis=0).tolist())
    assert (band["low"] <= band["high"]).all()
    row = ensemble.statistics().loc["peak_infected"]
    assert row["mean"] == approx(ensemble.summaries["peak_infected"].mean())
    assert {"meanfield", "mean", "sd", "low", "high"} <= {*ensemble.statistics(outbreaks_only=True)}


def test_compare():
    result = compare("sir", policies={"free": "none", "shut": 1.0}, agents=100, **SMALL)
    assert list(result.ensembles) == ["free", "shut"]
    assert result["shut"].summaries["ever_infected"].tolist() == approx([0.1] * 3)
    row = result.differences.loc["shut", "ever_infected"]
    assert row["mean"] == approx(0.1 - result["free"].summaries["ever_infected"].mean())
    assert row["people"] == approx(601 * row["mean"])
    assert {"low", "high", "relative", "same_sign"} <= {*row.index}
    assert list(compare("sir", ["none", "0.5"], agents=50, **SMALL).ensembles) == ["none", "0.5"]


def test_sweep():
    vary = {"beta": [0.2, 0.4], "policy": ["none", "0.5"]}
    peaks = sweep("sir", vary, runs=0, **SHORT).points.xs("peak_infected", level="quantity")
    assert peaks.loc[(0.4, "0.5"), "meanfield"] == approx(peaks.loc[(0.2, "none"), "meanfield"])
    points = sweep(scenario="sir", vary={"agents": [50, 100]}, policy="0.5", **SMALL).points
    assert points.loc[(50, "ever_infected"), "mean"] >= 0.1


def test_converge():
    result = converge("sir", "0.2", sizes=[50, 100], limit="mixed", accuracy=0.1, **SMALL)
    assert result.converged in (True, False)
    assert result.verdict.converged == result.converged
    assert list(result.verdict.sizes) == [50, 100]


def test_list_scenarios():
    assert {"us", "sir", "seirs-solow"} <= {*list_scenarios().index}
    assert list_scenarios(scenario="sir").loc["gamma", "value"] == 0.1


@pytest.mark.slow
def test_load_and_report():
    made = run(HERE / "declared.toml", agents=100, runs=2, jobs=1, engine="mesa", out="here")
    assert Path(made.folder) == Path("here")
    assert load(folder="here").ensemble.paths.equals(made.ensemble.paths)
    assert report("here", out="there").to_json() == made.to_json()
    assert Path("there/report.html").exists()


@pytest.mark.slow
def test_calibrate():
    result = calibrate(regions=HERE / "regions.csv", out="made")
    assert result.scenarios["SP"].population == 45_919_049
    assert result.table.loc["SP", "kappa"] == result.scenarios["SP"].kappa
    assert load_scenario(result.files["SP"]).kappa == result.scenarios["SP"].kappa
    assert result.to_json()["notes"] == result.notes


@pytest.mark.slow
def test_reproduce():
    result = reproduce(study="roraima", full=False, regions=None, federal=None, jobs=1)
    assert len(result.checks) > 0
    assert len(result.contests) == 0
    assert not result.failed
