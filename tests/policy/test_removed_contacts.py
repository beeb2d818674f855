"""Closures for one group, and isolation that takes time."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import brentq

import epiecon
from abm import simulate
from meanfield import (
    Economy,
    Infection,
    InputError,
    Transition,
    declare,
    extinction_chance,
    household_limit,
    load_scenario,
    solve,
)
from tests.support import mean_is

AGES = [{"name": "young", "share": 0.7}, {"name": "60+", "share": 0.3}]


def final_size(r0):
    return brentq(lambda size: size - 1 + np.exp(-r0 * size), 1e-6, 1)


def growth(path, first, last):
    return np.log(path.loc[last, "prevalence"] / path.loc[first, "prevalence"]) / (last - first)


def test_shielding_removes_contacts_on_both_sides_of_a_meeting():
    town = load_scenario("sir", beta=0.15, groups=AGES, initial_share=1e-9, days=200)
    path = solve(town, "close.all.60+=0.7").path
    assert 1 + growth(path, 100, 200) / 0.1 == pytest.approx(1.5 * (0.7 + 0.3 * 0.3**2), abs=1e-4)


@pytest.mark.parametrize(("level", "deaths"), [(1, 0.00225), (0.8, 0.00245), (0, 0.00360)])
def test_remote_work_saves_lives_if_its_contacts_are_removed(level, deaths):
    scenario = load_scenario("us-groups", **{"groups.remote.exposure_work": 1})
    solution = solve(scenario, f"close.work.remote={level}")
    assert solution.summary["deaths"] == pytest.approx(deaths, abs=5e-6)


def test_a_closure_costs_only_its_own_group():
    path = solve("us-groups", "close.work.remote=0.5", closure_cost=0.2, initial_share=1e-9).path
    free = solve("us-groups", initial_share=1e-9).path
    ratios = [path.loc[0, name] / free.loc[0, name] for name in ("output[remote]", "output[old]")]
    assert ratios == pytest.approx([0.9, 1])


def test_a_parameter_called_r0_is_r0_with_groups():
    groups = [{"name": "children", "share": 0.2}, {"name": "adults", "share": 0.8}]
    solution = solve("seir-icu", r0=1.5, days=1500, groups=groups, contacts=[[14, 4], [1, 4]])
    assert solution.details["r0"] == pytest.approx(1.5)
    assert solution.summary["ever_infected"] == pytest.approx(0.199, abs=5e-4)


def test_a_wait_of_one_day_gives_the_final_size_of_the_theory():
    solution = solve("seir-icu", "isolate=0.9 + isolate_after=1", days=1500)
    assert solution.summary["ever_infected"] == pytest.approx(final_size(1.32885), abs=2e-5)
    assert not any("instant" in each for each in solution.warnings)


@cache
def disease(has_economy, **keys):
    """Cases are infectious in A and then in the two stages of I. A wait goes on from A into I."""
    economy = {"economy": Economy(), "weekly_income": 1000, "behaviour": "unaware"}
    flows = [Infection("S", "A", 0.4, by=["A", "I"]), Transition("A", "I", 0.5)]
    return declare(
        "wait",
        compartments="SAIR",
        transitions=[*flows, Transition("I", "R", 0.2)],
        stages={"I": 2},
        home_fraction=0.3,
        **(economy if has_economy else {}),
        **{"days": 400, "initial_share": 1e-8} | keys,
    )


@pytest.mark.parametrize("has_economy", [False, True])
def test_a_wait_goes_on_through_compartments_and_stages(has_economy):
    """The chance of still waiting at the end of a stay at rate r is r / (r + 1 / 3)."""
    waiting, unfound_days = 1, 0
    for rate in (0.5, 0.4, 0.4):
        unfound_days += waiting / (rate + 1 / 3)
        waiting *= rate / (rate + 1 / 3)
    at_home = 0.3 * 2 / 3
    found_days = 0.6 * (7 - unfound_days) * (1 - at_home)
    solution = solve(disease(has_economy), "isolate=0.6 + isolate_after=3")
    path, number = solution.path, 0.4 * (7 - found_days)
    if has_economy:  # the final size in steps differs, so count each case's infections directly
        risks = path.filter(like="infections_").sum(axis=1) / path["S"]
        assert risks.sum() == pytest.approx(number * solution.summary["ever_infected"], rel=1e-6)
    else:
        assert solution.summary["ever_infected"] == pytest.approx(final_size(number), abs=1e-5)


@pytest.mark.parametrize("engine", ["fast", "counts", pytest.param("mesa", marks=pytest.mark.slow)])
@pytest.mark.parametrize("has_economy", [False, True])
@pytest.mark.parametrize(
    ("policy", "wrong"),
    [
        ("isolate=0:0.3,8:0.8 + isolate_after=3", "isolate=0:0.3,8:0.8"),
        ("close.all.60+=5:0.6 + close.work.young=1", "close.work.young=1"),
    ],
)
def test_agents_follow_the_deterministic_model(policy, wrong, has_economy, engine):
    """The false-alarm rate is 0.1% in each case. The path of a `wrong` policy is rejected."""
    scenario = disease(has_economy, days=30, initial_share=0.05).replace(groups=AGES)
    solution, columns = solve(scenario, policy), ["S[young]", "S[60+]"]
    agents = 1500 if engine == "mesa" else 40_000
    ends = [simulate(solution, agents, 0, run, engine)[columns].iloc[-1] for run in range(12)]
    assert mean_is(ends, solution.path[columns].iloc[-1].to_numpy(), 0.001)
    assert not mean_is(ends, solve(scenario, wrong).path[columns].iloc[-1].to_numpy(), 0.001)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("has_economy", "policy", "groups"),
    [
        (False, "isolate=0.8 + isolate_after=3", ()),
        (True, "isolate=0.8 + isolate_after=3", ()),
        (False, "close.home.60+=0.9 + close.community.young=0.5", AGES),
    ],
)
def test_agents_in_fixed_homes_follow_their_limit(has_economy, policy, groups):
    """The false-alarm rate is 0.1% in each case. The well-mixed path is rejected."""
    homes = {"mixing": "households", "household_size": 2, "venue_sizes": "even"}
    scenario = disease(has_economy, days=30, initial_share=0.05, **homes).replace(groups=groups)
    solution = solve(scenario, policy)
    ends = [simulate(solution, 100_000, 0, run)["S"].iloc[-1] for run in range(12)]
    assert mean_is(ends, household_limit(solution).path["S"].iloc[-1])
    assert not mean_is(ends, solution.path["S"].iloc[-1])


@pytest.mark.slow
@pytest.mark.parametrize("has_economy", [False, pytest.param(True, marks=pytest.mark.validation)])
def test_the_chance_of_dying_out_counts_the_wait(has_economy):
    """The false-alarm rate is 0.1% in each case. The chance with no wait is rejected."""
    scenario = disease(has_economy, days=200, initial_share=1 / 20_000).replace(min_initial_cases=0)
    keys = {"agents": 20_000, "runs": 400, "engine": "counts", "jobs": 1}
    ensemble = epiecon.run(scenario, "isolate=0.6 + isolate_after=3", **keys).ensemble
    extinct = ensemble.summaries["extinct"]
    assert mean_is(extinct, extinction_chance(ensemble.solution, 1, 20_000))
    assert not mean_is(extinct, extinction_chance(solve(scenario, "isolate=0.6"), 1, 20_000))


def test_a_wait_is_kept_by_a_folder_and_by_a_planner(tmp_path, no_figures):
    policies = ["isolate=0.2", "optimal + isolate=0.2 + isolate_after=2"]
    keys = {"agents": 20_000, "runs": 2, "weeks": 60, "jobs": 1, "out": tmp_path}
    result = epiecon.compare("us", policies, **keys)
    assert result[policies[1]].column("I.waited").max() > 0
    assert epiecon.load(tmp_path).differences.equals(result.differences)
    assert "already" in epiecon.compare("us", policies, **keys).messages[0]


def test_a_users_own_lever_keeps_the_name_isolate_after():
    flows = [Infection("S", "I", "0.3 * (1 - isolate_after)"), Transition("I", "R", 0.1)]
    model = declare("own", compartments="SIR", transitions=flows, levers=["isolate_after"])
    assert solve(model, "isolate_after=1").summary["ever_infected"] == model.initial_share


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("isolate_after=1", "Add isolate="),
        ("isolate=0.5 + isolate_after=-1", "number of days"),
        ("close.work.olds=0.5", "old"),
        ("close.all=0.5", "close.all.GROUP"),
        ("close.all.old=1.5", "from 0 to 1"),
    ],
)
def test_bad_input_is_explained(policy, message):
    with pytest.raises(InputError, match=message):
        solve("us-groups", policy)
