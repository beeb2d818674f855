"""Features that work together, each against a separate calculation or an equivalent model."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import brentq

import epiecon
from abm import simulate
from meanfield import InputError, extinction_chance, load_scenario, solve
from meanfield.fitting.predictor import Predictor
from meanfield.fitting.problem import Question
from meanfield.presets import spending_planner
from meanfield.scenarios.best_pulse import LOCAL_SEARCH
from meanfield.solvers.ode import pulse_search
from meanfield.solving.solve import find_optimum
from tests.support import follows, same_distributions, sir, summaries

CLOSED = ("consumption", "work", "community")
HALVES = [{"name": "a", "share": 0.5}, {"name": "b", "share": 0.5}]


def test_knots_take_dates_and_are_cut_at_the_start():
    town = load_scenario("sir", start_date="2020-03-11", days=30)
    dated = solve(town, "knots:2020-03-01:0,2020-03-21:0.6,2020-03-31:0")
    assert dated.summary == approx(solve(town, "knots:0:0.3,10:0.6,20:0").summary)
    with pytest.raises(InputError, match="start_date"):
        solve("sir", "knots:2020-03-01:0,2020-03-21:0.6")


def test_sir_macros_fatality_follows_a_schedule():
    solution = solve("us", base_fatality="0:0.01,30:0.002", kappa="0:0.9,20.5:0", weeks=60)
    path = solution.path.iloc[:-1]
    kappa = np.select([path.index < 20, path.index == 20], [0.9, 0.45], 0)
    base = 7 / 18 * np.where(path.index < 30, 0.01, 0.002)
    assert path["deaths"].to_numpy() == approx((base + kappa * path["I"] ** 2) * path["I"])
    assert path["recoveries"].to_numpy() == approx((7 / 18 - base) * path["I"])
    # People foresee the lower fatality, so they take less care before it comes.
    unchanged = solve("us", base_fatality=0.01, kappa="0:0.9,20.5:0", weeks=60).path
    assert path["risk_price"][29] > unchanged["risk_price"][29] / 2
    assert solution.scenario.summarise(solution.path)["welfare"] == approx(
        solution.summary["welfare"]
    )


def test_a_schedule_of_kappa_starts_from_the_calibrated_one():
    calibrated = solve("roraima", weeks=60)
    assert solve("roraima", weeks=60).scenario.replace(kappa="30:0").calibration.kappa == approx(
        calibrated.details["kappa"]
    )


@pytest.mark.parametrize("engine", ["fast", "counts", "mesa"])
def test_agents_follow_scheduled_fatality_and_prospects(engine):
    keys = {"weeks": 12, "initial_share": 0.2, "kappa": 0, "treatment_rate": 0}
    keys |= {"base_fatality": "0:0.5,4:0", "vaccine_rate": "0:0,7:1", "discovery": "random"}
    path = simulate(solve("us", **keys), 500, engine=engine)
    assert (path["deaths"].iloc[:4] > 0).all()
    assert path["deaths"].iloc[4:].sum() == 0
    assert path["vaccinations"].idxmax() == 7
    assert path["S"].iloc[-1] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("beside", "keys"),
    [
        ("", {"r0": "0:2.5,150:3"}),
        ("", {"groups": [HALVES[0] | {"r0": 2}, HALVES[1] | {"r0": 3}]}),
        (" + close.work=1", {}),
    ],
)
def test_the_least_containment_that_fits_the_beds(beside, keys):
    scenario = load_scenario("seir-icu", days=1000, **keys)
    best = solve(scenario, f"optimal{beside}")
    rate = best.path["containment"].iloc[0]
    assert best.summary["peak_beds"] == approx(27e-5 * scenario.population, rel=1e-4)
    assert not best.summary["overflow"]
    assert solve(scenario, f"{rate - 0.002}{beside}").summary["overflow"]


@pytest.fixture
def coarse_planner(monkeypatch):
    """The planner of health spending with few intervals, and so without its cache."""
    monkeypatch.setattr(spending_planner, "INTERVALS", 40)
    monkeypatch.setattr("meanfield.solving.solve.find_optimum", find_optimum.__wrapped__)


@pytest.mark.slow
@pytest.mark.usefixtures("coarse_planner")
@pytest.mark.parametrize(
    ("beside", "keys", "equivalent"),
    [
        ("", {"groups": HALVES}, {}),
        ("", {"r0": "0:2.5", "gamma": "0:36.5"}, {"r0": 2.5}),
        (" + close.work=1", {}, {"r0": 2.5}),
    ],
)
def test_the_planner_of_health_spending_takes_groups_schedules_and_other_levers(
    beside, keys, equivalent
):
    found = solve("sair-spending", f"optimal{beside}", years=1, **keys).summary
    expected = solve("sair-spending", "optimal", years=1, **equivalent).summary
    assert found["welfare"] == approx(expected["welfare"], rel=1e-5)
    assert found["peak_spending"] == approx(expected["peak_spending"], rel=1e-3)


@pytest.mark.slow
@pytest.mark.usefixtures("coarse_planner")
def test_the_planner_of_health_spending_foresees_a_change():
    changing = load_scenario("sair-spending", years=1, r0="0:3,0.2:1.5")
    own = solve(changing, "optimal").summary["welfare"]
    for r0 in (3, 1.5):
        plan = solve(changing, "optimal", r0=r0).policy
        assert own > solve(changing, plan).summary["welfare"] + 1e-4


def test_each_group_pays_for_its_own_health_spending():
    path = solve("sair-spending", "containment.a=0.5", groups=HALVES, years=0.2).path
    assert path["spending"].iloc[0] == approx(0.5 * 0.05)  # half of the people spend H0


@pytest.mark.slow
def test_the_best_pulse_beside_another_lever_is_that_of_the_equivalent_model():
    masked = sir(beta="0.4 * (1 - masks)", levers=["masks"], days=135)
    beside = solve(masked, "optimal + masks=0.25")
    assert beside.details == approx(solve(sir(days=135), "optimal").details | {"r0": 4})
    assert LOCAL_SEARCH not in beside.warnings


@pytest.mark.slow
def test_the_local_search_comes_near_the_search_of_every_pulse(monkeypatch):
    def objective(solution):
        peak = solution.summary["peak_infected"] / solve(model).summary["peak_infected"]
        return peak - ((1 - solution.path["containment"]) ** 0.65).mean()

    model = sir(days=135)
    everywhere = model.solve_optimal()
    monkeypatch.setattr(pulse_search, "AGREEMENT", 0)
    local = model.solve_optimal()
    assert LOCAL_SEARCH in local.warnings
    assert objective(local) < 0.9 * objective(everywhere) < 0


def test_the_chance_of_dying_out_under_isolation_is_that_of_a_mixed_geometric():
    """A case that is found keeps only the home's 30% of its contacts."""

    def excess(z):
        return 0.6 / (1 + 0.3 * 6.01 * (1 - z)) + 0.4 / (1 + 6.01 * (1 - z)) - z

    solution = solve("sir", "isolate=0.6", population=10**8, initial_share=1e-8, days=300)
    assert extinction_chance(solution, 1) == approx(brentq(excess, 0, 0.99), abs=2e-3)
    alike = solve("sir", 0.6 * 0.7, population=10**8, initial_share=1e-8, days=300)
    assert extinction_chance(alike, 1) < extinction_chance(solution, 1) - 0.05


@pytest.mark.slow
def test_sir_macro_under_isolation_dies_out_as_predicted_on_counts_and_fast():
    """The false-alarm rate is that of `tests.support`."""
    keys = {"initial_share": 1 / 4000, "population": 4000, "transmission": 2, "weeks": 50}
    solution = solve("us", "isolate=0.6", behaviour="unaware", **keys)
    found = {engine: summaries(solution, 4000, 500, engine) for engine in ("fast", "counts")}
    assert same_distributions(
        *(each[["ever_infected", "peak_infected"]] for each in found.values())
    )
    minor = sum((each["ever_infected"] < 0.05).sum() for each in found.values())
    chance = extinction_chance(solution, 1, 4000)
    assert follows([minor, 1000 - minor], [chance, 1 - chance])
    alike = solve("us", " + ".join(f"close.{c}=0.6" for c in CLOSED), behaviour="unaware", **keys)
    chance = extinction_chance(alike, 1, 4000)
    assert not follows([minor, 1000 - minor], [chance, 1 - chance])


@pytest.mark.parametrize(
    ("scenario", "name", "value", "equivalent"),
    [
        (load_scenario("roraima", weeks=60), "ifr", 0.012, {"ifr": 0.012}),
        (sir(beta="b", parameters={"b": "0:0.4,3:0.1"}), "b.highest", 0.6, {"b": "0:0.6,3:0.15"}),
        (
            load_scenario("us", weeks=60, base_fatality="0:0.01,3:0.005"),
            "base_fatality.highest",
            0.02,
            {"base_fatality": "0:0.02,3:0.01"},
        ),
    ],
)
def test_a_fit_takes_ifr_and_scales_schedules(scenario, name, value, equivalent):
    data = pd.DataFrame({"time": range(1, 9), "x": 5})
    observed = "D" if scenario.discrete_time else "I"
    question = Question(
        data, [("x", observed)], {name.removesuffix(".highest"): None}, noise="poisson"
    )
    problem, _ = question.to_problem(scenario)
    assert problem.unknowns.names == [name]
    expected = solve(scenario, **equivalent).path[observed].loc[1:8] * scenario.population
    (found,) = Predictor(problem).expected({name: np.array([value])}, 1)
    assert found[0] == approx(expected.to_numpy(), rel=1e-4)


def test_a_scheduled_parameter_can_be_uncertain():
    options = {"beta": "0:0.6,5:0.3", "agents": 200, "runs": 3, "days": 10, "jobs": 1}
    ensemble = epiecon.run("sir", uncertain="beta=10%", **options).ensemble
    highest = ensemble.draws["beta.highest"][1]
    assert ensemble.scenario_of(1).beta.values == approx((highest, highest / 2))
    assert highest != approx(0.6)
    with pytest.raises(InputError, match=r"give the prior to beta\.highest"):
        epiecon.run("sir", uncertain="beta=uniform:0.1,0.5", **options)


@pytest.mark.slow
def test_a_search_and_a_sensitivity_analysis_take_a_groups_outcome():
    groups = [{"name": "young", "share": 0.8}, {"name": ">=65", "share": 0.2}]
    town = sir(groups=groups, days=200)
    goal = {"minimise": "effort", "require": "ever_infected[>=65] <= 60%", "jobs": 1}
    found = epiecon.optimise(town, "constant", lever="containment.>=65", runs=0, **goal)
    assert solve(town, found.policy).groups["ever_infected"][">=65"] == approx(0.6, abs=1e-3)
    assert found.tables["outcomes"]["found"]["ever_infected[>=65]"] == approx(0.6, abs=1e-3)

    priors = {"groups.young.initial.R": "uniform:0,0.5", "groups.>=65.initial.R": "uniform:0,0.5"}
    outcomes = ["ever_infected[young]", "ever_infected[>=65]"]
    indices = epiecon.sensitivity(town, priors, outcomes=outcomes, draws=16, jobs=1).indices
    assert indices.groupby(level=1)["total"].idxmax().map(lambda row: row[-1]).to_dict() == dict(
        zip(outcomes, priors, strict=True)
    )


@pytest.mark.slow
def test_a_comparison_takes_any_engines():
    options = {"agents": 300, "runs": 6, "days": 20, "initial_share": 0.05, "jobs": 1}
    result = epiecon.compare("sir", engine="fast,counts,mesa", **options)
    assert [*result.ensembles] == ["fast", "counts", "mesa"]
    for engine, ensemble in result.ensembles.items():
        alone = epiecon.run("sir", engine=engine, **options).ensemble
        assert ensemble.summaries.equals(alone.summaries)
    assert any("share no random numbers" in note for note in result.notes)
