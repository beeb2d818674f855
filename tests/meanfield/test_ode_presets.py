"""Expected values are from independent solvers, or are closed forms."""

import pytest
from pytest import approx

from meanfield import Schedule, SolverError, load_scenario, solve
from meanfield.compartments.compiled import compiled
from meanfield.compartments.equilibria import equilibria
from meanfield.core.columns import INFECTIONS
from meanfield.presets.solow import SolowPlanner

ODE_PRESETS = ["sir", "sir-vital", "sair", "sair-spending", "seir-icu", "seirs-solow"]


def test_sir():
    solution = solve("sir")
    assert 601 * solution.summary["peak_infected"] == approx(321.824, abs=5e-4)
    assert solution.summary["peak_time"] == approx(16.349, abs=5e-4)
    assert 601 * solution.path["S"].iloc[-1] == approx(1.49646, abs=5e-6)
    assert solution.details["r0"] == approx(6.01)


@pytest.mark.parametrize("preset", ["sir-vital", "sair"])
@pytest.mark.parametrize("births", [0.01, 0.02])
def test_corrected_equilibria(preset, births):
    s = load_scenario(preset, birth_rate=births)
    leaving = s.gamma + s.death_rate + s.disease_death_rate
    r0 = s.beta * births / (s.death_rate * leaving)
    infected = s.death_rate * (r0 - 1) / s.beta
    expected = {"S": leaving / s.beta, "I": infected, "R": s.gamma * (r0 - 1) / s.beta}
    if preset == "sair":
        expected["A"] = infected * leaving / (leaving + s.onset_rate)
        expected["I"] = infected * s.onset_rate / (leaving + s.onset_rate)
    table = equilibria(s.system)
    assert solve(s).details["r0"] == approx(r0)
    assert table.loc["endemic", list(expected)].to_dict() == approx(expected)
    assert table.loc["disease-free", "S"] == approx(births / s.death_rate)
    assert table["stability"].to_dict() == {"disease-free": "unstable", "endemic": "stable"}
    assert solve(s.replace(days=3000)).path[list(expected)].iloc[-1].to_dict() == approx(expected)


def test_below_threshold_only_the_disease_free_state_is_left():
    table = equilibria(load_scenario("sair", beta=0.1).system)
    assert table["stability"].to_dict() == {"disease-free": "stable"}
    assert list(equilibria(load_scenario("sir").system).index) == ["disease-free"]


@pytest.mark.slow
@pytest.mark.parametrize("preset", ODE_PRESETS)
def test_a_trigger_switches_exactly_at_its_thresholds(preset):
    scenario = load_scenario(preset).agents_reference()
    assert solve(scenario, "trigger:0.02,0.01,0.9").path["prevalence"].max() < 0.03
    if preset == "sir":
        assert solve(scenario, "trigger:0.02,0.01,0.9").summary["peak_infected"] == approx(0.02)


def test_incidence_sums_to_the_susceptibles_lost():
    path = solve("sir", "pulse:10.1,7.3,0.6").path
    assert path[list(INFECTIONS)].sum().sum() == approx(path["S"].iloc[0] - path["S"].iloc[-1])
    assert path["containment"].sum() * 0.25 == approx(7.3 * 0.6)


def test_constant_containment_scales_transmission():
    halved = solve(load_scenario("sir", beta=0.601 / 2))
    assert solve("sir", 0.5).summary == approx(halved.summary, rel=1e-5)


def test_the_best_pulse_flattens_the_curve():
    assert (
        solve("sir", "optimal").summary["peak_infected"]
        < 0.6 * solve("sir").summary["peak_infected"]
    )


def test_a_fixed_step_that_is_too_long_raises():
    with pytest.raises(SolverError, match="Lower `step`"):
        solve(load_scenario("sir", beta=30, method="midpoint", record_every=1))


@pytest.mark.slow
def test_spending():
    free, best = solve("sair-spending").summary, solve("sair-spending", "optimal").summary
    assert (free["welfare"], best["welfare"]) == approx((-0.65358, -0.54237), abs=1e-5)
    assert (free["deaths"], best["deaths"]) == approx((0.01050, 0.00432), abs=5e-6)
    assert (free["peak_bed_demand"], best["peak_bed_demand"]) == approx((4.73, 0.82), abs=5e-3)
    assert best["peak_spending"] == approx(0.078, abs=5e-4)


def test_the_sharp_step_is_the_limit_of_the_smooth_one():
    sharp, narrow = (
        load_scenario("sair-spending", **keys)
        for keys in ({"overflow": "sharp"}, {"overflow_width": 1e-3})
    )
    assert solve(sharp).summary["deaths"] == approx(solve(narrow).summary["deaths"], rel=1e-5)


@pytest.mark.validation
def test_with_two_local_optima_the_planner_beats_constant_spending():
    scenario = load_scenario("sair-spending", years=1)
    best = solve(scenario, "optimal").summary["welfare"]
    assert all(best > solve(scenario, rate).summary["welfare"] for rate in (0, 0.3, 0.5, 0.6, 0.7))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "peak", "people", "r0"),
    [
        ("midpoint", 0.08247172, (258_957, 247_066, 1_033_617), 1.16393),
        ("adaptive", 0.08238672, (258_617, 246_727, 1_033_888), 1.16394),
    ],
)
def test_icu(method, peak, people, r0):
    scenario = load_scenario("seir-icu", method=method)
    summary = solve(scenario).summary
    assert summary["peak_infected"] == approx(peak, abs=5e-9)
    assert (summary["peak_time"], summary["peak_beds_time"]) == (99, 102)
    assert [summary[key] for key in ("peak_beds", "largest_excess", "turned_away")] == approx(
        people, abs=0.5
    )
    assert scenario.largest_r0() == approx((r0, 553), abs=5e-6)


@pytest.mark.slow
def test_the_least_containment_that_fits_the_beds():
    scenario = load_scenario("seir-icu", days=1000)
    best = solve(scenario, "optimal")
    assert best.summary["overflow"] == 0
    assert solve(scenario, best.policy.highest - 0.001).summary["overflow"] == 1


@pytest.mark.slow
def test_the_best_pulse_and_the_papers():
    best, papers = solve("seirs-solow", "optimal"), solve("seirs-solow", "pulse:5,31,0.62").summary
    assert best.policy == Schedule.pulse(7, 16, 0.68)
    changes = [best.summary[key] for key in ("objective", "infections_change", "output_change")]
    assert changes == approx([-0.05170, -0.14587, -0.09418], abs=1e-5)
    assert (papers["objective"], papers["output_change"]) == approx((0.00186, -0.16249), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"icu_rule": True, "objective": "deaths"},
        {"reading": "printed"},
        {"remote_share": 0.5, "objective": "peak", "health_weight": 2.5},
    ],
)
def test_the_search_agrees_with_solving_pulse_by_pulse(keys):
    scenario = load_scenario("seirs-solow", days=20, **keys)
    pulses = SolowPlanner(scenario).pulses()
    assert len(pulses) == 1 + 20 * 40 * 46
    for pulse in pulses.iloc[1::3001].itertuples():
        alone = solve(scenario, Schedule.pulse(pulse.start, pulse.length, pulse.rate))
        assert pulse.objective == approx(alone.summary["objective"], abs=2e-5)


def test_the_weight_of_health_scales_the_harm_alone():
    weighted = load_scenario("seirs-solow", days=20, health_weight=3)
    found = solve(weighted, "pulse:5,10,0.5").summary
    assert found["objective"] == approx(3 * found["infections_change"] - found["output_change"])
    assert weighted.to_keys()["health_weight"] == 3
    assert "health_weight" not in load_scenario("seirs-solow").to_keys()


def test_the_icu_rule_raises_lethality_only_past_capacity():
    system = load_scenario("seirs-solow", icu_rule=True).system
    lethality = [
        compiled(system).rates(0, [0, infected, 0, 0], 0)[2] for infected in (0.004, 0.008)
    ]
    assert lethality == approx([0.005 * 0.05, 0.005 * 0.05 * (1 + 1.3) / 2])
