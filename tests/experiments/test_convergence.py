"""On a correct model each of the verdict's five checks raises a false alarm at most 0.2% of the
time. `judge` makes the three on prevalence."""

import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

from benchmarks.verdicts import CASES, study
from experiments import converge, load, run
from experiments.convergence.flows import judge_flows, runs_to_settle
from experiments.convergence.scatter import aligned_mean, band_check
from experiments.convergence.series import judge_one, judge_series, margin_for
from experiments.convergence.verdict import judge
from meanfield import Infection, Transition, declare, load_scenario, solve
from tests.support import ALPHA

SIZES = [1000, 10_000, 100_000, 1_000_000]
ODE_PRESETS = ["sir", "sir-vital", "sair", "sair-spending", "seir-icu", "seirs-solow"]


def chain(size, infection, leaving, steps, seed=0, runs=100):
    """Prevalence in a binomial chain on the totals, with 2% infected at the start."""
    rng = np.random.default_rng([seed, size])
    susceptible, infected = np.full(runs, size - size // 50), np.full(runs, size // 50)
    history = [infected]
    for step in range(steps):
        cases = rng.binomial(susceptible, infection(step, infected / size))
        susceptible, infected = (
            susceptible - cases,
            infected + cases - rng.binomial(infected, leaving),
        )
        history.append(infected)
    return np.transpose(history) / size


def verdict_on_weekly_chain(distort, seed=0):
    solution = solve(load_scenario("us-basic", initial_share=0.02, weeks=80))
    path = solution.path
    exposure = (path["S"].diff(-1) / (path["S"] * path["I"])).to_numpy()
    runs = [
        chain(size, lambda week, share: distort(exposure[week] * share), 7 / 18, 80, seed)
        for size in SIZES
    ]
    return judge(SIZES, runs, [path["I"].to_numpy()] * 4)


def test_the_right_law_converges():
    verdict = verdict_on_weekly_chain(lambda chance: chance)
    assert verdict.converged
    assert verdict.slope_interval[0] < verdict.slope < verdict.slope_interval[1]


@pytest.mark.validation
def test_false_alarms_are_as_rare_as_stated():
    """At the stated rate, more than 5 of 200 has a chance of 0.14%."""
    verdicts = [verdict_on_weekly_chain(lambda chance: chance, seed) for seed in range(200)]
    assert sum(not verdict.converged for verdict in verdicts) <= 5


def test_independent_hits_are_caught():
    verdict = verdict_on_weekly_chain(lambda chance: 1 - np.exp(-chance))
    assert "levels off" in " ".join(verdict.reasons)


def test_a_daily_step_with_rates_as_probabilities_is_caught():
    limit = solve(load_scenario("sir", beta=0.25, initial_share=0.02, days=120, record_every=1))
    runs = [chain(size, lambda day, share: 0.25 * share, 0.1, 120) for size in SIZES]
    assert not judge(SIZES, runs, [limit.path["I"].to_numpy()] * 4).converged


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "key", "value"), [("sir", "beta", 0.601), ("us", "transmission", 0.58)]
)
def test_transmission_two_percent_too_high_is_caught(preset, key, value):
    sizes = SIZES[:3]
    right, wrong = (
        [
            run(preset, agents=size, runs=40, jobs=1, initial_share=0.02, **{key: level}).ensemble
            for size in sizes
        ]
        for level in (value, 1.02 * value)
    )
    limits = [each.solution.path["prevalence"].to_numpy() for each in right]
    assert judge(sizes, [each.column("prevalence") for each in right], limits).converged
    assert "bias" in " ".join(
        judge(sizes, [each.column("prevalence") for each in wrong], limits).reasons
    )


def test_two_runs_prove_nothing():
    result = converge("sir", sizes=[100, 1000], runs=2, jobs=1)
    assert not result.converged
    assert result.verdict.series == dict.fromkeys(["S", "I", "R", "ever_infected"], "inconclusive")
    assert "runs would settle" in result.verdict.reasons[-1]


def series_with(bias, runs, seed):
    """One at a single time, whose margin is 0.05 and whose runs have an sd of 0.1."""
    deviations = np.random.default_rng(seed).normal(bias, 0.1, (runs, 1))
    return judge_one(deviations, scale=1, agents=10**6, looks=1)


def test_a_bias_as_large_as_the_margin_seldom_agrees():
    """At the stated 5%, more than 13 of 100 has a chance of 0.05%."""
    assert sum(series_with(0.05, 20, seed).outcome == "agrees" for seed in range(100)) <= 13


@pytest.mark.parametrize(("bias", "outcome"), [(0, "agrees"), (0.05, "biased")])
def test_the_runs_asked_for_settle_a_series(bias, outcome):
    """Either fails less than 0.5% of the time."""
    first = judge_one(bias + 0.1 * np.array([[-1], [-1], [0], [1], [1]]), 1, 10**6, 1)
    assert first.outcome == "inconclusive"
    assert series_with(bias, first.runs_to_settle, seed=1).outcome == outcome


def test_what_is_too_rare_to_see_is_inconclusive():
    nobody_died = np.full((20, 10), -1e-6)
    assert judge_one(nobody_died, scale=1e-6, agents=4000, looks=10).outcome == "inconclusive"
    assert margin_for(1e-6) < 1e-6


def ensembles(scenario, policy="none", sizes=(2000, 20_000), runs=10, **keys):
    options = {"runs": runs, "jobs": 1, "initial_share": 0.02, **keys}
    return [run(scenario, policy, agents=size, **options).ensemble for size in sizes]


def against(runs, policy="none", **keys):
    """The same runs, beside other equations."""
    for ensemble in runs:
        ensemble.solution = solve(ensemble.solution.scenario.replace(**keys), policy)
    return runs


def with_outcome(outcome, judged):
    return {name for name, each in judged.items() if each.outcome == outcome}


def test_wrong_deaths_are_named_though_prevalence_is_right():
    runs = ensembles("us-basic", weeks=40, behaviour="unaware", base_fatality=0.015)
    assert not with_outcome("biased", judge_flows(runs, []))
    runs = against(runs, base_fatality=0.005)
    series = judge_series(runs, [each.solution for each in runs])
    assert {"D", "deaths"} <= with_outcome("biased", series)
    assert {"S", "I", "ever_infected"} <= with_outcome("agrees", series)
    assert {"deaths"} <= with_outcome("biased", judge_flows(runs, [])) <= {"deaths", "recoveries"}


def test_hours_and_consumption_are_tested_at_the_runs_own_state():
    runs = ensembles("us", "trigger:0.03,0.02,0.3", sizes=[2000], runs=4, weeks=20)
    assert not with_outcome("biased", judge_flows(runs, []))
    wrong = judge_flows(against(runs, "trigger:0.03,0.02,0.301"), [])
    assert with_outcome("biased", wrong) == {"hours", "consumption"}


def sir_with(*more, beta="beta", **keys):
    flows = [Infection("S", "I", beta, by="I"), Transition("I", "R", "gamma"), *more]
    parameters = {"beta": 0.4, "gamma": 0.1}
    return declare(
        "own",
        compartments=["S", "I", "R"],
        parameters=parameters,
        transitions=flows,
        days=40,
        **keys,
    )


def test_a_wrong_rate_is_named_and_measured_across_long_records():
    runs = ensembles(sir_with(record_every=5), "pulse:7,8,0.5")
    assert not with_outcome("biased", judge_flows(runs, []))
    wrong = judge_flows(against(runs, "pulse:7,8,0.5", gamma=0.1 / 1.05), [])
    assert with_outcome("biased", wrong) == {"I_to_R"}
    assert wrong["I_to_R"].error == approx(0.05, abs=4 * wrong["I_to_R"].sd)


def test_too_few_infections_to_exclude_an_error_ask_for_more_runs():
    flows = judge_flows(ensembles(sir_with(), sizes=[500], runs=4), [])
    needed = runs_to_settle(flows, 4, [])
    flows = judge_flows(ensembles(sir_with(), sizes=[500], runs=needed), [])
    assert flows["all infections"].bound <= 0.03


def test_lasting_homes_fail_at_home_and_only_there():
    runs = ensembles("us", weeks=30, mixing="households", household_size=2, home_fraction=0.5)
    assert with_outcome("biased", judge_flows(runs, [])) == {"all infections", "infections_home"}
    own = judge_flows(runs, ["home"])
    assert "infections_home" not in own
    assert not with_outcome("biased", own)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "policy", "blurred"),
    [
        (sir_with(beta="beta * (1 + 0.5 * cos(t))", record_every=2), "none", False),
        (sir_with(Transition("S", "R", "0.1 * step(t - 5) * step(7.5 - t)")), "none", False),
        (sir_with(), "trigger:0.1,0.099,0.9", True),
        (sir_with(beta="beta * (1 - 0.9 * step(I - 0.1))"), "none", True),
    ],
    ids=["seasons", "campaign", "trigger", "switch"],
)
def test_rates_that_change_between_records_raise_no_alarm(scenario, policy, blurred):
    flows = judge_flows(ensembles(scenario, policy, sizes=[200_000]), [])
    assert not with_outcome("biased", flows)
    assert flows["all infections"].outcome == (
        "too blurred to tell" if blurred else "no error found"
    )


@pytest.mark.parametrize(("preset", "keys"), [("us", {"weeks": 100}), ("sir", {"days": 200})])
def test_a_policy_that_lifts_raises_no_alarm(preset, keys):
    runs = ensembles(preset, "0.9", sizes=[1000], runs=4, lift="when_clear", **keys)
    assert runs[0].column("containment")[:, -2].min() == 0
    assert not with_outcome("biased", judge_flows(runs, []))


@pytest.mark.parametrize(
    ("scenario", "keys"), [("us", {"weeks": 40}), (sir_with(record_every=1), {})]
)
def test_containment_must_be_the_policys_even_after_the_wave(scenario, keys):
    runs = ensembles(scenario, "pulse:30.5,5,0.3", sizes=(200, 400), **keys)

    def outcome(policy):
        limits = [each.solution for each in against(runs, policy)]
        return judge_series(runs, limits)["containment"].outcome

    assert outcome("pulse:30.5,5,0.3") == "agrees"
    assert outcome("pulse:31.5,5,0.3") == outcome("pulse:30.5,5,0.33") == "biased"


def test_a_study_whose_wave_passes_the_policy_by_says_so():
    def warned(policy):
        model = sir_with(initial_share=1e-6, min_initial_cases=20)
        result = converge(model, policy, sizes=[100, 200], runs=2, jobs=1)
        return any("says little about the policy" in each for each in result.warnings)

    assert warned("pulse:30,10,0.3")
    assert not warned(0.3)
    assert not warned("none")


def test_what_cannot_be_tested_is_said():
    result = converge("us", sizes=[100, 200], runs=2, jobs=1, weeks=10, discovery="random")
    assert "one-step" not in result.tables
    assert any("one-step test was not made" in note for note in result.notes)


@pytest.mark.slow
def test_the_command_and_its_folder(cli):
    result = cli(
        "converge us --sizes 500,2000,8000 --runs 30 --jobs 1 --set weeks=70 --out here --json"
    ).json
    assert (result["sizes"], result["converged"], result["initial_share"]) == (
        [500, 2000, 8000],
        True,
        0.04,
    )
    names = ["S", "I", "R", "D", "ever_infected", "deaths", "consumption", "hours"]
    assert result["series"] == dict.fromkeys(names, "agrees")
    largest = load("here")["8,000 agents"]
    deviations = largest.paths["I"] - np.tile(largest.solution.path["I"], 30)
    assert result["errors"][-1] == approx(np.sqrt((deviations**2).mean()))
    assert result["slope"] == approx(
        np.polyfit(np.log(result["sizes"]), np.log(result["errors"]), 1)[0]
    )
    assert cli("report here --json").json == result


@pytest.mark.slow
def test_the_advice_delivers_its_accuracy():
    """Of 200 runs, 95% should be close enough. Outside 89% to 99.5% has a chance under 0.1%."""
    keys = {"beta": 0.25, "initial_share": 0.02, "days": 150, "record_every": 1}
    advice = converge("sir", sizes=[100, 1000], runs=2, jobs=1, accuracy=0.02, **keys).tables[
        "advice"
    ]
    agents = advice.loc["ever_infected", "agents_for_one_run"]

    def close_enough(size):
        ensemble = run("sir", agents=size, runs=200, jobs=1, **keys).ensemble
        errors = (
            ensemble.summaries["ever_infected"] / ensemble.solution.summary["ever_infected"] - 1
        )
        return 0.89 <= np.mean(errors.abs() <= 0.02) <= 0.995

    assert close_enough(agents)
    assert not close_enough(agents // 3)


def test_aligning_the_peaks_restores_their_height():
    ensemble = run("sir", agents=20_000, initial_share=1 / 20_000, runs=30, jobs=1).ensemble
    curve = ensemble.solution.path["I"].to_numpy()
    assert aligned_mean(ensemble, curve).max() == approx(curve.max(), rel=0.01)
    assert ensemble.band("I")["mean"].max() < 0.95 * curve.max()


@pytest.mark.parametrize("preset", ["sir", "us"])
@pytest.mark.validation
def test_households_converge_to_their_equations_and_not_to_the_plain_ones(preset):
    options = {"sizes": [500, 5000, 50_000], "runs": 30, "mixing": "households", "jobs": 1}
    assert converge(preset, **options).converged
    assert not converge(preset, limit="mixed", **options).converged


@pytest.mark.slow
def test_structured_agents_reach_their_own_limit_with_matched_transmission():
    options = {"sizes": [500, 5000, 50_000], "runs": 20, "weeks": 60, "jobs": 1}
    result = converge("us", mixing="structured", match="growth", **options)
    assert result.to_json()["limit"] == "structured"
    assert result.converged, result.verdict.reasons


SLOPE_CASES = [("us", "none"), ("roraima", "optimal"), *((name, "none") for name in ODE_PRESETS)]


def with_less_transmission(solution):
    """A wrong model, in which a tenth of the transmission is missing."""
    scenario = solution.scenario
    if not scenario.discrete_time:
        return solve(scenario, 0.1)
    transmission = 0.9 * scenario.calibration.transmission
    return solve(scenario.replace(transmission=transmission), solution.policy)


@pytest.mark.slow
@pytest.mark.parametrize(("preset", "policy"), SLOPE_CASES)
def test_the_error_falls_like_one_over_the_square_root_of_n(preset, policy):
    """The tolerance is that of `converge`. The slope's standard error is at most 0.021 here, so
    each case raises a false alarm about 0.1% of the time."""
    sizes = [200, 200_000]
    result = converge(preset, policy, sizes=sizes, runs=20, jobs=1)
    assert result.verdict.slope == approx(-0.5, abs=0.07)

    runs = [result[f"{size:,} agents"].column("prevalence") for size in sizes]
    wrong = with_less_transmission(result["200,000 agents"].solution).path["prevalence"].to_numpy()
    assert judge(sizes, runs, [wrong, wrong]).slope != approx(-0.5, abs=0.07)


@pytest.mark.validation
@pytest.mark.parametrize(("preset", "policy"), SLOPE_CASES)
def test_the_slope_over_three_decades(preset, policy):
    """With 60 runs the slope's standard error is under 0.02. The one-step test's 0.2% of false
    alarms is shared among the eight studies."""
    result = converge(preset, policy, sizes=SIZES, runs=60)
    verdict, flows = result.verdict, result.tables["one-step"]
    print(verdict)
    assert verdict.slope == approx(-0.5, abs=0.07)
    assert not [reason for reason in verdict.reasons if "one-step" not in reason]
    assert set(verdict.series.values()) == {"agrees"}
    allowed = flows["slack"] + norm.isf(0.002 / (2 * 8 * len(flows))) * flows["sd"]
    assert (flows["error"].abs() <= allowed).all(), flows


@pytest.mark.slow
def test_a_small_study_on_mesa_names_triple_deaths_and_accuses_no_right_model():
    """About 35 deaths are expected, so three times as many are over 6 standard deviations off."""

    def biased(case):
        result = converge(**CASES[case], sizes=[250, 1000], runs=10, jobs=1)
        flows = result.tables["one-step"]["outcome"]
        return result.converged, {*flows[flows == "biased"].index}

    assert biased("us")[1] == set()
    converged, flows = biased("us-triple-deaths")
    assert not converged
    assert "deaths" in flows


@pytest.mark.parametrize(
    "case",
    [
        # These two have Mesa's law, sizes and runs, on `fast`.
        *(pytest.param(case, marks=pytest.mark.slow) for case in ("us-small", "sir-small")),
        *(pytest.param(case, marks=pytest.mark.validation) for case in ("us", "sir")),
    ],
)
def test_right_models_are_certified_at_mesas_default_sizes(case):
    verdict = study(case, seed=0).verdict
    print(verdict)
    assert verdict.converged, verdict.reasons


@pytest.mark.validation
@pytest.mark.parametrize(
    ("case", "flow"),
    [
        ("us-triple-deaths", "deaths"),
        ("us-fewer-infections", "all infections"),
        ("us-structured", "infections_home"),
    ],
)
def test_wrong_models_are_not_certified_at_mesas_default_sizes(case, flow):
    result = study(case, seed=0)
    assert not result.converged
    assert result.tables["one-step"].loc[flow, "outcome"] == "biased"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "keys"), [("us", {"behaviour": "planned", "weeks": 60}), ("sir", {"days": 40})]
)
def test_predicted_bands_cover_95_percent(preset, keys):
    """Each case raises a false alarm about 0.1% of the time."""
    ensemble = run(preset, agents=50_000, initial_share=0.01, runs=300, jobs=1, **keys).ensemble

    def covers_95_percent():
        found = band_check(ensemble)
        return abs(found["coverage"] - 0.95) <= norm.isf(ALPHA / 2) * found["coverage_se"]

    assert covers_95_percent()
    for agents in (25_000, 100_000):  # their bands are 41% too wide and 29% too narrow
        ensemble.agents = agents
        assert not covers_95_percent()


@pytest.mark.validation
@pytest.mark.parametrize(
    ("preset", "keys"), [("us", {"behaviour": "planned", "weeks": 100}), ("sir", {})]
)
def test_predicted_bands_cover_95_percent_of_a_million_agents_runs(preset, keys):
    """With 800 runs, 2 points are about 2.8 standard errors: false alarms are about 0.5%."""
    ensemble = run(preset, agents=10**6, initial_share=0.001, runs=800, **keys).ensemble
    print(band_check(ensemble))
    assert 0.93 <= band_check(ensemble)["coverage"] <= 0.97
    ensemble.agents *= 2  # the bands of another size must fail
    assert band_check(ensemble)["coverage"] < 0.93
