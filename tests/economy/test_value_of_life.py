"""The value of a life and R0 in SIR-Macro. The expected values are those of a separate solver."""

import numpy as np
import pytest
from pytest import approx

import epiecon
from abm import simulate
from meanfield import Infection, InputError, Transition, declare, load_scenario, solve

GROUPS = [{"name": "young", "share": 0.8}, {"name": "old", "share": 0.2, "value_of_life": 2e6}]


def test_the_papers_utility_implies_a_value():
    assert solve("us").details["value_of_life"] == approx(9_262_942, abs=1)


@pytest.mark.parametrize("preset", ["us", "roraima"])
def test_giving_the_implied_value_changes_nothing(preset):
    """Roraima's κ is calibrated, which depends on the value too."""
    implied = solve(preset)
    given = solve(preset, value_of_life=implied.details["value_of_life"])
    assert given.summary == approx(implied.summary)


def test_a_given_value():
    solution = solve("us", value_of_life=5e6)
    found = [solution.summary[name] for name in ("peak_infected", "deaths", "consumption_trough")]
    assert found == approx([0.0505932, 0.0043406, -0.1185602], abs=1e-7)
    assert solution.summary["peak_time"] == 33
    assert solution.summary["welfare"] == approx(4472.47945, abs=1e-5)
    assert solution.details["value_of_life"] == approx(5e6)


@pytest.mark.slow
def test_the_unit_of_money_no_longer_changes_the_optimal_policy():
    income = load_scenario("sp").weekly_income

    def peak_tax(unit, value_of_life):
        keys = {"weekly_income": income / unit, "value_of_life": value_of_life}
        solution = solve("sp", "optimal", weeks=100, **keys)
        assert not any("wrong unit" in each for each in solution.warnings)
        return solution.summary["peak_containment"]

    assert peak_tax(1000, 3e3) == approx(peak_tax(1, 3e6), rel=1e-4)
    assert peak_tax(5, None) != approx(peak_tax(1, None), rel=0.05)


def test_a_group_that_values_life_less_takes_less_care():
    solution = solve("us", groups=GROUPS)
    assert solution.details["value_of_life"] == approx(0.8 * 9_262_942 + 0.2 * 2e6, abs=1)
    attack_rates = solution.groups["ever_infected"]
    assert attack_rates["old"] > attack_rates["young"] > solve("us").summary["ever_infected"]


@pytest.mark.parametrize("engine", ["fast", "counts", "mesa"])
def test_agents_have_their_groups_utility(engine):
    solution = solve("us", groups=GROUPS, value_of_life=7e6, initial_share=0.1, weeks=2)
    columns = [f"utility_{health}[{group['name']}]" for health in "si" for group in GROUPS]
    found = simulate(solution, 200, engine=engine)[columns].iloc[0]
    assert found.to_numpy() == approx(solution.path[columns].iloc[0])


@pytest.mark.parametrize("keys", [{"value_of_life": 9.3}, {"groups.old.value_of_life": 2}])
def test_a_value_in_millions_is_refused(keys):
    with pytest.raises(InputError, match="death looks better than illness"):
        load_scenario("us-groups", **keys)


def test_r0_is_that_of_a_declared_model_with_the_same_contacts():
    """Eichenbaum, Rebelo and Trabandt (2020) give 1.45 for SIR-Macro, and 1.5 for the plain SIR."""
    assert solve("us").details["r0"] == approx(1.45, abs=0.01)
    groups = [{"name": "a", "share": 0.7}, {"name": "b", "share": 0.3, "exposure_work": 0.2}]
    keys = {"groups": groups, "contacts": [[5, 1], [2, 3]], "initial": {"R": 0.2}}
    keys |= {"share_consumption": 0, "home_fraction": 0.3}
    transitions = [Infection("S", "I", 0.8 / 7), Transition("I", "R", 1 / 18)]
    declared = solve(declare("sir", compartments="SIR", transitions=transitions, **keys))
    assert solve("us", transmission=0.8, **keys).details["r0"] == approx(declared.details["r0"])


@pytest.mark.slow
def test_a_sweep_shows_it_and_a_prior_can_draw_it():
    swept = epiecon.sweep("us", {"value_of_life": [2e6, 2e7]}, runs=0, weeks=80, jobs=1)
    deaths = [each.solution.summary["deaths"] for each in swept.ensembles.values()]
    assert np.diff(deaths) < 0
    prior = "value_of_life=uniform:2e6,4e6"
    drawn = epiecon.run("us", uncertain=prior, agents=300, runs=2, weeks=10, jobs=1).ensemble
    assert 2e6 < drawn.scenario_of(1).value_of_life < 4e6
