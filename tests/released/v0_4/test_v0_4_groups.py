"""Groups: how they are given, merged and reported."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import epiecon

pytestmark = pytest.mark.slow
TOWN = Path(__file__).with_name("town.toml")
SIR = {"beta": 0.3, "initial_share": 0.02, "days": 40, "record_every": 1, "population": 100_000}
MACRO = {"weeks": 12, "initial_share": 0.05, "transmission": 0.6}
US_GROUPS = ["on site", "remote", "old"]


def solved(scenario, policy="none", **keys):
    return epiecon.solve(scenario, policy, **keys).solution


def test_a_file_gives_groups_and_their_parts_add_up():
    solution = solved(TOWN)
    assert list(solution.groups.index) == ["young", "60+"]
    path = solution.path
    assert np.allclose(path["I[young]"] + path["I[60+]"], path["I"])
    assert path["R[60+]"].iloc[0] == approx(0.2 * 0.1)
    total = solution.groups["ever_infected"] @ [0.8, 0.2]
    assert total == approx(solution.summary["ever_infected"])


def test_one_entry_can_be_changed():
    usual = solved(TOWN).groups["ever_infected"]
    less_susceptible = solved(TOWN, **{"groups.60+.beta": 0.1}).groups["ever_infected"]
    assert less_susceptible["60+"] < 0.8 * usual["60+"]
    apart = solved(TOWN, **{"contacts.community": [[1, 0], [0, 0.1]]}).groups["ever_infected"]
    assert apart["60+"] < usual["60+"]


def test_identical_groups_are_the_model_without_them(tmp_path):
    (tmp_path / "groups.csv").write_text("name,share\na,0.25\nb,0.75\n", encoding="utf-8")
    plain = solved("sir", **SIR).summary["ever_infected"]
    for groups in (
        [{"name": "a", "share": 0.25}, {"name": "b", "share": 0.75}],
        pd.DataFrame({"share": [0.25, 0.75]}, index=["a", "b"]),
        str(tmp_path / "groups.csv"),
    ):
        found = solved("sir", groups=groups, **SIR).groups["ever_infected"]
        assert found.to_dict() == approx({"a": plain, "b": plain}, rel=1e-4)


def test_contacts_are_a_matrix_a_table_or_a_file(tmp_path):
    rows, names = [[3.0, 0.4], [1.6, 1.2]], ["young", "60+"]
    table = pd.DataFrame(rows, index=names, columns=names)
    table.to_csv(tmp_path / "contacts.csv")
    by_channel = dict.fromkeys(["consumption", "work", "home", "community"], table)
    first, *others = (
        solved(TOWN, contacts=contacts).groups["ever_infected"].to_dict()
        for contacts in (rows, by_channel, str(tmp_path / "contacts.csv"))
    )
    assert others == [approx(first), approx(first)]


def test_merged_groups_have_the_means_of_their_members():
    bands = pd.DataFrame(
        {"share": [0.2, 0.6, 0.2], "base_fatality": [0.001, 0.005, 0.02]},
        index=["child", "adult", "old"],
    )
    keys = MACRO | {"kappa": 0}
    three = epiecon.load_scenario("us", groups=bands, **keys)
    two = epiecon.merge_groups(three, {"young": ["child", "adult"], "old": ["old"]})
    assert isinstance(two, epiecon.Scenario)
    by_hand = [
        {"name": "young", "share": 0.8, "base_fatality": 0.004},
        {"name": "old", "share": 0.2, "base_fatality": 0.02},
    ]
    expected = solved("us", groups=by_hand, **keys).groups["deaths"].to_dict()
    assert solved(two).groups["deaths"].to_dict() == approx(expected)
    with pytest.raises(epiecon.InputError):
        epiecon.merge_groups(scenario=three, merged={"young": ["child", "adult"]})


def test_groups_of_sir_macro_have_their_own_economy():
    solution = solved("us-groups", **MACRO)
    assert list(solution.groups.index) == US_GROUPS
    assert {"welfare", "consumption_weeks", "hours_weeks", "deaths"} <= set(solution.groups)
    assert solution.groups["deaths"].idxmax() == "old"
    parts = solution.path[[f"D[{name}]" for name in US_GROUPS]]
    assert np.allclose(parts.sum(axis=1), solution.path["D"])
    assert {"consumption[old]", "containment[old]", "mortality[old]"} <= set(solution.path)


def test_a_comparison_has_results_by_group():
    policies = {"none": "none", "aid": "0.3 + transfer=equal + close.work=0.1"}
    result = epiecon.compare("us-groups", policies, runs=3, agents=2000, jobs=1, **MACRO)
    gains = result.group_differences.xs("consumption_equivalent", level="quantity").loc["aid"]
    assert set(gains.index) == set(US_GROUPS)
    assert {"mean", "low", "high"} <= set(gains)
    assert len(result["aid"].group_summaries) == 3 * 3
    assert {"deaths", "welfare"} <= set(result["aid"].group_summaries)
    statistics = result["aid"].group_statistics()
    assert {"mean", "sd", "low", "high"} <= set(statistics)
    assert 0 < statistics.loc[("old", "ever_infected"), "mean"] < 1
    assert len(result["aid"].column("I[old]")) == 3
    for name in ("groups", "who-gains", "levers"):
        assert result.figure(name).axes


def test_a_path_for_each_group_is_no_worse_than_one_for_all():
    none, optimal, targeted = (
        solved("us-groups", policy, **MACRO).summary["welfare"]
        for policy in ("none", "optimal", "targeted")
    )
    assert none < optimal <= targeted + 1e-9


def test_a_declared_model_takes_groups_and_a_weight_of_the_infector():
    model = epiecon.declare(
        "shedding",
        compartments=["S", "I", "R"],
        parameters={"beta": 0.3, "shedding": 1},
        transitions=[
            epiecon.Infection("S", "I", "beta", by={"I": "shedding"}),
            epiecon.Transition("I", "R", 0.1),
        ],
        initial_share=0.02,
        days=40,
    )
    groups = [{"name": "a", "share": 0.5, "shedding": 0}, {"name": "b", "share": 0.5}]
    halved = solved(model, beta=0.15).summary["ever_infected"]
    assert solved(model, groups=groups).summary["ever_infected"] == approx(halved, rel=1e-4)
