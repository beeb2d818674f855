"""Keys that follow a schedule, `initial` and `start_date`."""

import json
import pickle
import tomllib
from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest
import tomli_w

from meanfield import InputError, Scenario, Schedule, load_scenario
from meanfield.core.timetables import Timetable
from meanfield.io.scenario_file import parse_value, read_keys
from meanfield.model.parameters import Probability, parameter


class Keys(Scenario):
    """A key of each kind, and no model behind them."""

    model = "keys"
    time_unit = "week"

    population: int = 100
    initial_share: float = 0.01
    beta: Probability = parameter(0.5, "has a default", may_vary=True)
    drift: float = parameter(..., "has none", may_vary=True, le=10)
    calibrated: Probability | None = parameter(None, "may be unset", may_vary=True)
    weeks: int = parameter(50, "is fixed")


Keys.__abstractmethods__ = frozenset()


BASE = Keys(drift=1, start_date="2020-03-01")


@pytest.mark.parametrize(
    "given",
    [
        "2:0.3,4:10%",
        "2:0,3; 4:1/10",
        "2020-03-15:0.3,29Mar2020:0.1",
        {4: 0.1, 2: 0.3},
        {date(2020, 3, 15): 0.3, datetime(2020, 3, 29): 0.1},
        {20200315: 0.3, 20200329: 0.1},
        [(2, 0.3), (4, 0.1)],
        [(np.datetime64("2020-03-15", "ns"), 0.3), (np.datetime64("2020-03-29", "ns"), 0.1)],
        np.array([[2, 0.3], [4, 0.1]]),
        Schedule((2, 4), (0.3, 0.1)),
        pd.Series([0.3, 0.1], pd.to_datetime(["2020-03-15", "2020-03-29"])),
        parse_value("beta", "{2 = 30%, 4 = 0.1}"),
        parse_value("beta", "[[2020-03-15, 30%], [2020-03-29, 1/10]]"),
    ],
)
def test_every_form_gives_the_same_timetable_and_is_stored_as_data(given):
    scenario = BASE.replace(beta=0.4).replace(beta=given)
    assert scenario.timetables() == {"beta": Timetable((2, 4), (0.3, 0.1), 0.4)}
    keys = {name: value for name, value in scenario.to_keys().items() if name != "model"}
    for stored in (json.loads(json.dumps(keys)), tomllib.loads(tomli_w.dumps(keys))):
        assert {Keys(**stored)} == {scenario}


def test_a_timetable_is_a_step_function():
    table = Timetable((2, 4), (3, -1), before=1)
    assert [table.at(time) for time in (0, 2, 3.9, 4, 99)] == [1, 3, 3, -1, -1]
    assert table.mean_between([0, 1, 5, 6]) == pytest.approx([1, 1.5, -1])
    assert [table.next_change(time) for time in (0, 2, 4)] == [2, 4, np.inf]


def test_dates_move_with_the_start_and_earlier_ones_set_time_0():
    scenario = BASE.replace(beta="2020-03-08:0.3,2020-03-15:0.2,2020-03-29:0.1")
    later = scenario.replace(start_date=pd.Timestamp("2020-03-22")).timetables()["beta"]
    assert (later.times, later.values) == ((0, 1), (0.2, 0.1))


def test_the_value_before_the_first_time():
    assert Keys(drift=0, beta="5:0.1").beta.before == 0.5
    assert BASE.replace(drift="5:-2").replace(drift="7:3").drift.before == 1
    assert Keys(drift="0:-2").drift.at(0) == -2
    unset = BASE.replace(calibrated="5:0.1").calibrated
    assert unset.before is None
    assert unset.starting_from(0.7).starting_from(0.9).at(0) == 0.7
    with pytest.raises(InputError, match="drift has no value before week 5"):
        Keys(drift="5:2")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"beta": "0:0.3,5:1.5"}, "beta = 1.5 is not valid"),
        ({"drift": "0:11"}, "drift = 11.0 is not valid"),
        ({"weeks": "0:10,5:20"}, "weeks cannot follow a schedule.*beta, drift, calibrated"),
        ({"beta": "5:0.3,2:0.1"}, "beta: .*2 follows 5"),
        ({"beta": "0:0,3,30:0,1"}, "decimal points"),
        ({"beta": [0.3, 0.1]}, "pairs"),
        ({"beta": {}}, "at least one"),
        ({"beta": {0: np.nan}}, "finite"),
        ({"beta": "0:0.3,2020-04-01:0.1"}, "mixes dates"),
        ({"beta": "01/04/2020:0.1"}, "ambiguous"),
        ({"beta": "2020-04-01:0.1", "start_date": None}, "beta: .*`start_date`"),
        ({"start_date": "01/03/2020"}, "start_date: .*ambiguous"),
        ({"start_date": 5}, "start_date: .*not a date"),
        ({"start_date": datetime(2020, 3, 1, 12)}, "time of day"),
        ({"initial": 0.3}, "shares by compartment"),
        ({"initial.R": -0.1}, "initial.R = -0.1"),
        ({"initial": {"R": np.inf}}, "initial.R .*finite"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        BASE.replace(**keys)


def test_initial_shares_add_up_and_travel():
    scenario = BASE.replace(initial=parse_value("initial", "{R=30%}")).replace(**{"initial.V": 0.1})
    assert scenario.initial == {"R": 0.3, "V": 0.1}
    assert {scenario} == {BASE.replace(initial={"V": 0.1, "R": 0.3})}
    assert pickle.loads(pickle.dumps(scenario.initial)) == scenario.initial
    assert json.dumps(scenario.to_keys()["initial"]) == '{"R": 0.3, "V": 0.1}'
    assert not {"initial", "start_date"} & load_scenario("sir").to_keys().keys()


@pytest.mark.parametrize("text", ["initial = {R = 30%}", "[initial]\nR = 30%", "initial.R = 3/10"])
def test_initial_in_a_file(tmp_path, text):
    path = tmp_path / "keys.toml"
    path.write_text(f'name = "a = 5%, b"\nstart_date = 2020-03-01\n{text}')
    scenario = Keys(drift=0, **read_keys(path))
    assert (scenario.name, scenario.start_date) == ("a = 5%, b", date(2020, 3, 1))
    assert scenario.initial == {"R": 0.3}
