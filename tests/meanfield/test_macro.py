from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from experiments.studies.checks import PUBLISHED
from meanfield import Schedule, SolverError, Trigger, load_scenario, solve
from meanfield.core import ipopt
from meanfield.core.columns import INFECTIONS
from meanfield.presets.sir_macro import from_census
from meanfield.scenarios.base import outcomes_of
from meanfield.solvers.economy import equilibrium, planner
from tests.support import seeds

ROWS = pd.read_csv(PUBLISHED).query("scenario in ('us', 'roraima') and reason.isna()")


@pytest.mark.parametrize(
    "row", list(ROWS.itertuples()), ids=lambda r: f"{r.scenario}-{r.policy}-{r.quantity}"
)
def test_published_value(row):
    ours = solve(row.scenario, row.policy).summary[row.quantity]
    assert ours == approx(row.printed, abs=row.tolerance)


def test_calibration_matches_an_independent_solver():
    details = solve("us").details
    assert [details[f"pi{n}"] for n in (1, 2, 3)] == approx(
        [7.8408e-8, 1.2442e-4, 0.39019], rel=2e-5
    )
    assert solve("roraima").details["kappa"] == approx(1.6546, abs=5e-5)
    kappas = [from_census(code).calibration.kappa for code in ("sp", "am", "ce", "rj", "pe", "br")]
    assert kappas == approx([0.641, 1.105, 2.395, 0.705, 1.899, 1.511], abs=5e-4)


def test_solutions_match_an_independent_solver():
    free, best = solve("us-basic").summary, solve("us-basic", "optimal").summary
    assert (free["peak_infected"], free["peak_time"]) == approx((0.05233, 33), abs=5e-6)
    assert free["deaths"] == approx(0.002679, abs=5e-7)
    assert (best["peak_containment"], best["containment_peak_time"]) == approx(
        (0.7196, 37), abs=5e-5
    )
    assert best["welfare"] == approx(8284.74464, abs=5e-6)
    full = solve("us", "optimal").summary
    assert (full["initial_containment"], full["peak_containment"]) == approx(
        (0.432, 0.763), abs=5e-4
    )


def test_kappa_is_calibrated_to_the_peak_even_beyond_the_horizon():
    assert solve("roraima", weeks=20).details["kappa"] == approx(1.6546, rel=0.01)


def test_with_no_economic_channel_it_is_the_plain_sir():
    plain = solve(load_scenario("us-basic", share_consumption=0, share_work=0))
    assert plain.summary["ever_infected"] == approx(0.6, abs=1e-8)


@pytest.mark.parametrize(
    "policy", ["none", "0.4", "pulse:20,30,1.5", "trigger:0.02,0.01,0.5", "optimal"]
)
def test_the_books_balance(policy):
    solution = solve("us", policy)
    path, weeks = solution.path, solution.path.iloc[:-1]
    assert solution.residual < 1e-9
    assert path[["S", "I", "R", "D"]].sum(axis=1).to_numpy() == approx(1, abs=1e-12)
    assert weeks[list(INFECTIONS)].sum(axis=1).to_numpy() == approx(-np.diff(path["S"]), abs=1e-14)
    assert weeks["consumption"].to_numpy() == approx(weeks["output"].to_numpy(), abs=1e-12)
    assert weeks["taxes"].to_numpy() == approx(weeks["transfers"].to_numpy(), abs=1e-12)


def assert_no_nudge_improves(best, blocks):
    rates = best.path["containment"].to_numpy()[:-1]
    for start, end in pairwise(blocks):
        for step in (-0.002, 0.002):
            nudged = rates.copy()
            nudged[start:end] += step
            welfare = solve(best.scenario, nudged.clip(0)).summary["welfare"]
            assert welfare <= best.summary["welfare"] + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [{}, {"behaviour": "unaware"}, {"initial": {"R": 0.2, "D": 0.1}, "transmission": "30:0.9"}],
)
def test_no_nudge_improves_the_optimum(keys):
    assert_no_nudge_improves(solve("roraima", "optimal", weeks=120, **keys), range(0, 121, 20))


def test_weeks_that_count_for_nothing_have_no_containment():
    best = solve("us", "optimal", weeks=120, discount_annual=1e-7)
    assert best.path["containment"].loc[90:].max() == 0


@pytest.mark.validation
def test_the_longest_horizon_is_no_worse_than_a_short_optimum_extended():
    best = solve("us", "optimal", weeks=2600)
    extended = solve("us", solve("us", "optimal").policy, weeks=2600)
    assert best.summary["welfare"] >= extended.summary["welfare"] - 1e-9
    assert_no_nudge_improves(best, (0, 40, 150, 2600))


@pytest.mark.validation
@pytest.mark.parametrize(
    ("keys", "acts_in"),
    [
        ({"transmission": 0.43, "initial_share": 1e-8}, 400),
        ({"share_consumption": 0.5, "share_work": 0.3, "base_fatality": 0.03}, 700),
        ({"transmission": "300:0.95"}, 600),
    ],
    ids=["slow", "suppressed", "returning"],
)
def test_the_optimum_of_a_long_epidemic_is_one(keys, acts_in):
    best = solve("us-basic", "optimal", weeks=900, **keys)
    assert best.path["containment"][acts_in] > 0.01
    assert_no_nudge_improves(best, range(0, 901, 180))


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["none", 100, "trigger:0.02,0.01,0.5"])
def test_prevalence_may_underflow(policy):
    solution = solve("us", policy, weeks=2600, transmission="60:0")
    path = solution.path
    assert path["I"].iloc[-1] < 1e-320
    assert path["R"].iloc[-1] + solution.summary["deaths"] == approx(1 - path["S"][60], rel=1e-12)
    assert solution.scenario.summarise(path) == approx(solution.summary)


def test_unaware_people_do_not_stay_home():
    aware, unaware = solve("us"), solve(load_scenario("us", behaviour="unaware"))
    assert unaware.path["hours_s"].dropna().to_numpy() == approx(1)
    assert unaware.summary["deaths"] > aware.summary["deaths"]


def test_a_trigger_follows_its_rule_and_is_foreseen():
    solution = solve("us", Trigger(on=0.02, off=0.01, rate=0.5))
    path = solution.path.iloc[:-1]
    start = path.index[path["I"] >= 0.02][0]
    end = path.index[(path.index > start) & (path["I"] <= 0.01)][0]
    assert path["containment"].tolist() == [0.5 * (start <= week < end) for week in path.index]
    announced = solve("us", Schedule.pulse(start, end - start, 0.5))
    assert solution.summary == approx(announced.summary, abs=1e-8)


def test_a_trigger_that_never_confirms_itself_says_so(monkeypatch):
    monkeypatch.setattr(equilibrium, "MAX_FEEDBACK_ROUNDS", 1)
    solution = solve("us", "trigger:0.02,0.01,0.5")
    assert solution.status != "converged"
    assert "differs from the outcome" in solution.warnings[0]


def test_a_wave_beyond_the_horizon_is_flagged():
    assert not solve("us").warnings
    assert "not over by the horizon" in solve(load_scenario("us", weeks=30)).warnings[0]


def test_consumption_equivalent_equals_a_rise_in_income():
    poor, rich = (
        solve(load_scenario("us", weekly_income=income, behaviour="unaware"))
        for income in (1000, 1020)
    )
    gain = rich.summary["welfare"] - poor.summary["welfare"]
    assert outcomes_of(poor.scenario).consumption_equivalent(gain, poor.path) == approx(
        0.02, rel=1e-8
    )


def test_unconverged_solvers_raise(monkeypatch):
    monkeypatch.setitem(ipopt.OPTIONS, "max_iter", 1)
    with pytest.raises(SolverError, match=r"No optimum .* the search did not converge"):
        load_scenario("us", weeks=60).solve_optimal()
    monkeypatch.setattr(equilibrium, "MAX_SWEEPS", 2)
    with pytest.raises(SolverError, match="did not converge"):
        solve("us")


@pytest.mark.parametrize("boast", [0, 1])
def test_a_false_optimum_is_refused(monkeypatch, boast):
    """One is worse than the starts, and the other's welfare is not that of its equilibrium."""
    rates = solve("us", "optimal", weeks=60).policy.rates[:-1] if boast else np.full(60, 9.0)
    welfare = solve("us", rates, weeks=60).summary["welfare"] + boast
    monkeypatch.setattr(planner.RamseyProblem, "improve", lambda *_: (welfare, np.c_[[*rates]]))
    with pytest.raises(SolverError, match="better than a constant"):
        load_scenario("us", weeks=60).solve_optimal()


def test_a_start_that_leads_nowhere_is_reported(monkeypatch):
    improve, works = planner.RamseyProblem.improve, iter([True])
    monkeypatch.setattr(
        planner.RamseyProblem,
        "improve",
        lambda *both: improve(*both) if next(works, False) else None,
    )
    assert "a better one may exist" in load_scenario("us", weeks=30).solve_optimal().warnings[0]


def test_with_nothing_to_gain_the_optimum_is_no_containment():
    scenario = load_scenario("us", share_consumption=0, share_work=0, weeks=60)
    assert solve(scenario, "optimal").summary["welfare"] >= solve(scenario).summary["welfare"]


def test_impossible_mortality_raises():
    with pytest.raises(SolverError, match="Lower `kappa`"):
        solve(load_scenario("us", kappa=1e6, behaviour="unaware"))


@pytest.mark.parametrize("number", seeds(50, quick=0, slow=8))
def test_the_optimum_beats_every_constant_in_a_random_scenario(number):
    rng = np.random.default_rng(number)
    keys = {
        "initial_share": 10 ** rng.uniform(-7, -2),
        "weekly_hours": rng.uniform(20, 45),
        "weekly_income": 10 ** rng.uniform(2, 3.3),
        "share_consumption": rng.uniform(0.05, 0.4),
        "share_work": rng.uniform(0.05, 0.3),
        "base_fatality": rng.uniform(0.001, 0.01),
        "kappa": rng.uniform(0, 2.5),
        "discount_annual": rng.uniform(0.94, 0.98),
        "vaccine_rate": rng.choice([0, 1 / 52, 1 / 26]),
        "treatment_rate": rng.choice([0, 1 / 52]),
        "weeks": int(rng.choice([100, 150, 200, 250])),
    }
    if number < 5:
        keys |= {"kappa": 2.5, "initial_share": 1e-7, "weeks": 250}
    scenario = load_scenario("us", **keys)
    best = solve(scenario, "optimal")
    assert best.residual < 1e-8
    assert best.path[["S", "I", "R", "D", "containment"]].min().min() >= 0
    for rate in (0, *np.geomspace(0.01, 10, 13)):
        assert best.summary["welfare"] >= solve(scenario, rate).summary["welfare"] - 1e-7
