"""What a user sets holds in every run, and every draw is valid before any work starts."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from epiecon import InputError, compare, fit, load_scenario, optimise, run, sensitivity, sweep
from epiecon import solve as solve_command
from experiments.ensembles.design import Arm, Design
from experiments.ensembles.uncertainty import Uncertainty
from experiments.inference.sources import Source
from meanfield import Infection, Transition, declare, solve
from meanfield.fitting.draws import STRENGTH, scenario_at
from meanfield.fitting.problem import Question
from meanfield.fitting.uncertain import with_priors
from meanfield.policy.rules import NO_CONTAINMENT
from meanfield.solving.policy_parser import parse_policy
from tests.support import ALPHA

GROUPS = [{"name": "young", "share": 0.7}, {"name": "old", "share": 0.3}]
TOWN = load_scenario("sir", population=2000, initial_share=0.02, days=30, record_every=1)
SMALL = {"agents": 2000, "runs": 3, "jobs": 1}


def noted(result, text):
    return any(text in note for note in result.warnings)


def short_fit(scenario, observed, values, estimate):
    data = pd.DataFrame({"time": range(len(values)), "seen": np.round(values)})
    return fit(scenario, data, f"seen={observed}", estimate, noise="poisson", steps=50, jobs=1)


@pytest.fixture(scope="module")
def fit_of_kappa():
    scenario = load_scenario("us", population=10**6, initial_share=0.01, weeks=30)
    deaths = np.diff(solve(scenario).path["D"]) * scenario.population
    return short_fit(scenario, "deaths:cumulative=false", deaths, ["kappa"])


@pytest.fixture(scope="module")
def fit_of_groups():
    scenario = TOWN.replace(groups=GROUPS, initial={"R": 0.2})
    names = ["beta", "initial.R", "groups.old.gamma"]
    return short_fit(scenario, "I", solve(scenario).path["I"] * scenario.population, names)


@pytest.mark.slow
def test_ifr_replaces_an_estimated_kappa(fit_of_kappa):
    result = run(fit_of_kappa, ifr=0.03, **SMALL)
    plain = run(fit_of_kappa.scenario, ifr=0.03, **SMALL)
    assert result.ensemble.summaries.equals(plain.ensemble.summaries)
    assert noted(result, "All runs have the same kappa")
    drawn = run(fit_of_kappa, uncertain={"ifr": "uniform:0.02,0.03"}, **SMALL)
    assert [*drawn.ensemble.draws] == ["ifr"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "drawn"),
    [
        ({}, ["beta", "initial.R", "groups.old.gamma"]),
        ({"initial": {"R": 0.5}}, ["beta", "groups.old.gamma"]),
        ({"initial": {}}, ["beta", "groups.old.gamma"]),
        ({"groups": GROUPS}, ["beta", "initial.R"]),
        ({"groups": []}, ["beta", "initial.R"]),
        ({"groups.old.beta": 0.1, "groups.young.beta": 0.2}, ["initial.R", "groups.old.gamma"]),
    ],
)
def test_a_setting_replaces_the_estimates_that_it_decides(fit_of_groups, keys, drawn):
    assert [*run(fit_of_groups, **keys, **SMALL).ensemble.draws] == drawn


@pytest.mark.parametrize(
    ("preset", "keys", "uncertain"),
    [
        ("us", {"ifr": 0.03}, "kappa=uniform:0,1"),
        ("us", {"kappa": 1}, "ifr=uniform:0.01,0.02"),
        ("sir", {"initial": {"R": 0.1}}, "initial.R=uniform:0,0.5"),
        ("sir", {"min_initial_cases": 0}, "initial_share=10%"),
    ],
)
def test_a_prior_that_would_undo_a_setting_is_refused(preset, keys, uncertain):
    with pytest.raises(InputError, match=r"Keep one|cannot be 0"):
        run(preset, uncertain=uncertain, **keys, **SMALL)


@pytest.mark.parametrize("under", ["0.3", "0.3 + doses_a_day=5 + efficacy=0.8"])
def test_the_fitted_policy_can_be_joined_with_other_levers(under):
    data = pd.DataFrame({"time": range(3), "seen": [40, 60, 90]})
    source = Source.open(fit(TOWN, data, "seen=I", noise="poisson", policy=under, jobs=1), {})
    joined = parse_policy(source.known_policy("fitted + isolate=0.5"), TOWN)
    assert joined == parse_policy(f"{under} + isolate=0.5", TOWN)
    with pytest.raises(InputError, match="containment twice"):
        source.known_policy("fitted + 0.5")


def test_a_schedule_that_starts_late_says_that_the_fitted_steps_are_lost():
    data = pd.DataFrame({"time": range(3), "seen": [40, 60, 90]})
    stepped = fit(TOWN, data, "seen=I", noise="poisson", beta="0:0.4,1:0.5", jobs=1)
    (note,) = Source.open(stepped, {"beta": "20:0.1"}).remarks
    assert "Before day 20, beta has its value from before the fit" in note
    assert not Source.open(stepped, {"beta": "0:0.4,20:0.1"}).remarks


def test_a_sweep_keeps_or_refuses_a_setting_that_its_points_would_undo(tmp_path):
    kept = sweep("sir", {"initial_share": [0.001]}, min_initial_cases=5, days=5, runs=0)
    assert kept.design.arms[0].scenario.min_initial_cases == 5
    (path := tmp_path / "groups.csv").write_text("name,share\nyoung,0.5\nold,0.5\n")
    grouped = TOWN.replace(groups=GROUPS)
    kept = sweep(grouped, {"groups": [path]}, runs=0, **{"groups.old.gamma": 0.3})
    assert kept.design.arms[0].scenario.groups[1].values == {"gamma": 0.3}
    with pytest.raises(InputError, match="Varying kappa decides ifr"):
        sweep("us", {"kappa": [0, 1]}, ifr=0.03, runs=0)


LEAKY = declare(
    "leaky",
    compartments=["S", "I", "R"],
    parameters={"beta": 0.3, "blocked": 0.5},
    transitions=[Infection("S", "I", "beta * (1 - blocked)"), Transition("I", "R", 0.1)],
)


@pytest.mark.parametrize(
    ("scenario", "uncertain", "low", "high"),
    [
        ("sir", {"share_work": "uniform:0,1"}, 0, 5 / 6),
        (TOWN.replace(initial={"I": 0.28}), {"initial.R": "uniform:0,1"}, 0, 0.7),
        ("us-groups", {"ifr": "uniform:0,0.02"}, 0.005, 0.02),
        (LEAKY, {"blocked": "uniform:0,2", "beta": "uniform:0,1"}, 0, 1),
        # Here the other share can make room, so the limit is left to each draw.
        ("sir", {"share_work": "uniform:0,0.9", "share_consumption": "uniform:0,0.5"}, 0, 0.9),
    ],
)
def test_a_prior_is_cut_where_no_scenario_is_valid(scenario, uncertain, low, high):
    prior = with_priors(uncertain, load_scenario(scenario))[1][next(iter(uncertain))]
    # A declared model takes a rate just below 0 for a rounding error, which moves that limit.
    assert (prior.low, prior.high) == pytest.approx((low, high), abs=1e-6)


def test_a_fit_cuts_its_priors_too():
    data = pd.DataFrame({"time": range(3), "seen": [40, 60, 90]})
    estimate = {"share_work": "uniform:0.7,1", "initial.R": "uniform:0,1"}
    problem, _ = Question(data, [("seen", "I")], estimate, noise="poisson").to_problem(TOWN)
    highs = [prior.high for _, prior in problem.unknowns.priors]
    assert highs == pytest.approx([5 / 6, 0.98])


def test_rejection_gives_the_truncated_distribution_and_keeps_valid_draws():
    """Two uniform shares whose sum is at most 1 each follow Beta(1, 2). False alarms: ALPHA."""
    uncertain = dict.fromkeys(("share_work", "share_consumption"), "uniform:0,1")
    scenario, priors, _ = with_priors(uncertain, load_scenario("us"))
    design = Design(
        "run", (Arm("none", scenario, NO_CONTAINMENT),), uncertainty=Uncertainty(priors)
    )
    draws = pd.DataFrame(design.draw("none", number) for number in range(300))
    firsts = pd.DataFrame(design.uncertainty.draw(0, "none", number) for number in range(300))
    assert stats.kstest(draws["share_work"], stats.beta(1, 2).cdf).pvalue > ALPHA
    assert stats.kstest(firsts["share_work"], stats.beta(1, 2).cdf).pvalue < ALPHA
    assert draws.sum(axis=1).max() <= 1
    assert draws[firsts.sum(axis=1) <= 1].equals(firsts[firsts.sum(axis=1) <= 1])


@pytest.mark.slow
def test_strength_is_cut_to_what_the_strongest_policy_allows():
    policies = ["none", "0.8", "pulse:2,5,0.4"]
    result = compare(TOWN, policies, uncertain={STRENGTH: "50%"}, **SMALL | {"runs": 10})
    assert result.design.uncertainty.priors[STRENGTH].high == pytest.approx(1.25)
    assert result["0.8"].draws[STRENGTH].max() <= 1.25
    assert noted(result, "which removes 33% of it: lognormal:1,0.5, below 1.25")
    with pytest.raises(InputError, match=r"1\.2 is too high"):
        run(TOWN, "1.2", uncertain={STRENGTH: "10%"}, **SMALL)


@pytest.mark.slow
def test_draws_leave_room_for_the_agents():
    uncertain = {"initial.R": "uniform:0.8,1"}
    result = run(TOWN.replace(initial_share=0.1), uncertain=uncertain, agents=20, runs=10, jobs=1)
    assert result.ensemble.draws["initial.R"].max() < 0.875
    assert noted(result, "were not valid and were drawn again")


@pytest.mark.slow
def test_sensitivity_cuts_far_tails_and_refuses_dependent_priors():
    short = TOWN.replace(days=5)
    result = sensitivity(short, {STRENGTH: "10%"}, ["none", "0.75"], jobs=1)
    assert result.design.uncertainty.priors[STRENGTH].high == pytest.approx(4 / 3)
    shares = dict.fromkeys(("share_work", "share_consumption"), "uniform:0,0.8")
    with pytest.raises(InputError, match="valid in every combination"):
        sensitivity(short, shares, draws=16, jobs=1)


@pytest.mark.slow
def test_a_search_holds_containment_at_its_limit():
    asked = {"minimise": "ever_infected", "samples": 2, "budget": 15, "runs": 2, "jobs": 1}
    result = optimise(TOWN, "constant", uncertain={STRENGTH: "uniform:1.5,2"}, **asked)
    assert result["found"].summaries["ever_infected"].max() == pytest.approx(0.02)
    assert noted(result, "containment stays at that level")


@pytest.mark.parametrize(
    ("scenario", "name", "median"),
    [
        (load_scenario("sir", mixing="households"), "household_size", 2.9),
        (load_scenario("us"), "home_fraction", 0.1813),
        (load_scenario("us-groups", initial={"R": 0.2}), "groups.old.initial.R", 0.2),
    ],
)
def test_a_percentage_is_of_the_value_in_use(scenario, name, median):
    assert with_priors({name: "10%"}, scenario)[1][name].numbers == (median, 0.1)


def test_a_parameter_at_its_lowest_value_can_be_uncertain():
    scenario = load_scenario("sir", mixing="households", household_size=1)
    centre, priors, _ = with_priors({"household_size": "10%"}, scenario)
    assert priors["household_size"].low == 1
    assert centre == scenario_at({"household_size": centre.household_size}, scenario)


@pytest.fixture(scope="module")
def fit_of_growth():
    """Early growth fixes only beta - gamma, so the two estimates are strongly correlated."""
    scenario = TOWN.replace(population=10**5, initial_share=0.001, beta=0.4, gamma=0.2)
    infected = solve(scenario).path["I"][:12] * scenario.population
    return short_fit(scenario, "I", infected, ["beta", "gamma"])


@pytest.mark.slow
def test_a_later_change_leaves_each_run_its_own_draw_until_then(fit_of_growth):
    plain = run(fit_of_growth, **SMALL).ensemble
    result = run(fit_of_growth, beta="20:0.01", **SMALL)
    assert result.ensemble.draws.equals(plain.draws)
    before, after = (each.column("I") for each in (plain, result.ensemble))
    assert np.array_equal(before[:, :20], after[:, :20])
    assert after[:, -1].sum() < before[:, -1].sum()
    assert not noted(result, "correlation")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "is_warned"),
    [
        ({}, False),
        ({"days": 20}, False),
        ({"gamma": 0.2, "beta": 0.4}, False),
        ({"gamma": 0.2}, True),
        ({"beta": "0:0.4,20:0.1"}, True),
        ({"uncertain": "gamma=10%"}, True),
    ],
)
def test_replacing_one_of_two_correlated_estimates_gets_a_warning(fit_of_growth, keys, is_warned):
    result = run(fit_of_growth, **keys, **SMALL)
    assert noted(result, "need not agree with the data") == is_warned
    assert noted(result, "replaces the posterior of gamma") == ("uncertain" in keys)


@pytest.mark.slow
def test_the_best_fit_alone_gets_that_warning_too(fit_of_growth):
    assert noted(solve_command(fit_of_growth, gamma=0.3), "need not agree with the data")
    assert noted(sweep(fit_of_growth, {"gamma": [0.1, 0.3]}, runs=0), "need not agree")
    assert not noted(solve_command(fit_of_growth), "need not agree with the data")


def test_a_prior_that_is_mostly_too_high_is_asked_for_its_unit():
    scenario = load_scenario("seir-icu")
    (note,) = with_priors({"icu_share": "uniform:0.5,3"}, scenario)[2]
    assert "removes 80%" in note
    assert "median is now 0.75" in note
    assert not with_priors({"icu_share": "uniform:0.5%,3%"}, scenario)[2]
    (note,) = with_priors({"icu_share": "normal:0.03,0.03"}, scenario)[2]
    assert "removes 16%" in note
    assert "unit" not in note


@pytest.mark.parametrize(("policy", "cuts"), [("0.4", "above 0, below 2.5"), ("0.01", "above 0")])
def test_the_prior_of_the_strength_gets_one_note(policy, cuts):
    result = run(TOWN, policy, uncertain=f"{STRENGTH}=normal:1,1", **SMALL)
    (note,) = (each for each in result.warnings if "is cut to" in each)
    assert note.endswith(f"{cuts}.")


@pytest.mark.slow
def test_draws_without_an_epidemic_are_told_apart_from_runs_that_died_out():
    keys = {"initial_share": 0.01, "days": 200, "record_every": 20, **SMALL, "runs": 12}
    wide, narrow = (
        run(TOWN, uncertain={"beta": prior}, **keys) for prior in ("uniform:0,0.4", "1%")
    )
    assert any("almost no epidemic" in note for note in wide.notes)
    assert not any("almost no epidemic" in note for note in narrow.notes)
