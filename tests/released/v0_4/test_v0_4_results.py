"""The names of `epiecon`, and what every result offers: ensembles, figures and LaTeX."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx

import abm
import epiecon
import experiments
import meanfield

pytestmark = pytest.mark.slow
NAMES = {
    experiments: "solve run compare converge sweep sensitivity optimise fit reproduce load report "
    "calibrate list_scenarios",
    meanfield: "load_scenario Scenario Solution Schedule Trigger merge_groups predicted_sd "
    "extinction_chance household_limit declare Transition Infection InputError SolverError "
    "ResultWarning",
    abm: "simulate MacroModel CompartmentModel Person Resident Government Household Workplace Shop",
}
SIR = {"beta": 0.3, "initial_share": 0.05, "days": 20, "record_every": 1, "population": 10_000}


@pytest.fixture(scope="module")
def comparison():
    options = {"agents": 1000, "runs": 4, "seed": 2, "jobs": 1, "progress": False}
    return epiecon.compare("sir", ["none", "0.3"], **options, **SIR)


def test_epiecon_gives_the_names_of_all_three_packages():
    for package, names in NAMES.items():
        for name in names.split():
            assert getattr(epiecon, name) is getattr(package, name)
            assert name in epiecon.__all__
    assert epiecon.Resident is epiecon.Person


def test_a_bare_solution():
    scenario = epiecon.load_scenario("sir", **SIR).replace(gamma=0.2)
    assert (scenario.gamma, scenario.to_keys()["gamma"]) == (0.2, 0.2)
    solution = meanfield.solve(scenario, "0.1")
    assert isinstance(solution, epiecon.Solution)
    for name in ("path", "summary", "groups", "policy", "status", "residual", "details"):
        assert hasattr(solution, name)
    assert solution.scenario.gamma == 0.2
    assert epiecon.solve(scenario, solution.policy).solution.summary == approx(solution.summary)


def test_a_warning_is_raised_and_kept():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = epiecon.solve("sir", "pulse:500,10,0.5", **SIR)  # it begins after the horizon
    assert result.warnings
    assert any(issubclass(each.category, epiecon.ResultWarning) for each in caught)
    assert result.folder is None


def test_theory_beside_the_deterministic_model():
    solution = meanfield.solve("sir", **SIR)
    few, many = (epiecon.predicted_sd(solution, agents, start=0)["I"] for agents in (10**3, 10**5))
    assert few.iloc[-1] == approx(10 * many.iloc[-1], rel=0.01)
    from_one_case = meanfield.solve("sir", beta=0.3, population=10**6, initial_share=1e-6, days=300)
    assert epiecon.extinction_chance(from_one_case, 1) == approx(1 / 3, abs=0.01)
    limit = epiecon.solve("sir", limit="households", **SIR).solution
    assert limit.summary["ever_infected"] < solution.summary["ever_infected"]
    in_homes = epiecon.household_limit(meanfield.solve("sir", mixing="households", **SIR))
    assert in_homes.summary["ever_infected"] == approx(limit.summary["ever_infected"], rel=1e-3)


def test_an_ensemble(comparison):
    assert list(comparison.ensembles) == ["none", "0.3"]
    ensemble = comparison["0.3"]
    assert (ensemble.label, ensemble.agents, ensemble.runs) == ("0.3", 1000, 4)
    assert (ensemble.extinct_runs, ensemble.handover_time) == (0, 0)
    assert ensemble.limit.summary == approx(ensemble.solution.summary)
    assert list(ensemble.paths.index.names) == ["run", "time"]
    assert {"S", "I", "R", "prevalence", "containment", "I_to_R"} <= set(ensemble.paths)
    assert not ensemble.summaries["extinct"].any()
    assert np.allclose(ensemble.band("I")["mean"], ensemble.column("I").mean(axis=0))
    statistics = ensemble.statistics(outbreaks_only=True).loc["ever_infected"]
    assert statistics["mean"] == approx(ensemble.summaries["ever_infected"].mean())
    difference = comparison.differences.loc["0.3", "ever_infected"]
    baseline = comparison["none"].summaries["ever_infected"].mean()
    assert difference["mean"] == approx(statistics["mean"] - baseline)
    assert difference["people"] == approx(10_000 * difference["mean"])
    assert "wins" in comparison.ranking
    assert json.loads(json.dumps(comparison.to_json()))["baseline"] == "none"
    assert all(isinstance(note, str) for note in comparison.notes)


@pytest.mark.parametrize("name", ["curves", "differences", "outcomes", "runs", "channels"])
def test_a_whole_figure(comparison, name):
    figure = comparison.figure(name, size=(6.5, 4))
    assert isinstance(figure, Figure)
    assert list(figure.get_size_inches()) == approx([6.5, 4])


def test_one_panel(comparison, tmp_path):
    comparison.figure("curves", panel="I", size=(3, 2)).savefig(tmp_path / "panel.pdf")
    assert (tmp_path / "panel.pdf").stat().st_size > 0
    left, right = Figure().subplots(1, 2)
    comparison.figure("curves", panel="I", ax=left)
    comparison.figure("runs", panel="0.3", ax=right)
    assert left.has_data()
    assert right.has_data()
    for name, panel in (("no such figure", None), ("curves", "no such panel")):
        with pytest.raises(epiecon.InputError):
            comparison.figure(name, panel=panel)


def test_tables_as_latex(comparison):
    assert all(isinstance(table, pd.DataFrame) for table in comparison.tables.values())
    for name in [*comparison.tables, "differences-2"]:
        assert r"\begin{tabular}" in comparison.latex(name)
    with pytest.raises(epiecon.InputError):
        comparison.latex("no such table")
    regions = epiecon.calibrate("example")
    assert r"\begin{tabular}" in regions.latex(next(iter(regions.tables)))
