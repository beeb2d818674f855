"""How places and travel are given, and what is refused."""

import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

from meanfield import Infection, InputError, Transition, declare, load_scenario, merge_groups, solve
from meanfield.presets.sir_macro import EXAMPLE_REGIONS
from tests.places.cases import AGES, TRAVEL, macro, seird, with_values

TWO = [
    {"name": "São Paulo", "population": 3_000_000, "kappa": 0.5},
    {"name": "Pará", "population": 1_000_000, "initial_share": 0.0},
]


def labelled(names):
    return pd.DataFrame(TRAVEL, list(names), list(names))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"travel": np.transpose(TRAVEL)}, "columns of travel add up to 1, but its rows must"),
        ({"travel": np.multiply(TRAVEL, 100)}, "adds up to 100, not 1.*not percentages"),
        ({"travel": TRAVEL * (1 - np.eye(3))}, "row of 'A' .* 0.05, not 1.* on the diagonal"),
        ({"travel": np.roll(np.eye(3), 1, 0)}, "residents of 'A' spend no time in their own"),
        ({"travel": np.eye(2)}, "2 rows and 2 columns of numbers, but there are 3 places"),
        ({"travel": labelled("ACB")}, "lists the places in another order"),
        ({"travel": labelled("ABX")}, "the label 'X' where `places` has 'C'"),
        ({"travel": [[1.5, -0.5, 0], [0, 1, 0], [0, 0, 1]]}, "0 or more"),
        ({"travel": [["A", "B", 0.1]]}, "Travel is a square matrix"),
        ({"travel": TRAVEL, "places": ()}, "Give the scenario `places`"),
        ({"groups": [{"name": "b", "share": 1}]}, "'B' is the name of a place and of a group"),
        ({"places.A.name": "b"}, "Two places are named"),
        ({"places.A.name": "Each"}, "cannot be named 'Each'"),
        ({"places.A.name": "B/old", "groups": AGES}, "could mean two things"),
        ({"places.A.share": 0.5}, "shares add up to 0.9"),
        ({"places.A.population": 100}, "only one of the two"),
        ({"places.D.kappa": 1}, "Unknown place 'D'"),
        ({"places.A.kapa": 1}, "Place 'A'.*Did you mean 'kappa'"),
        ({"places.A.weeks": 10}, "`weeks` cannot differ by place"),
        ({"places.A.base_fatality": 2}, "Place 'A'.*base_fatality"),
        ({"places": with_values(initial_share=[0, 0, 0])}, "No place has any first cases"),
        ({"places": with_values(kappa=[1, 2, 3]), "kappa": 5}, "Every place has its own kappa"),
        ({"places": TWO, "population": 10}, "the places have 4,000,000 people"),
        ({"places": [{"name": "A", "population": 0.6}]}, "For a fraction of everyone, use `share`"),
        ({"places": ["A", "B"]}, "a list of tables"),
    ],
)
def test_bad_places_and_travel_get_a_message(keys, message):
    with pytest.raises(InputError, match=message):
        load_scenario("us", **{"places": with_values()} | keys)


@pytest.mark.parametrize(
    ("scenario", "policy", "message"),
    [
        ("us", "nash", "Add `places`"),
        ("us", "close.travel=0.5", "Give the scenario `places`"),
        (seird(), "nash", "for a model with an economy"),
        (macro(), "containment.D=0.5", "Unknown place or group 'D'"),
        (macro(), "isolate.old=0.5", "Unknown place 'old'"),
        (macro(), "close.travel.A.B=0.5", "one of: A, B, C, each. One route cannot"),
        (macro(), "travel=0.5", "Did you mean 'close.travel'"),
        (macro(), "isolate.A=2", "too high"),
        (macro(), "containment.A=tiers:cases[D]:0.1:0.1", r"no series 'cases\[D\]'"),
        (macro(), {"isolate": {"A": 0.5}}, "write isolate.A"),
        (macro(), "trigger:0.02,0.01,0.3 then containment.A=0.1 from 5", "on both sides"),
    ],
)
def test_bad_policies_get_a_message(scenario, policy, message):
    with pytest.raises(InputError, match=message):
        solve(scenario, policy)


@pytest.mark.parametrize("preset", ["seirs-solow", "sair-spending"])
def test_a_model_with_one_stock_of_capital_refuses_places(preset):
    with pytest.raises(InputError, match="cannot have `places`"):
        load_scenario(preset, places=with_values())


def test_places_come_from_a_list_a_frame_a_spreadsheet_or_a_scenario_file(tmp_path):
    expected = load_scenario("us", name="two", places=TWO, travel=[[0.9, 0.1], [0.25, 0.75]])
    assert expected.population == 4_000_000
    text = "Estado;População;kappa;initial_share\nSão Paulo;3.000.000;0,5;\nPará;1.000.000;;0\n"
    (tmp_path / "places.csv").write_text(text, encoding="cp1252")
    (tmp_path / "travel.csv").write_text(
        ",São Paulo,Pará\nSão Paulo,0.9,0.1\nPará,0.25,0.75\n", encoding="utf-8"
    )
    book = openpyxl.Workbook()
    for row in (
        ["place", "population", "kappa", "initial_share"],
        ["São Paulo", 3e6, 0.5],
        ["Pará", 1e6, None, 0],
    ):
        book.active.append(row)
    book.save(tmp_path / "places.xlsx")
    for places in tmp_path / "places.csv", tmp_path / "places.xlsx", pd.DataFrame(TWO):
        assert (
            load_scenario("us", name="two", places=places, travel=tmp_path / "travel.csv")
            == expected
        )
    (tmp_path / "two.toml").write_text(
        'preset = "us"\nplaces = "places.csv"\ntravel = "travel.csv"\n'
    )
    assert load_scenario(tmp_path / "two.toml") == expected


@pytest.mark.parametrize("scenario", [macro(), seird(), load_scenario("us", places=TWO)])
def test_a_scenario_with_places_survives_a_file_and_a_worker(scenario, tmp_path):
    scenario.to_toml(tmp_path / "copy.toml")
    assert load_scenario(tmp_path / "copy.toml").to_keys() == scenario.to_keys()
    assert pickle.loads(pickle.dumps(scenario)) == scenario


def test_a_region_table_gives_any_model_the_figures_that_it_has():
    for source in EXAMPLE_REGIONS, pd.read_csv(EXAMPLE_REGIONS):
        first = load_scenario("sir", places=source).places[0]
        assert first.values["initial_share"] == approx(100 / first.population)
        assert "household_size" in first.values
        assert "ifr" not in first.values


def test_a_place_can_change_a_group_in_a_nested_table():
    own = {"old": {"share": 0.5}, "young": {"share": 0.5}}
    places = with_values()
    places[2]["groups"] = own
    path = solve("sir", places=places, groups=AGES).path
    assert path.filter(regex=r"^[SIR]\[C/old").iloc[0].sum() == approx(0.05)
    merged = merge_groups(
        load_scenario("sir", places=with_values(), groups=AGES), {"all ages": ["young", "old"]}
    )
    assert len(solve(merged).places) == 3


def test_a_users_own_parameters_may_be_called_travel_and_places():
    flows = [Infection("S", "I", "travel * places"), Transition("I", "R", 0.1)]
    own = {"compartments": "SIR", "transitions": flows, "parameters": {"travel": 0.1, "places": 2}}
    model = declare("mine", **own)
    assert (model.travel, model.replace(places=3).places) == (0.1, 3)
    assert solve(model, travel=0.15).details["r0"] == approx(3)
    divided = declare("mine", **own, places=with_values(), travel=TRAVEL)
    assert solve(divided, travel=0.15).details["r0"] == approx(3)
    assert len(solve(divided).places) == 3


@pytest.mark.parametrize("name", ["St. Louis", "Rio + Niterói", "a=b", "<b>&", "1", "North-East"])
def test_any_name_can_be_aimed_at(name):
    scenario = load_scenario(
        "us", places=[{"name": name, "share": 0.5}, {"name": "x", "share": 0.5}], weeks=5
    )
    path = solve(
        scenario, f"isolate.{name}=0.2 + containment.{name}=0.3 + close.work.{name}=0.1"
    ).path
    assert path[[f"containment[{name}]", f"policy.isolate.{name}"]].iloc[0].tolist() == [0.3, 0.2]
