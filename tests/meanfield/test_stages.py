"""Erlang stays, against known formulas and against models whose stages are declared by hand.

The statistical tests have the false-alarm rate of `tests.support`.
"""

import pytest
from pytest import approx
from scipy import stats
from scipy.optimize import brentq

import epiecon
from abm import CompartmentModel, simulate
from meanfield import (
    Infection,
    InputError,
    Transition,
    declare,
    extinction_chance,
    household_limit,
    load_scenario,
    predicted_sd,
    solve,
)
from tests.support import mean_is, sir

KEYS = {"dead": ["D"], "days": 30, "initial_share": 0.02, "parameters": {"beta": 0.5}}
GROUPS = {"groups": [{"name": "a", "share": 0.7}, {"name": "b", "share": 0.3, "beta": 0.8}]}


def staged(**keys):
    """Vaccination wanes and leaks, and people take care when prevalence is high."""
    transitions = [
        Infection("S", "I", "beta / (1 + I)"),
        Infection("V", "I", "beta / 4"),
        Transition("I", "R", 0.15),
        Transition("I", "D", 0.05),
        Transition("V", "S", 0.1),
    ]
    keys = KEYS | {"initial": {"V": 0.3}, "stages": {"I": 2, "V": 2}} | keys
    return declare("staged", compartments="SIRDV", transitions=transitions, **keys)


def by_hand(**keys):
    transitions = [
        Infection("S", "I1", "beta / (1 + I1 + I2)", by=["I1", "I2"]),
        *(Infection(stage, "I1", "beta / 4", by=["I1", "I2"]) for stage in ("V1", "V2")),
        Transition("I1", "I2", 0.4),
        Transition("I2", "R", 0.3),
        Transition("I2", "D", 0.1),
        Transition("V1", "V2", 0.2),
        Transition("V2", "S", 0.2),
    ]
    compartments, keys = ["S", "I1", "I2", "R", "D", "V1", "V2"], KEYS | keys
    return declare(
        "by hand", compartments=compartments, transitions=transitions, initial={"V1": 0.3}, **keys
    )


def test_the_stay_has_an_erlang_distribution_with_the_same_mean():
    path = solve(sir(beta=0, stages={"I": 4}, days=40)).path
    assert (path["I"] / 0.001).to_numpy() == approx(stats.gamma.sf(path.index, 4, scale=2.5), 1e-5)


def test_stages_move_the_peak_but_not_r0_the_final_size_or_the_fatality():
    plain, erlang = (
        solve(sir(Transition("I", "D", 0.02), more="D", dead=["D"], stages={"I": count}))
        for count in (1, 5)
    )
    assert erlang.details["r0"] == approx(plain.details["r0"])
    for outcome in ("ever_infected", "deaths"):
        assert erlang.summary[outcome] == approx(plain.summary[outcome], rel=1e-6)
    assert erlang.summary["peak_infected"] > 1.3 * plain.summary["peak_infected"]
    assert erlang.summary["peak_time"] < plain.summary["peak_time"]
    assert not erlang.warnings


def test_one_stage_changes_nothing():
    assert solve(sir(stages={"I": 1})).path.equals(solve(sir()).path)


@pytest.mark.parametrize("keys", [{}, GROUPS])
@pytest.mark.parametrize(
    "policy", ["none", "doses_a_day=9000 + repeat=true + into=R + isolate=0.2"]
)
def test_it_is_the_model_declared_by_hand(keys, policy):
    ours, theirs = solve(staged(**keys), policy), solve(by_hand(**keys), policy)
    assert ours.summary == approx(theirs.summary, rel=1e-6)
    assert ours.groups.to_numpy() == approx(theirs.groups.to_numpy(), rel=1e-6)
    assert ours.path["V"].to_numpy() == approx(theirs.path[["V1", "V2"]].sum(axis=1), abs=1e-8)
    assert ours.path["I.2"].to_numpy() == approx(theirs.path["I2"], abs=1e-8)


@pytest.mark.parametrize("keys", [{}, GROUPS])
def test_the_theory_is_that_of_the_model_declared_by_hand(keys):
    ours, theirs = solve(staged(**keys)), solve(by_hand(**keys))
    assert extinction_chance(ours, 2) == approx(extinction_chance(theirs, 2), rel=1e-6)
    found, expected = predicted_sd(ours, 1000), predicted_sd(theirs, 1000)
    assert found["I"].to_numpy() == approx(expected["prevalence"], rel=1e-4)
    assert found["deaths"].to_numpy() == approx(expected["deaths"], rel=1e-4)


@pytest.mark.slow
def test_the_household_equations_are_those_of_the_model_declared_by_hand():
    keys = {"household_size": 2, "venue_sizes": "even"}
    ours, theirs = (household_limit(solve(make(**keys))) for make in (staged, by_hand))
    assert ours.summary == approx(theirs.summary, rel=1e-5)


@pytest.mark.parametrize("count", [1, 4])
def test_the_chance_of_dying_out_is_that_of_a_negative_binomial(count):
    expected = brentq(lambda z: (1 + 3 * (1 - z) / count) ** -count - z, 0, 0.99)
    assert extinction_chance(solve(sir(stages={"I": count})), 1) == approx(expected, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("engine", "agents", "runs"), [("fast", 50_000, 12), ("counts", 50_000, 12), ("mesa", 1000, 20)]
)
@pytest.mark.parametrize("late_start", [False, True])
def test_agents_follow_the_deterministic_model(engine, agents, runs, late_start):
    """After a late start, agents take over with people in every stage."""
    start = {"initial_share": 1e-6, "min_initial_cases": agents // 50} if late_start else {}
    days = {"days": 45, "record_every": 3} if late_start else {"days": 15, "record_every": 3}
    solution = solve(staged(**GROUPS, **start, **days), "isolate=0.1")
    paths = [simulate(solution, agents, 0, run, engine) for run in range(runs)]
    columns = ["I", "R[b]", "V"]

    def follows(reference):
        found = [path[columns].iloc[-4:] for path in paths]
        # Among N agents the mean is off by a few parts in N.
        expected = reference.path[columns].iloc[-4:].to_numpy()
        return mean_is(found, expected, allowance=5 / agents)

    assert follows(solution)
    assert not follows(solve(staged(**GROUPS, **start, **days, stages={}), "isolate=0.1"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("engine", "agents", "runs"), [("fast", 20_000, 20), ("counts", 20_000, 20), ("mesa", 500, 12)]
)
def test_vectors_can_have_stages(engine, agents, runs):
    def dengue(**stages):
        transitions = [
            Infection("S", "I", 0.3, by="Iv"),
            Infection("Sv", "Iv", 0.3, by="I"),
            Transition("I", "R", 0.2),
            Transition("Iv", "Sv", 0.2),
        ]
        keys = {"not_people": ["Sv", "Iv"], "initial": {"Sv": 1, "Iv": 0.4}, "days": 8}
        keys["initial_share"] = 0.02
        names = ["S", "I", "R", "Sv", "Iv"]
        return solve(
            declare("d", compartments=names, transitions=transitions, stages=stages, **keys)
        )

    solution = dengue(Iv=4)
    found = [simulate(solution, agents, 0, run, engine)["Iv"][[2, 8]] for run in range(runs)]
    assert mean_is(found, solution.path["Iv"][[2, 8]].to_numpy(), allowance=1 / agents)
    assert not mean_is(found, dengue().path["Iv"][[2, 8]].to_numpy(), allowance=1 / agents)


def test_a_mesa_person_knows_only_their_compartment():
    town = CompartmentModel(staged(), 300)
    town.people.select(lambda person: person.health == "S")[0].health = "I"
    town.advance_to(8)
    late_case = next(person for person in town.people if person._health_stage == "I.2")
    late_case.health = "R"
    town.step()
    path = town.path()
    assert {*town.people.get("health")} <= {*"SIRDV"}
    assert 300 * path["I"].iloc[[0, -1]].to_numpy() == approx([7, len(town.groups["I"])])


@pytest.mark.slow
def test_results_show_one_compartment_and_are_stored(tmp_path):
    result = epiecon.run(staged(), agents=300, runs=2, jobs=1, out=tmp_path / "staged")
    assert epiecon.load(result.folder).ensemble.solution.scenario == staged()
    assert result.tables["compartments"]["stages"].tolist() == [1, 2, 1, 1, 2]
    assert "I.1" not in (result.folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_fit_needs_the_right_stages():
    keys = {"beta": "beta", "parameters": {"beta": 0.3}, "days": 40, "population": 100_000}
    ill = solve(sir(stages={"I": 4}, **keys)).path["I"] * 100_000
    data = ill.round().rename("ill").reset_index()
    right, wrong = (
        epiecon.fit(sir(stages={"I": count}, **keys), data, {"ill": "I"}, ["beta"], noise="poisson")
        for count in (4, 1)
    )
    assert right.scenario.beta == approx(0.3, rel=0.002)
    assert wrong.scenario.beta != approx(0.3, rel=0.05)


def test_a_scenario_file_has_stages(tmp_path):
    (tmp_path / "own.toml").write_text(
        'model = "declared"\n[declaration]\ncompartments = ["S", "I", "R"]\nstages = {I = 3}\n'
        'transitions = [{source = "S", target = "I", rate = 0.3, by = "I"}, '
        '{source = "I", target = "R", rate = 0.1}]\n'
    )
    found = solve(load_scenario(tmp_path / "own.toml")).summary
    assert found == approx(solve(sir(stages={"I": 3})).summary)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"stages": 4}, 'as in stages={"I": 4}'),
        ({"stages": ["I"]}, 'as in stages={"I": 4}'),
        ({"stages": {"I": 2.5}}, "whole number"),
        ({"stages": {"I": 0}}, "whole number"),
        ({"stages": {"X": 2}}, "Unknown compartment 'X'"),
        ({"stages": {"S": 2}}, "No Transition leaves S"),
        ({"stages": {"I": 10**9}}, "Use fewer stages"),
        (
            {"stages": {"I": 150}, "groups": [GROUPS["groups"][0], {"name": "b", "share": 0.3}]},
            "too many",
        ),
    ],
)
def test_slips_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        sir(**keys)
