"""Places in every command and report."""

import pandas as pd
import pytest
from pytest import approx

import epiecon
from meanfield.fitting.draws import scenario_at
from meanfield.fitting.uncertain import with_priors
from meanfield.model.strata import strata_of
from tests.places.cases import TRAVEL, macro, seird, with_values

pytestmark = pytest.mark.usefixtures("no_figures")


def test_solve_gives_a_summary_for_each_place_in_its_own_shares(cli):
    found = cli("solve us-places --json --set places.island.kappa=3 --until 100").json
    assert list(found["places"]) == ["city", "suburbs", "island"]
    deaths = [each["deaths"] for each in found["places"].values()]
    assert found["summary"]["deaths"] == approx(0.6 * deaths[0] + 0.3 * deaths[1] + 0.1 * deaths[2])
    assert "groups" not in found
    assert found["details"]["kappa[island]"] == 3


def test_a_comparison_has_results_by_place_and_by_group_and_opens_again(tmp_path):
    policies = ["none", "containment.each=trigger:0.03,0.01,0.2 + close.travel.C=0.5"]
    result = epiecon.compare(macro(), policies, agents=3000, runs=4, jobs=1, out=tmp_path / "out")
    found = result.to_json()
    assert list(found["place_differences"][policies[1]]) == [*"ABC"]
    assert list(found["group_differences"][policies[1]]) == ["young", "old"]
    assert list(found["costs"][policies[1]]) == ["(all)", *"ABC", "young", "old"]
    runs = result["none"].place_summaries["deaths"].unstack("place")[[*"ABC"]]
    assert (runs @ [0.6, 0.3, 0.1]).tolist() == approx(result["none"].summaries["deaths"].tolist())
    assert {"places", "groups", "arrivals", "travel", "place-keys"} <= result.tables.keys()
    pd.testing.assert_frame_equal(
        epiecon.report(tmp_path / "out").place_differences, result.place_differences
    )


def test_late_and_random_arrival_gets_a_warning_only_where_it_matters():
    options = {"runs": 12, "jobs": 1, "engine": "counts", "weeks": 120}
    few = epiecon.run("us-places", agents=40_000, **options)
    (note,) = (note for note in few.warnings if "reaches island late and at random" in note)
    assert "only 40,000 agents for 330,000,000 people" in note
    small = epiecon.run("us-places", population=40_000, **options)
    assert any("its wave there is early" in note for note in small.warnings)
    arrivals = few.tables["arrivals"].loc["none"]
    assert arrivals.loc["island", "low"] > arrivals.loc["island", "meanfield"]
    many = epiecon.run("us-places", agents=330_000_000, **options)
    assert not any("late and at random" in note for note in many.warnings)


def test_a_policy_that_wins_on_average_names_the_places_that_lose():
    places = with_values(initial_share=[0.001, 0.001, 0], weekly_income=[1000] * 3)
    result = epiecon.compare("us", ["none", "pulse:20,40,0.2"], runs=0, places=places)
    assert any(note.endswith("it is worse for C.") for note in result.warnings)


@pytest.mark.parametrize("order", [1, -1])
def test_without_an_economy_the_places_that_lose_are_those_with_more_deaths(order):
    result = epiecon.compare(seird(), ["0.1", "containment.A=0.7"][::order], runs=0)
    (note,) = (note for note in result.warnings if note.startswith("Although"))
    assert note.startswith("Although the policy “containment.A=0.7” has fewer deaths")
    assert note.endswith("it is worse for C.")


def test_the_answer_says_who_chooses_under_each_regime():
    scenario = macro(groups=(), places=with_values(kappa=[0, 1, 9]), initial_share=0.02, weeks=12)
    answer = epiecon.compare(scenario, ["optimal", "targeted"], runs=0, jobs=1).answer
    assert "cooperate (targeted) does better than the best single path for all places" in answer


def test_the_report_of_nash_says_what_it_is_and_what_deviating_would_gain(tmp_path):
    scenario = macro(groups=(), places=with_values(), initial_share=0.02, weeks=12)
    epiecon.solve(scenario, "nash", out=tmp_path / "out")
    result = epiecon.report(tmp_path / "out")
    assert any("maximises its own residents' welfare" in note for note in result.notes)
    assert result.tables["deviations"]["nash"].max() == result.solution.details["deviation_gain"]


def test_long_paths_have_a_column_for_the_place_and_one_for_the_group():
    result = epiecon.solve(macro())
    last = result.long_paths("I").query("time == 20").set_index(["place", "group"])["value"]
    columns = {"I": ("(all)", "(all)"), "I[B]": ("B", "(all)"), "I[old]": ("(all)", "old")}
    for column, index in (columns | {"I[B/old]": ("B", "old")}).items():
        assert last[index] == result.solution.path.loc[20, column]


def test_a_sweep_and_a_prior_can_name_a_places_parameter():
    swept = epiecon.sweep(macro(), {"places.C.kappa": [0, 9]}, runs=0).tables["places"]["meanfield"]
    deaths = swept.xs("deaths", level="quantity").unstack("place")
    assert deaths["C"].max() > 1.5 * deaths["C"].min()
    assert deaths["A"].max() < 1.02 * deaths["A"].min()
    prior = {"places.B.beta": "uniform:0.2,0.6"}
    drawn = epiecon.run(seird(), uncertain=prior, runs=0, draws=4, jobs=1).ensemble
    infected = drawn.place_summaries["ever_infected"].xs("B", level="place")
    assert infected.rank().tolist() == drawn.draws["places.B.beta"].rank().tolist()


@pytest.mark.parametrize(
    ("places", "expected"),
    [
        (with_values(beta=[0.5, 0.25, 1.0]), [0.5, 0.25, 1.0]),
        ([*with_values()[:2], with_values(beta=[0, 0, 0.2])[2]], [0.5, 0.5, 0.2]),
    ],
)
def test_a_percentage_moves_every_places_value_in_proportion(places, expected):
    scenario, priors, _ = with_priors({"beta": "10%"}, seird(places=places))
    assert priors["beta.highest"].at(0.0) == approx(max(expected))
    doubled = strata_of(scenario_at({"beta.highest": 2 * max(expected)}, scenario))
    found = [each.parameter_values()["beta"] for each in doubled.place_scenarios]
    assert found == approx([2 * value for value in expected])


def test_a_prior_that_every_place_overrules_is_refused():
    with pytest.raises(epiecon.InputError, match=r"beta\.highest"):
        with_priors({"beta": "uniform:0.2,0.6"}, seird())


@pytest.mark.slow
def test_a_search_finds_one_rule_for_each_place():
    scenario = macro(groups=(), places=with_values(initial_share=[0.03, 0, 0]), behaviour="myopic")
    found = epiecon.optimise(
        scenario,
        "constant",
        lever="containment.each",
        minimise="deaths[C]",
        runs=0,
        jobs=1,
        budget=20,
    )
    assert found.policy.startswith("containment.each=")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "name", "truth"), [(macro, "transmission", 0.6), (seird, "beta", 0.35)]
)
def test_a_fit_finds_one_places_parameter_from_that_places_cases(model, name, truth):
    scenario = model(travel=TRAVEL)
    cases = epiecon.solve(scenario).solution.path.filter(regex=r"^infections_\w+\[B\]").sum(axis=1)
    data = pd.DataFrame(
        {scenario.time_unit: cases.index[:-1], "b": (cases * 10**6).round().to_numpy()[:-1]}
    )
    key = f"places.B.{name}"
    fitted = epiecon.fit(
        scenario.replace(**{key: 0.5}),
        data,
        observe={"b": "cases[B]"},
        estimate=[key],
        noise="poisson",
        steps=50,
        jobs=1,
    )
    assert fitted.scenario.places[1].values[name] == approx(truth, rel=1e-3)
