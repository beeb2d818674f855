"""Every intervention, every form of a policy, and the engines that run them."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import epiecon

pytestmark = pytest.mark.slow
SIR = {"beta": 0.3, "initial_share": 0.05, "days": 20, "record_every": 1, "population": 10_000}
MACRO = {"weeks": 10, "initial_share": 0.05, "transmission": 0.6}
TWO = [{"name": "young", "share": 0.7}, {"name": "old", "share": 0.3}]
CHANNELS = ["consumption", "work", "home", "community"]
ALL_CLOSED = " + ".join(f"close.{channel}=1" for channel in CHANNELS)


def sir(policy, **keys):
    return epiecon.solve("sir", policy, **SIR | keys).solution


def macro(policy, preset="us", **keys):
    return epiecon.solve(preset, policy, **MACRO | keys).solution


def infected(solution):
    return solution.summary["ever_infected"]


@pytest.mark.parametrize("channel", CHANNELS)
def test_a_closed_channel_has_no_infections(channel):
    path = sir(f"close.{channel}=1").path
    for each in CHANNELS:
        assert (path[f"infections_{each}"].sum() > 1e-9) == (each != channel)
    assert path[f"policy.close.{channel}"].iloc[0] == 1


def test_a_closure_may_cost_productivity():
    """With no transmission, nobody works less for fear of infection."""
    free, costly = (macro("close.work=0.5", closure_cost=cost, transmission=0) for cost in (0, 0.4))
    ratio = costly.path["output"].iloc[0] / free.path["output"].iloc[0]
    assert ratio == approx(1 - 0.4 * 0.5, abs=1e-3)


def test_containment_may_be_aimed_at_a_group():
    both = sir("containment.young=0.4 + containment.old=0.4", groups=TWO)
    assert infected(both) == approx(infected(sir("containment=0.4")), rel=1e-4)
    shielded = sir("containment.old=0.75", groups=TWO).groups["ever_infected"]
    assert shielded["old"] < shielded["young"]
    taxes = macro("0.2 + containment.old=0", "us-groups").path.iloc[0]
    assert [taxes["containment[remote]"], taxes["containment[old]"]] == approx([0.2, 0])


def test_equal_transfers_move_income_to_the_poor():
    own, equal, half = (
        macro(f"0.3 + transfer={level}", "us-groups") for level in ("own", "equal", 0.5)
    )
    poor = [each.groups.loc["on site", "welfare"] for each in (own, half, equal)]
    assert poor[0] < poor[1] < poor[2]
    as_a_parameter = macro(0.3, "us-groups", transfer="equal")
    assert as_a_parameter.summary["welfare"] == approx(equal.summary["welfare"])


def test_doses_protect_the_susceptible_in_a_queue():
    """With no transmission, 20 days of 100 doses reach a fifth of the 10,000 people."""
    for policy, left in {
        "doses_a_day=100": 1 - 0.2,
        "doses_a_week=700 + efficacy=0.5 + into=R": 1 - 0.5 * 0.2,
        "doses_a_day=100 + repeat=true": np.exp(-0.2),
    }.items():
        path = sir(policy, beta=0).path
        assert path["S"].iloc[-1] == approx(0.95 * left, rel=1e-3), policy
        assert "policy.protected" in path


def test_doses_go_first_to_the_groups_with_priority():
    path = sir("doses_a_day=100 + priority=old>young", beta=0, groups=TWO).path
    assert path["S[young]"].iloc[-1] == approx(path["S[young]"].iloc[0])
    assert path["S[old]"].iloc[-1] == approx(0.95 * 0.1, rel=1e-3)
    vaccinated = macro("doses_a_week=2:5e6 + efficacy=0.9 + priority=old", "us-groups").path
    assert vaccinated["vaccinations"].iloc[1] == 0 < vaccinated["vaccinations"].iloc[3]


@pytest.mark.parametrize("model", [sir, macro])
def test_isolation_cuts_infections_outside_the_home(model):
    free, isolated = (model(policy).path for policy in ("none", "isolate=1"))
    assert isolated["infections_home"].sum() > 1e-4
    assert isolated["infections_work"].sum() < free["infections_work"].sum()
    assert isolated["policy.isolate"].iloc[0] == 1


def test_the_forms_of_a_policy_agree(tmp_path):
    plan = tmp_path / "plan.csv"
    plan.write_text("day,containment,isolate\n0,0.2,0\n5,0.2,0.5\n15,0.2,0\n", encoding="utf-8")
    first, *others = (
        infected(sir(policy, start_date="2030-03-01"))
        for policy in (
            "0.2 + isolate=pulse:5,10,0.5",
            "20% + isolate=0:0,5:0.5,15:0",
            "0.2 + isolate=pulse:2030-03-06,10,0.5",
            {"containment": 0.2, "isolate": {5: 0.5, 15: 0}},
            f"{plan} + isolate={plan}",
        )
    )
    assert first < infected(sir(0.2))
    assert others == approx([first] * 4, rel=1e-5)


def test_containment_as_objects_series_and_knots():
    pulse = infected(sir("pulse:5,10,0.5"))
    for policy in (
        epiecon.Schedule.pulse(5, 10, 0.5),
        epiecon.Schedule((0, 5, 15), (0, 0.5, 0)),
        {5: 0.5, 15: 0},
        pd.Series({0: 0, 5: 0.5, 15: 0}),
        [0] * 5 + [0.5] * 10,
        "knots:5:0.5,15:0.5",
    ):
        assert infected(sir(policy)) == approx(pulse, rel=1e-5)
    rates = macro("knots:2:0,6:0.4,8:0").path["containment"]
    assert rates.iloc[0] == 0 < rates.iloc[3] < rates.iloc[5] <= 0.4


def test_any_intervention_may_follow_a_trigger():
    levels = sir("close.community=trigger:0.1,0.05,0.7").path["policy.close.community"]
    assert [levels.iloc[0], levels.max()] == approx([0, 0.7])
    as_object = infected(sir(epiecon.Trigger(0.1, 0.05, 0.7)))
    assert as_object == approx(infected(sir("trigger:0.1,0.05,0.7")))


@pytest.mark.parametrize("policy", ["close.work=2", "isolate=-1", "containment.nobody=0.5"])
def test_a_policy_that_makes_no_sense_is_bad_input(policy):
    with pytest.raises(epiecon.InputError):
        sir(policy)


def test_the_planner_takes_other_interventions_as_given():
    others = "doses_a_week=4:5e6 + efficacy=0.9"
    assert macro(f"optimal + {others}").summary["welfare"] > macro(others).summary["welfare"]


@pytest.mark.parametrize(
    ("preset", "engine"),
    [
        *(("sir", engine) for engine in ("fast", "mesa", "counts", "counts:0.25")),
        *(("us", engine) for engine in ("fast", "mesa", "counts")),
    ],
)
def test_every_engine_obeys_closures_and_doses(preset, engine):
    keys, doses = (SIR, "doses_a_day=300") if preset == "sir" else (MACRO, "doses_a_week=2e7")
    policies = {"none": "none", "closed": ALL_CLOSED, "doses": f"{ALL_CLOSED} + {doses}"}
    options = {"engine": engine, "agents": 400, "runs": 2, "jobs": 1, "groups": TWO}
    result = epiecon.compare(preset, policies, **options, **keys)
    assert result["none"].summaries["ever_infected"].mean() > 0.05
    assert list(result["closed"].summaries["ever_infected"]) == approx([0.05, 0.05])
    assert (result["doses"].column("S")[:, -1] < 0.75).all()
    assert result.differences.loc[("closed", "ever_infected"), "mean"] < 0


@pytest.mark.parametrize("engine", ["fast", "mesa"])
@pytest.mark.parametrize(("preset", "keys"), [("sir", SIR), ("us", MACRO)], ids=["sir", "us"])
def test_isolation_and_quarantine_in_households(preset, keys, engine):
    options = {"engine": engine, "agents": 400, "runs": 2, "jobs": 1, "mixing": "households"}
    policies = {"none": "none", "at home": "isolate=1 + quarantine=0.8"}
    result = epiecon.compare(preset, policies, lift="never", **options, **keys)
    free, at_home = (result[label].paths for label in policies)
    assert at_home["infections_community"].sum() < free["infections_community"].sum()
    assert at_home["policy.quarantine"].max() == approx(0.8)


@pytest.mark.parametrize(
    ("model", "engine"), [(sir, "counts"), (sir, "counts:0.05"), (macro, "counts")]
)
def test_many_people_on_counts_follow_the_deterministic_model(model, engine):
    """The tolerance is over ten standard deviations of a run, beside the bias of the step."""
    solution = model("0.2")
    path = epiecon.simulate(solution, agents=2_000_000, seed=1, run=2, engine=engine)
    assert np.allclose(path[["S", "I", "R"]], solution.path[["S", "I", "R"]], atol=0.02)
    assert path.equals(epiecon.simulate(solution, 2_000_000, 1, 2, engine))
    assert not path.equals(epiecon.simulate(solution, 2_000_000, 1, 3, engine))
