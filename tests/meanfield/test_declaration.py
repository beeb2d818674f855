import json
import pickle

import pytest
import tomli_w
from pytest import approx

from meanfield import Infection, InputError, Transition, declare, load_scenario, solve
from meanfield.compartments.equilibria import equilibria
from meanfield.solving.loading import scenario_from_keys


def sirs(*extra, **changes):
    arguments = {
        "compartments": ["S", "I", "R"],
        "parameters": {"beta": 0.3, "gamma": 0.1, "waning": 0.01},
        "transitions": [
            Infection("S", "I", "beta", by="I"),
            Transition("I", "R", "gamma"),
            Transition("R", "S", "waning"),
            *extra,
        ],
    }
    return declare("sirs", **arguments | changes)


def test_r0_and_equilibria_follow_from_the_declaration():
    assert solve(sirs()).details["r0"] == approx(3)
    endemic = equilibria(sirs().system).loc["endemic"]
    assert (endemic["S"], endemic["I"]) == approx((1 / 3, (2 / 3) / 11))
    assert endemic["stability"] == "stable"


def test_r0_adds_up_the_stages_that_infect():
    model = declare(
        "stages",
        compartments=["S", "A", "I", "R"],
        parameters={},
        transitions=[
            Infection("S", "A", 0.1, by="A"),
            Infection("S", "A", 0.4, by="I"),
            Transition("A", "I", 0.25),
            Transition("A", "R", 0.25),
            Transition("I", "R", 0.2),
        ],
    )
    assert solve(model).details["r0"] == approx(0.1 / 0.5 + 0.5 * 0.4 / 0.2)


def test_parameters_are_scenario_keys():
    assert solve(
        sirs().replace(waning=0, beta=0.601, initial_share=1 / 601, days=100)
    ).summary == approx(solve("sir").summary, rel=1e-5)
    with pytest.raises(InputError, match="Did you mean 'gamma'"):
        sirs().replace(gama=1)


def test_a_declared_model_travels_as_data(tmp_path):
    model = sirs(
        Transition(None, "S", 0.01), Transition("R", None, "0.01 * (1 + sin(t))", ceiling=0.02)
    )
    (path := tmp_path / "model.toml").write_text(tomli_w.dumps(model.to_keys()))
    assert load_scenario(path) == model == pickle.loads(pickle.dumps(model))
    assert scenario_from_keys(json.loads(json.dumps(model.to_keys()))) == model


@pytest.mark.parametrize(
    ("transition", "message"),
    [
        (Transition("I", "X", 0.1), "I_to_X: Unknown compartment 'X'"),
        (Infection("S", "I", 0.1, by="Y"), "Unknown compartment 'Y'"),
        (Transition("I", "S", -0.1), "I_to_S comes to -0.1.* not negative"),
        (Transition("I", "S", "beta - 1"), "not negative"),
        (Transition("I", "S", "1 / (beta - beta)"), "finite"),
        (Transition("I", "S", "betta"), "Did you mean 'beta'"),
        (Transition("I", "S", "beta *"), "not a formula"),
        (Transition("I", "S", "open('x')"), "not allowed"),
        (Transition("I", "S", "beta.real"), "not allowed"),
        (Transition("I", "S", "9 ** 9 ** 9"), "finite"),
        (Transition("I", "S", "1 + sin(t)", ceiling="2 + t"), "`ceiling` of I_to_S uses t"),
        (Transition("I", "I", 0.1), "ends where it starts"),
        (Transition("I", "S", 0.1, name="prevalence"), "taken"),
    ],
)
def test_bad_transitions_name_their_cause(transition, message):
    with pytest.raises(InputError, match=message):
        sirs(transition)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transitions": [Transition("I", "R", 1)]}, "no Infection"),
        ({"dead": ["R"]}, "'R' is dead"),
        ({"compartments": ["S", "I", "R", "R"]}, "taken"),
        ({"parameters": {"beta": 1, "gamma": 1, "waning": 1, "days": 1}}, "built-in parameter"),
    ],
)
def test_bad_models_name_their_cause(changes, message):
    with pytest.raises(InputError, match=message):
        sirs(**changes)


@pytest.mark.parametrize(
    ("transition", "message"),
    [
        (Transition("R", "S", "0.001 - 0.01 * I"), "not negative"),
        (Transition("R", "S", "0.01 * t", ceiling=0.1), "exceeds its `ceiling`"),
    ],
)
def test_a_rate_that_goes_wrong_later_is_caught(transition, message):
    with pytest.raises(InputError, match=message):
        solve(sirs(transition))
