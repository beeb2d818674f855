"""Results and scenarios in forms that other tools read."""

import pandas as pd
import pytest

import epiecon
from meanfield.presets.catalogue import PRESETS


def test_long_paths_hold_every_value_with_its_date_and_group():
    keys = {"start_date": "2020-03-01", "weeks": 10, "agents": 2000, "runs": 2, "jobs": 1}
    result = epiecon.compare("us-groups", ["none", 0.3], initial_share=0.01, **keys)
    table = result.long_paths(["I", "D"])
    assert [*table] == ["label", "run", "time", "date", "group", "variable", "value"]
    assert len(table) == 2 * 3 * 11 * 4 * 2  # policies, paths, times, groups and variables
    rows = table.query("label == '0.3' and time == 4 and group == 'old' and variable == 'I'")
    assert set(rows["date"]) == {pd.Timestamp("2020-03-29")}
    assert rows["run"].isna().tolist() == [True, False, False]
    assert rows["value"].tolist() == [
        result["0.3"].solution.path.loc[4, "I[old]"],
        *result["0.3"].paths["I[old]"].xs(4, level="time"),
    ]
    with pytest.raises(epiecon.InputError, match=r"Unknown variable 'consumtion'.*'consumption'"):
        result.long_paths("consumtion")


def test_tables_say_what_they_hold_and_keep_their_earlier_names(tmp_path):
    result = epiecon.compare("sir", {"as now": "none", "Lockdown": 0.5}, runs=0, out=tmp_path)
    for name, former in (
        ("lockdown-minus-as-now", "differences-2"),
        ("outcomes-with-as-now", "policy-1"),
    ):
        assert result.tables[name] is result.tables[former]
        assert (tmp_path / f"tables/{name}.csv").read_bytes() == (
            tmp_path / f"tables/{former}.csv"
        ).read_bytes()


def test_labels_that_give_one_name_get_tables_of_their_own():
    result = epiecon.compare("sir", {"a b": 0.1, "a-b": 0.2, "A B": 0.3}, runs=0)
    assert len([name for name in result.document.tables if name.startswith("outcomes-")]) == 3


@pytest.mark.parametrize("preset", PRESETS)
def test_a_scenario_comes_back_from_its_file(preset, tmp_path):
    scenario = epiecon.load_scenario(preset, start_date="2020-03-01", name='São "Paulo"')
    text = scenario.to_toml(tmp_path / "saved.toml")
    assert (tmp_path / "saved.toml").read_text(encoding="utf-8") == text
    assert epiecon.load_scenario(tmp_path / "saved.toml") == scenario


def test_schedules_and_contacts_are_saved_and_no_file_is_overwritten(tmp_path):
    groups = [{"name": "60+", "share": 0.2, "gamma": {10: 0.2}}, {"name": "rest", "share": 0.8}]
    scenario = epiecon.load_scenario(
        "sir", groups=groups, contacts=[[2, 4], [1, 3]], beta={0: 0.3, 20: 0.1}
    )
    scenario.to_toml(path := tmp_path / "town.toml")
    assert epiecon.load_scenario(path) == scenario.replace(name=epiecon.load_scenario(path).name)
    before = path.read_bytes()
    with pytest.raises(epiecon.InputError, match="exists already"):
        scenario.replace(gamma=0.3).to_toml(path)
    assert path.read_bytes() == before
