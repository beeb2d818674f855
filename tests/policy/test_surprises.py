"""P then Q from T: nobody foresees the change, and people plan again when it comes."""

import numpy as np
import pytest

import epiecon
from abm import simulate
from meanfield import InputError, load_scenario, solve
from tests.support import mean_is

TOWN = {"population": 100_000, "initial_share": 0.01, "beta": 0.3, "days": 120, "record_every": 1}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "deaths"),
    [
        ("optimal then none from 44", 0.00290936),
        ("none then optimal from 33", 0.00338281),
        ("none then none from 28", 0.00397289),
        ("optimal then optimal from 30", 0.00235309),
    ],
)
def test_deaths_agree_with_an_independent_solver(policy, deaths):
    assert solve("us", policy).summary["deaths"] == pytest.approx(deaths, abs=2e-8)


@pytest.mark.parametrize("later", ["0.5", "trigger:0.02,0.01,0.5", "optimal + isolate=0.2"])
def test_the_past_is_that_of_the_policy_that_people_expected(later):
    surprised, expected = solve("us", f"0.1 then {later} from 20").path, solve("us", 0.1).path
    assert np.allclose(surprised.loc[:19, expected.columns], expected.loc[:19], rtol=1e-7)
    assert surprised.loc[20:25, "containment"].max() > 0.11


def test_people_who_foresee_a_change_act_before_it():
    surprised, foreseen = (solve("us", x).path for x in ("none then 0.5 from 20", "20:0.5"))
    assert (surprised["containment"][:-1] == foreseen["containment"][:-1]).all()
    assert abs(surprised.loc[19, "hours"] - foreseen.loc[19, "hours"]) > 1e-3


@pytest.mark.parametrize(
    "keys",
    [
        {"scenario": "sir", **TOWN},
        {"scenario": "us", "behaviour": "myopic", "perception_days": 14},
    ],
)
def test_without_foresight_a_surprise_is_a_schedule(keys):
    surprised = solve(policy="0.2 then close.work=0.5 from 20 then none from 40", **keys).path
    scheduled = solve(policy="0:0.2,20:0 + close.work=20:0.5,40:0", **keys).path
    assert np.allclose(surprised, scheduled, equal_nan=True)


def test_a_planner_takes_over_what_people_remember():
    """With no discovery in prospect, the later plan is also the best as seen from the start."""
    keys = {"behaviour": "myopic", "perception_days": 21, "vaccine_rate": 0, "treatment_rate": 0}
    scenario = load_scenario("us", weeks=120, **keys)
    planned = solve(scenario, "none then optimal from 25")
    taxes = planned.path["containment"].to_numpy()[25:-1]
    for factor in (0.99, 1.01):
        steps = ",".join(f"{25 + n}:{factor * tax}" for n, tax in enumerate(taxes))
        assert solve(scenario, steps).summary["welfare"] < planned.summary["welfare"]


def test_a_trigger_starts_only_at_the_surprise_and_not_from_the_earlier_level():
    path = solve("sir", "0.1 then trigger:0.15,0.01,0.6 from 5", **TOWN).path
    assert 0.01 < path.loc[5, "prevalence"] < 0.15
    assert path.loc[4, "containment"] == 0.1
    assert path.loc[5, "containment"] == 0
    assert path["containment"].max() == pytest.approx(0.6)
    assert path["prevalence"].max() < 0.151


US = {"scenario": "us", "initial_share": 0.02, "weeks": 30}
TRIGGER = ({"scenario": "sir", **TOWN}, "0.5 then trigger:0.1,0.05,0.7 from 30", "0.5")
# Foreseeing the tax changes people's care by 3%, which Mesa's few agents cannot show. Foreseeing
# the end of the wave changes it by 40%.
TAX = (US, "none then 2 from 10", "10:2")
ISOLATION = (US | {"kappa": 0}, "none then 2 + isolate=0.9 from 10", "10:2 + isolate=10:0.9")


@pytest.mark.parametrize(
    ("keys", "policy", "wrong", "engine"),
    [
        *[(*case, engine) for case in (TRIGGER, TAX, ISOLATION) for engine in ("fast", "counts")],
        *[pytest.param(*case, "mesa", marks=pytest.mark.slow) for case in (TRIGGER, ISOLATION)],
    ],
)
def test_agents_are_surprised_too(keys, policy, wrong, engine):
    """The false-alarm rate is 0.1% in each case. Runs under a `wrong` policy are rejected."""
    agents, runs = (2000, 12) if engine == "mesa" else (100_000, 12)

    def outcome(path):
        """Rates per person at risk, or per case, vary little even among few agents."""
        if "hours" in path:
            before = path.loc[9]  # the last week before the change
            hours_given_up = 1 - before["hours"] / (1 - before["D"])
            return np.array([hours_given_up / before["S"] / before["I"]])
        infections_per_case = path.loc[31:36, "S_to_I"].sum() / path.loc[30:35, "I"].sum()
        return np.array([infections_per_case, path.loc[60, "R"]])

    def of_runs(given):
        solution = solve(policy=given, **keys)
        return [outcome(simulate(solution, agents, 0, run, engine)) for run in range(runs)]

    expected = outcome(solve(policy=policy, **keys).path)
    assert mean_is(of_runs(policy), expected, 0.01 * expected)
    assert not mean_is(of_runs(wrong), expected, 0.01 * expected)


def test_a_drawn_parameter_keeps_the_surprise_and_a_folder_keeps_both(tmp_path, no_figures):
    policies = ["20:0.5", "none then 0.5 from 20", "0.1 then optimal from 30 then none from 50"]
    keys = {"uncertain": {"kappa": "1%"}, "runs": 0, "draws": 2, "weeks": 80, "jobs": 1}
    result = epiecon.compare("us", policies, out=tmp_path, **keys)
    difference = result.differences.loc[(policies[1], "deaths")]
    assert abs(difference["meanfield"]) > 1e-6
    assert difference["mean"] == pytest.approx(difference["meanfield"], rel=0.1)
    assert epiecon.load(tmp_path).design == result.design


def test_a_later_policy_that_has_ended_by_then_says_so():
    assert "count from time 0" in " ".join(solve("us", "none then pulse:0,10,0.5 from 20").warnings)
    assert not solve("us", "none then pulse:15,10,0.5 from 20").warnings


def test_a_date_inside_a_step_takes_effect_at_the_next_and_says_so():
    solution = solve("us", "none then 0.3 from 2020-03-18", start_date="2020-03-01")
    assert solution.path["containment"].loc[2:3].tolist() == [0, 0.3]
    assert any("at the start of week 3" in each for each in solution.warnings)


@pytest.mark.parametrize(
    ("scenario", "policy", "message"),
    [
        ("us", "0.3 then none", "Write P then Q from T"),
        ("us", "0.3 from 10", "Write P then Q from T"),
        ("us", "0.3 then none then 0.1 from 9", "Each `then` needs its `from`"),
        ("us", "0.3 then none from 9 then 0.1 from 5", "must increase"),
        ("us", "0.3 then none from 0", "after the start"),
        ("us", "0.3 then none from 2020-03-01", "no `start_date`"),
        ("us", "none then optimal from 249", "under two steps"),
        ("sir", "none then optimal from 10", "Only a model with an economy"),
        ("sir", "isolate=0.5 then isolate=0.9 + isolate_after=2 from 9", "cannot change"),
    ],
)
def test_a_bad_surprise_is_explained(scenario, policy, message):
    with pytest.raises(InputError, match=message):
        solve(scenario, policy)
