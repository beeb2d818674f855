"""The deterministic models with places."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from meanfield import ResultWarning, load_scenario, predicted_sd, solve
from meanfield.model.strata import strata_of
from tests.places.cases import (
    AGES,
    MODELS,
    SHARES,
    TRAVEL,
    contact_shares,
    independent,
    macro,
    seird,
    with_values,
)

COMPARED = ["peak_infected", "ever_infected"]


def alone(scenario):
    return dict(zip("ABC", strata_of(scenario).place_scenarios, strict=True))


def test_the_independent_values_with_no_policy():
    solution = solve(independent())
    assert solution.places["deaths"].tolist() == approx([0.0035472, 0.0040357, 0.0055124], abs=1e-7)
    assert solution.summary["welfare"] == approx(8087.45102, abs=1e-5)
    assert solve(independent(travel=None)).summary["welfare"] == approx(8089.49780, abs=1e-5)


def test_a_declared_model_meets_an_ode_written_by_hand():
    beta, first_cases, mixing = (
        np.array([0.5, 0.35, 0.6]),
        [0.03, 0.01, 0.02],
        contact_shares(TRAVEL),
    )
    at_home = (1 - 2 / 6) * 0.45

    def change(_, state):
        susceptible, exposed, infectious, _ = state.reshape(4, 3)
        cases = beta * susceptible * (at_home * infectious + (1 - at_home) * mixing @ infectious)
        deaths = 0.01 * (1 + 20 * infectious) * infectious
        return np.ravel(
            [-cases, cases - exposed / 2, exposed / 2 - infectious / 5 - deaths, deaths]
        )

    start = np.ravel([1 - np.array(first_cases), first_cases, np.zeros(3), np.zeros(3)])
    end = solve_ivp(change, (0, 40), start, rtol=1e-10, atol=1e-12).y[:, -1]
    found = solve(seird(groups=())).places
    assert found["ever_infected"].tolist() == approx(1 - end[:3], rel=1e-7)
    assert found["deaths"].tolist() == approx(end[9:], rel=1e-7)


@pytest.mark.parametrize("name", MODELS)
def test_with_no_travel_each_place_is_its_own_scenario_under_its_own_policy(name):
    scenario = MODELS[name](travel=None)
    own = {
        "A": {"containment": "0.3", "close.work": "0.6", "doses_a_day": "3000"},
        "B": {"containment": "tiers:ever_infected:0.03:0.4", "isolate": "5:0.3"},
        "C": {"containment": "0.1"},
    }
    if name != "dengue":
        own["C"] |= {"masks": "0.8"} if name == "seird" else {"transfer": "1"}
    aimed = {f"{lever}.{place}": rule for place in own for lever, rule in own[place].items()}
    together = solve(scenario, aimed).places
    for place, separate in alone(scenario).items():
        expected = solve(separate, own[place]).summary
        compared = [key for key in expected if key in together and not key.startswith("peak")]
        assert together.loc[place, compared].tolist() == approx(
            [expected[key] for key in compared], rel=1e-6
        )
    with_travel = solve(MODELS[name](), aimed).places
    assert with_travel.loc["B", "ever_infected"] != approx(together.loc["B", "ever_infected"], 0.01)


def test_places_of_a_region_table_are_calibrated_as_if_alone(tmp_path):
    from meanfield.presets.sir_macro import EXAMPLE_REGIONS, from_census

    table = tmp_path / "regions.csv"
    table.write_text("".join(EXAMPLE_REGIONS.read_text().splitlines(keepends=True)[:3]))
    solution = solve("sp", "0.2", places=table)
    assert len(solution.places) == 2
    for place, row in solution.places.iterrows():
        expected = solve(from_census(place.lower()), "0.2")
        assert row[["deaths", "welfare"]].tolist() == approx(
            [expected.summary["deaths"], expected.summary["welfare"]], rel=1e-8
        )
        assert solution.details[f"kappa[{place}]"] == approx(expected.details["kappa"])


@pytest.mark.parametrize("preset", ["us-groups", "sir-vital", "seir-icu", "hidden-infection"])
def test_places_that_are_alike_change_nothing_whatever_the_travel(preset):
    whole, divided = solve(preset), solve(preset, places=with_values(), travel=TRAVEL)
    assert divided.summary == approx(whole.summary, rel=1e-5, abs=1e-9)
    assert divided.details["r0"] == approx(whole.details["r0"])
    assert divided.groups.to_numpy() == approx(whole.groups.to_numpy(), rel=1e-5)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    ("policy", "left"),
    [
        ("close.travel=0.6", [[0, 0.4, 0.4], [0.4, 0, 0.4], [0.4, 0.4, 0]]),
        ("close.travel.each=0.6", [[0, 0.4, 0.4], [0.4, 0, 0.4], [0.4, 0.4, 0]]),
        ("close.travel=0.5 + close.travel.B=1", [[0, 0, 0.5], [0, 0, 0], [0.5, 0, 0]]),
    ],
)
def test_closing_travel_is_a_smaller_matrix_of_travel(name, policy, left):
    away = np.multiply(TRAVEL, left)
    expected = solve(MODELS[name](travel=away + np.diag(1 - away.sum(axis=1)))).places[COMPARED]
    found = solve(MODELS[name](), policy).places[COMPARED]
    assert found.to_numpy() == approx(expected.to_numpy(), rel=1e-6)


@pytest.mark.parametrize("policy", ["close.work=0.5", "isolate=0.3", "doses_a_week=20000", "0.2"])
@pytest.mark.parametrize("name", ["macro", "seird"])
def test_a_rule_for_all_acts_in_every_place_as_it_would_alone(name, policy):
    scenario = MODELS[name](travel=None)
    found = solve(scenario, policy).places.loc["B", "ever_infected"]
    own = policy.replace("20000", "6000")  # doses are shared by population
    assert found == approx(solve(alone(scenario)["B"], own).summary["ever_infected"], rel=1e-6)


def test_one_trigger_for_each_place_watches_that_place_and_a_plain_one_watches_all():
    scenario, rule = independent(travel=None, weeks=90), "trigger:0.02,0.01,0.3"
    each, federal = solve(scenario, f"containment.each={rule}"), solve(scenario, rule)
    for place, share in zip("ABC", SHARES, strict=True):
        starts = each.path[f"containment[{place}]"].gt(0).idxmax()
        assert starts == each.path[f"prevalence[{place}]"].ge(0.02 * share).idxmax()
    assert federal.path["containment[C]"].gt(0).idxmax() == federal.path["I"].ge(0.02).idxmax()
    assert each.path["containment[C]"].gt(0).idxmax() > federal.path["I"].ge(0.02).idxmax() + 10


@pytest.mark.parametrize(("watched", "share"), [("[A]", 0.6), ("[all]", 1), ("", 0.1)])
def test_a_places_tiers_can_watch_itself_another_place_or_all(watched, share):
    path = solve(seird(), f"containment.C=tiers:prevalence{watched}:0.06:0.1").path
    column = {"[all]": "prevalence", "": "prevalence[C]"}.get(watched, f"prevalence{watched}")
    assert path["containment[C]"].gt(0).idxmax() == path[column].ge(0.06 * share).idxmax() > 0
    assert not path["containment[A]"].any()


def test_a_rule_can_watch_a_places_own_consumption_and_beds():
    path = solve(macro(), "containment.C=tiers:consumption:0:0.05,0.9:0").path
    normal = 0.1 * 400 / (SHARES @ [1200, 800, 400])
    low = path["consumption[C]"].lt(0.9 * normal)
    assert path["containment[C]"].gt(0).idxmax() == low.idxmax() + 1
    places = with_values(beds_per_100k=[400, 400, 10])
    path = solve("seir-icu", "containment.each=tiers:beds:1:0.2", places=places, days=150).path
    assert path["containment[C]"].gt(0).idxmax() == path["bed_demand[C]"].ge(1e-5).idxmax()


def test_each_place_has_its_own_hospital():
    scenario = load_scenario("seir-icu", places=with_values(beds_per_100k=[1000, 27, 5]), days=200)
    solution = solve(scenario)
    for place, separate in alone(scenario).items():
        expected = solve(separate).summary
        for key in ("turned_away", "peak_beds", "largest_excess", "overflow"):
            assert solution.places.loc[place, key] == approx(expected[key], rel=1e-5, abs=1e-6)
    assert solution.summary["turned_away"] == approx(solution.places["turned_away"].sum())
    assert solution.summary["peak_beds"] < scenario.beds  # one hospital for all would be enough
    assert solution.summary["overflow"] == 1


def test_the_columns_of_places_and_of_groups_add_up():
    path = solve(macro(), "containment.A/old=0.4 + containment.B=0.2").path.iloc[:-1]
    for name in ("I", "consumption", "taxes", "infections_work"):
        by_place, by_age = (
            path[[f"{name}[{x}]" for x in "ABC"]],
            path[[f"{name}[young]", f"{name}[old]"]],
        )
        assert by_place.sum(axis=1).tolist() == approx(path[name].tolist())
        assert by_age.sum(axis=1).tolist() == approx(path[name].tolist())
    assert path["containment[A]"].iloc[0] == approx(0.3 * 0.4)
    assert path["taxes[B]"].tolist() == approx(path["transfers[B]"].tolist())


def test_a_surprise_hands_the_rule_for_all_to_a_place_that_had_none():
    path = solve(macro(), "0.2 then containment.B=0.5 + isolate.B=0.3 from 8").path
    assert path.loc[[7, 8], "containment[B]"].tolist() == [0.2, 0.5]
    assert path.loc[[7, 8], "containment[A]"].tolist() == [0.2, 0]


def test_arrival_is_when_the_fractions_of_a_case_add_up_to_one_person():
    places = with_values(initial_share=[1e-5, 0, 0])
    solution = solve("sir", places=places, travel=TRAVEL, groups=AGES, population=10**6)
    had = 10**6 * (0.1 - solution.path["S[C]"])
    assert solution.places["arrival_time"].tolist()[::2] == [0, had.ge(1).idxmax()]


def test_a_wave_that_grows_from_a_fraction_of_a_case_gets_a_warning():
    remote = {"places": with_values(initial_share=[1e-3, 1e-3, 0]), "population": 10**5}
    with pytest.warns(ResultWarning, match="comes too early in C"):
        solve("us", travel=[[1, 0, 0], [0, 1, 0], [1e-5, 0, 1 - 1e-5]], **remote)
    with pytest.warns(ResultWarning, match="comes too early in C"):
        solve("us", "close.travel=0.9999", travel=TRAVEL, **remote)
    with pytest.warns(ResultWarning, match="never reaches C"):
        assert np.isnan(solve("us", **remote).places.loc["C", "arrival_time"])
    assert not solve("us", travel=TRAVEL, **remote).warnings


def test_a_place_that_is_seeded_by_default_and_a_perfect_closure_get_warnings():
    with pytest.warns(ResultWarning, match="also starts in B, C, since"):
        solve("us", places=with_values(initial_share=[0.01, None, None]), weeks=5)
    with pytest.warns(ResultWarning, match="never reaches suburbs, island. The policy stops all"):
        solve("us-places", "close.travel=1", weeks=5)


def test_with_no_travel_a_places_predicted_scatter_is_that_of_its_own_agents():
    scenario = seird(travel=None)
    found = predicted_sd(solve(scenario), 10_000)["I[C]"]
    assert found.tolist() == approx(
        (0.1 * predicted_sd(solve(alone(scenario)["C"]), 1000)["I"]).tolist(), 1e-4
    )
