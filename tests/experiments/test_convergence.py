"""On a correct model the verdict's three checks raise a false alarm at most 0.6% of the time."""

import numpy as np
import pytest
from pytest import approx

from abm import CompartmentModel, Resident
from experiments import converge, load, run
from experiments.convergence.scatter import aligned_mean, band_check
from experiments.convergence.verdict import judge
from meanfield import load_scenario, solve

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


@pytest.mark.slow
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
    assert not converge("sir", sizes=[100, 1000], runs=2, jobs=1).converged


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
@pytest.mark.slow
def test_households_converge_to_their_equations_and_not_to_the_plain_ones(preset):
    options = {"sizes": [500, 5000, 50_000], "runs": 30, "mixing": "households", "jobs": 1}
    assert converge(preset, **options).converged
    assert not converge(preset, limit="mixed", **options).converged


@pytest.mark.slow
def test_a_subclass_with_another_law_is_caught():
    class Careful(Resident):
        def make_contact(self):
            other, channel = super().make_contact()
            return (None if channel == "work" else other), channel

    class CarefulTown(CompartmentModel):
        person_class = Careful

    assert not converge("sir", engine=CarefulTown, sizes=[250, 1000], runs=20).converged


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "policy"),
    [("us", "none"), ("roraima", "optimal"), *((name, "none") for name in ODE_PRESETS)],
)
def test_the_slope_over_three_decades(preset, policy):
    """With 60 runs the slope's standard error is under 0.02."""
    verdict = converge(preset, policy, sizes=SIZES, runs=60).verdict
    print(verdict)
    assert verdict.slope == approx(-0.5, abs=0.07)
    assert verdict.converged, verdict.reasons


@pytest.mark.slow
@pytest.mark.parametrize(("preset", "keys"), [("us", {"weeks": 60}), ("sir", {})])
def test_mesa_shows_the_same_trend(preset, keys):
    verdict = converge(preset, engine="mesa", runs=40, **keys).verdict
    print(verdict)
    assert verdict.converged, verdict.reasons


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "keys"), [("us", {"behaviour": "planned", "weeks": 100}), ("sir", {})]
)
def test_predicted_bands_cover_95_percent(preset, keys):
    """With 800 runs, 2 points are about 2.8 standard errors: false alarms are about 0.5%."""
    ensemble = run(preset, agents=10**6, initial_share=0.001, runs=800, **keys).ensemble
    print(band_check(ensemble))
    assert 0.93 <= band_check(ensemble)["coverage"] <= 0.97
    ensemble.agents *= 2  # the bands of another size must fail
    assert band_check(ensemble)["coverage"] < 0.93
