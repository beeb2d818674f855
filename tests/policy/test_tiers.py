"""Rules of tiers, against a separate solver and against each run's own series."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import epiecon
from abm import simulate
from experiments.cli.shell import parse_values
from meanfield import InputError, load_scenario, solve
from tests.support import sir

ENGINES = ["fast", "counts", "counts:0.25", "mesa"]
GROUPS = [{"name": "young", "share": 0.7}, {"name": "65: and +", "share": 0.3}]
SIRD = sir(epiecon.Transition("I", "D", 0.02), more="D", dead=["D"], days=60, initial_share=0.02)


def rates_at(values, tiers):
    """The rate of the highest level at or below each value."""
    reached = np.searchsorted([*tiers], np.asarray(values) + 1e-12, side="right")
    return np.array([0, *tiers.values()])[reached]


def text_of(series, tiers, options=""):
    return f"tiers:{series}:{','.join(f'{level}:{rate}' for level, rate in tiers.items())}{options}"


def series_of(path, scenario):
    """Each series at each row but the last, for a path with a row for each day or week."""
    cases = path.filter(regex=r"^infections_\w+$").sum(axis=1).shift(fill_value=0)
    found = {
        "prevalence": path["prevalence"],
        "cases": cases,
        "deaths": path["D"].diff().fillna(0),
        "ever_infected": scenario.initial_share + cases.cumsum(),
        "S": path["S"],
    }
    return pd.DataFrame(found).iloc[:-1]


TIERS = {
    "prevalence": {0.05: 0.2, 0.1: 0.6},
    "cases": {0: 0.1, 0.012: 0.5},
    "deaths": {0.001: 0.4},
    "ever_infected": {0: 0.1, 0.1: 0.4, 0.3: 0},
    "S": {0: 0.5, 0.8: 0},
}


@pytest.mark.parametrize("series", TIERS)
@pytest.mark.parametrize("delay", [0, 5])
def test_the_solution_is_that_of_a_separate_day_by_day_solver(series, delay):
    def slopes(_, state, rate):
        s, i, _ = state
        return -0.3 * (1 - rate) * s * i, (0.3 * (1 - rate) * s - 0.12) * i, 0.02 * i

    states, reports = [np.array([0.98, 0.02, 0])], []
    for day in range(60):
        (s, i, d), (s_before, _, d_before) = states[-1], states[max(day - 1, 0)]
        values = {"prevalence": i, "cases": s_before - s, "deaths": d - d_before}
        reports.append((values | {"ever_infected": 1 - s, "S": s})[series])
        rate = rates_at(reports[max(day - delay, 0)], TIERS[series])
        states.append(
            solve_ivp(slopes, (0, 1), states[-1], args=(rate,), rtol=1e-10, atol=1e-13).y[:, -1]
        )
    path = solve(SIRD, text_of(series, TIERS[series], f",delay={delay}")).path
    assert path[["S", "I", "D"]].to_numpy() == approx(np.array(states), abs=1e-7)
    assert path["containment"].nunique() > 1


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("series", "lever"),
    [
        ("prevalence", "isolate"),
        ("cases", "containment"),
        ("deaths", "close.work"),
        ("ever_infected", "containment"),
    ],
)
def test_each_run_follows_its_own_series(engine, series, lever):
    solution = solve(SIRD, f"{lever}={text_of(series, TIERS[series], ',delay=2')}", days=40)
    path = simulate(solution, 500, 1, 0, engine)
    seen = series_of(path, SIRD)[series]
    applied = path[lever if lever == "containment" else f"policy.{lever}"].iloc[:-1]
    assert applied.to_numpy() == approx(rates_at(seen.shift(2, fill_value=seen[0]), TIERS[series]))
    assert applied.nunique() > 1


@pytest.mark.parametrize("engine", [None, "fast", "counts", "mesa"])
@pytest.mark.parametrize("series", TIERS)
def test_sir_macro_follows_its_series_week_by_week(engine, series):
    keys = {"weeks": 25, "initial_share": 0.04, "transmission": 0.8, "base_fatality": 0.05}
    solution = solve("us-groups", text_of(series, TIERS[series], ",delay=1"), **keys)
    path = simulate(solution, 500, 1, 0, engine) if engine else solution.path
    seen = series_of(path, solution.scenario)[series]
    expected = rates_at(seen.shift(1, fill_value=seen[0]), TIERS[series])
    assert path["containment"].iloc[:-1].to_numpy() == approx(expected)
    assert len(set(expected)) > 1


@pytest.mark.parametrize("engine", [None, "fast", "mesa"])
def test_a_rule_can_watch_consumption(engine):
    solution = solve(
        "us", "close.work=tiers:consumption:0:0,0.95:0.5", weeks=20, initial_share=0.02
    )
    path = simulate(solution, 1000, 0, 0, engine) if engine else solution.path
    last_week = path["consumption"].shift(fill_value=1).iloc[:-1]
    assert path["policy.close.work"].iloc[:-1].tolist() == (0.5 * (last_week >= 0.95)).tolist()
    assert path["policy.close.work"].nunique() == 2


@pytest.mark.parametrize("engine", [None, "fast", "counts"])
def test_beds_are_watched_as_a_share_of_those_that_exist(engine):
    """So few agents take over from the deterministic model, whose patients count too."""
    solution = solve("seir-icu", "tiers:beds:0.5:0.4,0.9:0.7,every=7", days=150)
    path = simulate(solution, 100_000, 0, 0, engine) if engine else solution.path
    weekly = (path["bed_demand"] / 27e-5).iloc[:-1:7].to_numpy().repeat(7)[:150]
    assert path["containment"].iloc[:-1].to_numpy() == approx(
        rates_at(weekly, {0.5: 0.4, 0.9: 0.7})
    )
    assert path["containment"].max() == 0.7


def test_a_rule_can_watch_a_group_and_give_doses():
    policy = "doses_a_day=tiers:I[65: and +]:0.01:5000 + priority=65: and +"
    path = solve(SIRD, policy, groups=GROUPS).path
    expected = rates_at(path["I[65: and +]"].iloc[:-1], {0.01: 5000})
    assert path["policy.doses_a_day"].iloc[:-1].to_numpy() == approx(expected)
    assert path["policy.protected"].sum() > 0.01


def test_recording_less_often_changes_nothing():
    daily, weekly = (solve(SIRD, "tiers:cases:0.01:0.6", record_every=n).summary for n in (1, 7))
    assert weekly == approx(daily, rel=1e-6)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_run_shares_its_random_numbers_with_no_policy_until_a_tier_is_reached(engine):
    agents = 500 if engine == "mesa" else 50_000
    free, ruled = (
        simulate(solve(SIRD, policy), agents, 2, 0, engine)
        for policy in ("none", "tiers:ever_infected:0.2:0.5")
    )
    first = ruled["containment"].gt(0).idxmax()
    assert first > 5
    assert ruled.loc[:first, "I"].equals(free.loc[:first, "I"])
    assert not ruled["I"].equals(free["I"])


@pytest.mark.slow
def test_tiers_are_stored_and_read_again(tmp_path):
    policy = "0.1 + isolate=tiers:cases:0.01:0.5,delay=3,every=2"
    made = epiecon.run(SIRD, policy, agents=300, runs=1, out=tmp_path / "tiers")
    assert epiecon.load(made.folder).ensemble.solution.policy == made.ensemble.solution.policy


def test_a_sweep_keeps_the_commas_of_tiers():
    rules = ["tiers:cases:0:0.1,0.01:0.5,delay=3", "0.3", "tiers:deaths:0.001:0.5 + isolate=0.2"]
    assert parse_values("policy", ",".join(rules)) == rules


def test_a_level_in_people_is_pointed_out():
    (warning,) = (each for each in solve(SIRD, "tiers:cases:100:0.5").warnings if "tier" in each)
    assert "a share of the population in one day" in warning
    assert not any("tier" in each for each in solve(SIRD, "tiers:cases:0.01:0.5").warnings)


@pytest.mark.parametrize(
    ("policy", "warning"),
    [
        ("tiers:cases:0.01:0.1,0.9:0.5", "never reaches its tier at 0.9"),
        ("tiers:cases:0.01:0.5,delay=2.5", "acts as 3"),
    ],
)
def test_a_rule_that_does_less_than_it_says_is_pointed_out(policy, warning):
    assert any(warning in each for each in solve(SIRD, policy).warnings)


def test_a_report_says_how_much_each_rule_intervened():
    policies = {"constant": 0.2, "rule": "tiers:ever_infected:0.1:0.5"}
    result = epiecon.compare(SIRD, policies, agents=300, runs=3, jobs=1)
    usage = result.tables["usage"].xs("containment", level="lever")
    levels = result["rule"].column("containment")[:, :-1]
    assert usage["mean_level"].tolist() == approx([0.2, levels.mean()])
    assert usage["changes"].tolist() == [0, 1]
    assert usage["meanfield"]["rule"] == approx(result["rule"].solution.path["containment"].mean())


@pytest.mark.parametrize(
    ("policy", "population", "is_warned"),
    [
        ("tiers:deaths:0.001:0.5", 10**6, True),
        ("trigger:0.01,0.005,0.5", 10**6, True),
        ("tiers:deaths:0.001:0.5", 300, False),
        ("tiers:prevalence:0:0.1,0.1:0.5", 10**6, False),
    ],
)
def test_a_threshold_of_only_a_few_agents_is_pointed_out(policy, population, is_warned):
    result = epiecon.run(SIRD, policy, population=population, agents=300, runs=1, jobs=1)
    assert any("Single events then switch" in each for each in result.warnings) == is_warned


@pytest.mark.validation
def test_a_search_on_agents_starts_from_rules_that_leave_a_margin():
    """The deterministic optimum breaks the limit on agents, and a constant costs far more."""
    goal = {"minimise": "effort", "require": "peak_infected <= 10%", "days": 120, "jobs": 1}
    agents = {"engine": "counts", "agents": 5000, "runs": 4, "budget": 45}
    found = epiecon.optimise(SIRD, "tiers:prevalence,every=7,count=2", **goal, **agents)
    constant = epiecon.optimise(SIRD, "constant", runs=0, **goal)
    assert found.scores["score"]["found"] < 0.75 * float(constant.policy)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("tiers", "Write tiers:SERIES"),
        ("tiers:0.01:0.5", "Write tiers:SERIES"),
        ("tiers:cases:0.01", "cannot be read"),
        ("tiers:cases:delay=3", "has no tier"),
        ("tiers:cases:0.01:0.5,lag=3", "cannot be read"),
        ("tiers:cases:0.02:0.5,0.01:0.2", "must increase"),
        ("tiers:cases:0.01:-1", "0 or more"),
        ("tiers:cases:0.01:0.5,delay=-1", "0 or more"),
        ("tiers:beds:1:0.5", "no series 'beds'.*prevalence, cases, ever_infected"),
        ("tiers:cases[old]:0.01:0.5", "no series"),
        ("tiers:cases:0.01:1.5", "too high"),
        ("isolate=tiers:cases:0.01:1.5", "too high"),
    ],
)
def test_bad_tiers_are_refused(policy, message):
    with pytest.raises(InputError, match=message):
        solve(load_scenario("sir"), policy)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("budget", "part"), [(150, 1), pytest.param(None, 0.6, marks=pytest.mark.validation)]
)
def test_a_search_finds_tiers_that_beat_the_best_constant(budget, part):
    """A short search need only beat it. One with the usual budget must do so by far."""
    goal = {"minimise": "effort", "require": "peak_infected <= 10%", "runs": 0, "days": 120}
    constant = epiecon.optimise(SIRD, "constant", **goal)
    tiers = epiecon.optimise(SIRD, "tiers:prevalence,delay=1,count=2", budget=budget, **goal)
    assert tiers.policy.startswith("tiers:prevalence:0:")
    assert tiers.policy.endswith(",delay=1")
    again = solve(SIRD, tiers.policy, days=120)
    assert again.summary["peak_infected"] <= 0.1
    assert any("local optimum" in each or "not converge" in each for each in tiers.warnings)
    assert again.path["containment"].mean() < part * float(constant.policy)


@pytest.mark.slow
def test_a_search_reports_no_tier_that_is_never_in_force():
    """Prevalence is held under 10%, and so a tier above 15% can never be reached."""
    goal = {"minimise": "effort", "require": "peak_infected <= 10%", "runs": 0, "days": 60}
    found = epiecon.optimise(
        SIRD, "tiers:prevalence,count=2", ranges={"level": (0.15, 0.2)}, **goal
    )
    constant = epiecon.optimise(SIRD, "constant", **goal)
    _, _, level, rate = found.policy.split(":")
    assert (level, float(rate)) == ("0", pytest.approx(float(constant.policy), rel=0.01))
    assert any("still in force at the horizon" in each for each in found.warnings)
