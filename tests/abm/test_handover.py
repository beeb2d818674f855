"""Agents who take over from the curve, because they are too few for the first cases."""

import warnings

import numpy as np
import pytest
from pytest import approx

from abm import CompartmentModel, MacroModel, simulate
from abm.engines import model_class
from experiments import compare, load, run, sweep
from meanfield import (
    Infection,
    InputError,
    ResultWarning,
    Transition,
    declare,
    load_scenario,
    predicted_sd,
    solve,
)
from meanfield.theory.handover import handover_of
from meanfield.theory.limits import limit_of
from tests.support import mean_is, same_distributions, sir, summaries

LOCKDOWN = "pulse:30,26,0.8"
ENGINES = ["fast", "mesa"]
RARE = {"initial_share": 1e-6, "min_initial_cases": 20, "population": 10**7}


def test_it_comes_at_twenty_infected_or_a_fifth_of_the_peak():
    solution = solve("roraima")
    heads = solution.path["I"]
    assert handover_of(solution, 631_181) is None
    assert handover_of(solution, 5000).time == (heads >= 20 / 5000).idxmax() > 0
    assert handover_of(solution, 500).time == (heads >= heads.max() / 5).idxmax()
    assert handover_of(solve("roraima", initial_share=0.001), 5000) is None
    assert handover_of(solve("sir"), 601) is None


def test_the_exposed_count_as_infected():
    solution = solve("seir-icu")
    assert handover_of(solution, 10**4).time == (solution.path.eval("E + I") >= 0.002).idxmax()


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("name", "keys"),
    [("roraima", {"weeks": 50}), ("seir-icu", {"days": 110}), ("seirs-solow", {"days": 120})],
)
def test_runs_are_the_curve_until_then_and_whole_agents_after(engine, name, keys):
    solution = solve(name, "0.1", **keys)
    row, path = handover_of(solution, 1000).row, simulate(solution, 1000, engine=engine)
    assert 0 < row < len(path) - 5
    assert path.index.equals(solution.path.index)
    assert path["I"].iloc[:row].equals(solution.path["I"].iloc[:row])
    curve = solution.path[path.columns].to_numpy()
    assert path.to_numpy()[: row - 1] == approx(curve[: row - 1])  # the next step ends on agents
    heads = 1000 * path[["S", "I", "R"]].to_numpy()[row:]
    assert heads == approx(heads.round())
    assert heads[0] == approx(1000 * solution.path[["S", "I", "R"]].to_numpy()[row], abs=1)
    assert not path["I"].iloc[row + 1 :].equals(solution.path["I"].iloc[row + 1 :])


@pytest.mark.slow
def test_the_start_is_the_curve_on_average():
    """False alarms: 0.1%. The nearest whole number fails."""
    solution = solve("roraima", weeks=60)
    handover = handover_of(solution, 300)
    starts = [MacroModel(solution, 300, run=k).path()["I"].iloc[-1] * 300 for k in range(150)]
    assert mean_is(starts, handover.infected)
    assert not mean_is(starts, round(handover.infected))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "agents"),
    [("roraima", 5000), pytest.param("ce", 50_000, marks=pytest.mark.validation)],
)
def test_a_dated_lockdown_averts_what_it_does_at_full_size(name, agents):
    """False alarms: 0.1%, allowing 15% for the random timing of a wave from 20 cases. Starting
    those 20 at time 0 instead fails."""
    options = {"agents": agents, "runs": 300, "jobs": 1}
    curve = solve(name, LOCKDOWN).summary["deaths"] - solve(name).summary["deaths"]

    def agrees(result):
        gaps = result[LOCKDOWN].summaries["deaths"] - result["none"].summaries["deaths"]
        return mean_is(gaps, curve, allowance=0.15 * abs(curve))

    result = compare(name, ["none", LOCKDOWN], **options)
    assert result.differences.loc[(LOCKDOWN, "deaths"), "meanfield"] == curve
    assert agrees(result)
    assert not agrees(compare(name, ["none", LOCKDOWN], initial_share=20 / agents, **options))


def test_in_lasting_venues_runs_follow_their_own_limit():
    solution = solve("roraima", mixing="households", weeks=50)
    own, row = limit_of(solution, "households").path["I"], handover_of(solution, 3000).row
    assert simulate(solution, 3000)["I"][:row].equals(own[:row])
    assert own[row] < 0.99 * solution.path["I"][row]


@pytest.mark.parametrize("engine", ENGINES)
def test_an_earlier_discovery_is_not_lost(engine):
    solution = solve("roraima", discovery="random", vaccine_rate=0.5, weeks=60)
    assert handover_of(solution, 1000).row > 20
    assert simulate(solution, 1000, engine=engine)["S"].iloc[20] == 0


@pytest.mark.parametrize("engine", ENGINES)
def test_a_trigger_that_is_on_stays_on(engine):
    """Seeded far above `on`, prevalence falls to between the two thresholds and then returns."""
    model = sir(beta="0.05 + 0.5 * step(t - 20)", **RARE | {"initial_share": 1e-4}, days=150)
    solution = solve(model, "trigger:0.00009,0.00001,0.3")
    for each, rate in ((solution, 0.3), (solve(model, "trigger:0.1,0.00001,0.3"), 0)):
        assert model_class(model, engine)(each, 2000).rules.controller.effects.containment == [rate]
    weekly = solve("roraima", "trigger:0.0005,0.0001,0.2", weeks=60)
    row = handover_of(weekly, 300).row
    assert simulate(weekly, 300, engine=engine)["containment"].iloc[row] == 0.2


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "vital",
    [
        [Transition(None, "S", 0.01)],
        [Transition("S", None, 0.005)],
        [Transition(None, "S", 0.006), Transition("S", "D", 0.005)],
    ],
)
def test_a_population_that_has_changed_is_taken_as_it_is(engine, vital):
    solution = solve(sir(*vital, more="D", dead="D", days=70, **RARE))
    row, path = handover_of(solution, 400).row, simulate(solution, 400, engine=engine)
    names = list("SIRD")
    assert abs(solution.path[names].iloc[row].sum() - 1) > 0.1
    assert path[names].to_numpy()[row] == approx(solution.path[names].to_numpy()[row], abs=1 / 400)
    assert path[names].sum(axis=1).iloc[-1] == approx(solution.path[names].iloc[-1].sum(), abs=0.1)


@pytest.mark.validation
def test_both_engines_take_over_alike_with_vectors_births_and_deaths():
    """False alarms: 0.1%. Fewer agents on one side fail."""
    transitions = [
        Infection("S", "I", 0.3, by="V"),
        Infection("U", "V", 0.3, by="I"),
        Transition("I", "R", 0.1),
        Transition("V", "U", 0.2),
        Transition(None, "S", 0.004),
        Transition("S", "D", 0.003),
    ]
    keys = {"dead": "D", "not_people": ["U", "V"], "initial": {"U": 1}, "days": 130, **RARE}
    solution = solve(declare("bites", compartments=list("SIRDUV"), transitions=transitions, **keys))
    mesa = summaries(solution, 300, 150, "mesa")
    assert same_distributions(mesa, summaries(solution, 300, 1000, seed=1))
    assert not same_distributions(mesa, summaries(solution, 3000, 1000, seed=1))


def test_patients_admitted_earlier_keep_their_beds():
    solution = solve("seir-icu", icu_share=1, icu_days=60, beds_per_100k=500, days=120)
    for engine in ENGINES:
        path = simulate(solution, 2000, engine=engine)
        assert path["beds_in_use"].max() * 2000 == approx(10, abs=0.5)


def test_a_curve_that_never_holds_an_agent_still_compares():
    result = compare("seir-icu", ["none", "0.9"], agents=1000, runs=3, jobs=1)
    assert result["0.9"].summaries["ever_infected"].max() < 0.01
    assert "some runs have none" in result.warnings[0]


def test_a_model_without_first_cases_says_so():
    with pytest.raises(InputError, match="gives 0 cases among 2,000 agents"):
        MacroModel(solve("roraima", initial_share=1e-4, weeks=5), 2000)


@pytest.mark.validation
@pytest.mark.parametrize("name", ["roraima", "seir-icu"])
def test_the_scatter_is_predicted_from_the_handover(name):
    """False alarms: 0.1%, allowing 10% for the linear approximation. From time 0 it fails."""
    ensemble = run(name, agents=50_000, min_initial_cases=200, runs=400, jobs=1).ensemble
    time, row = ensemble.handover_time, ensemble.handover.row + 10
    squares = (ensemble.column("I")[:, row] - ensemble.solution.path["I"].iloc[row]) ** 2
    late, early = (predicted_sd(ensemble.solution, 50_000, t)["I"] ** 2 for t in (time, 0))
    assert not late[:time].any()
    assert mean_is(squares, late.iloc[row], allowance=0.1 * late.iloc[row])
    assert not mean_is(squares, early.iloc[row], allowance=0.1 * early.iloc[row])


def test_the_deterministic_column_ignores_the_number_of_agents():
    result = sweep("roraima", {"agents": [300, 7001, 631_181]}, LOCKDOWN, runs=1, weeks=60, jobs=1)
    curve = solve("roraima", LOCKDOWN, weeks=60).summary
    assert [each.solution.summary for each in result.ensembles.values()] == [curve] * 3


def test_it_is_a_warning_in_the_repr_and_marked_in_figures(tmp_path, no_figures):
    with pytest.warns(ResultWarning, match="agents take over") as caught:
        result = run("roraima", agents=5000, runs=2, jobs=1, out=tmp_path)
    assert caught[0].filename == __file__
    time = result.ensemble.handover_time
    assert f"until week {time:g}," in repr(result)
    assert result.to_json()["handover_time"] == time
    for name in ("curves", "runs"):
        for axes in result.figure(name).axes:
            assert any(np.array_equal(line.get_xdata(), [time, time]) for line in axes.lines)
    with pytest.warns(ResultWarning, match="agents take over"):
        assert load(tmp_path).ensemble.summaries.equals(result.ensemble.summaries)


@pytest.mark.slow
def test_other_notes_warn_only_if_they_change_the_meaning(cli):
    with pytest.warns(ResultWarning, match="not over by the horizon"):
        assert "not over by the horizon" in repr(solve("sir", days=10))
    with pytest.warns(ResultWarning, match="Fixed venues lose"):
        run("sir", mixing="households", household_size=3, initial_share=0.1, runs=1, jobs=1)
    with warnings.catch_warnings(action="error", category=ResultWarning):
        result = run("us", agents=50_000, runs=2, jobs=1)
        assert "not over by the horizon" in cli("solve sir --set days=10").stdout
    assert result.notes
    assert "\n" not in repr(result)


class Unchanged(CompartmentModel):
    pass


def test_a_subclass_is_told_that_it_starts_late():
    with pytest.warns(ResultWarning, match="acts only once the agents take over"):
        run("sir", engine=Unchanged, agents=200, runs=1, jobs=1)


@pytest.mark.parametrize("engine", ["fast", "counts", "mesa"])
def test_a_run_records_the_levels_that_were_in_force_when_it_took_over(engine):
    scenario = load_scenario("seir-icu", initial_share=1e-4, days=60, min_initial_cases=20)
    solution = solve(scenario, "0.1 + close.work=pulse:0,55,0.2")
    path = simulate(solution, 2000, engine=engine)
    assert path.loc[5, "I"] == solution.path.loc[5, "I"]
    assert path.loc[54, "I"] != solution.path.loc[54, "I"]
    levels = ["containment", "policy.close.work"]
    assert path[levels].to_numpy() == approx(solution.path[levels].to_numpy(), nan_ok=True)
