import os
from pathlib import Path

import pytest

from meanfield.core.errors import InputError
from meanfield.io.sheets import MAX_ROWS
from meanfield.io.text import MAX_FILE_BYTES
from meanfield.policy.files import read_policy
from meanfield.policy.rules import Schedule

DATA = Path(__file__).parents[1] / "data"
HEADER = "week,containment\n"


@pytest.mark.parametrize("name", ["policy.csv", "policy-excel-ptbr.csv"])
def test_samples(name):
    expected = Schedule((0, 30, 45, 70, 100), (0, 0.25, 0.6, 0.25, 0))
    assert read_policy(DATA / name, "week") == expected


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\nSEMANA;CONTENCAO\n0;0\n30;0,25",
        "Taxa de contenção (%)\tTempo (semanas)\n0\t0\n25\t30",
        "t|μ\n0|0\n30|.25",
        "day,containment_percent\n0,0\n210,25",
        'week,rate\n0,0\n30,"0,25"',
        "week, rate, containment\n0, 9, 0\n30, 9, 25 %",
        "Plan B, 2020\n\nweek,mu,note\n0,0,open\n,,see below\n30,0.25\n\nSource: IBGE, 2019",
        HEADER + "0,0\n# 10,0.5\nPhase 2: closing\n-----\n30,0.25,\nPrepared by Ana, in March",
        HEADER + "0,0\n" + HEADER + "30,2.5E-01\n\x1a",
        'week,mu,note\n0,0,"two\nlines"\n30,0.25,',
    ],
)
def test_forms_of_one_policy(save, text):
    assert read_policy(save(text), "week") == Schedule((0, 30), (0, 0.25))


@pytest.mark.parametrize(
    ("header", "unit", "time"),
    [("week", "day", 5110), ("dias", "year", 2), ("ano", "day", 266450), ("time", "year", 730)],
)
def test_times_take_the_scenarios_unit(save, header, unit, time):
    assert read_policy(save(f"{header},mu\n730,0.5"), unit).times == (time,)


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        (HEADER + "0,1.125", 1.125),
        (HEADER + "0,250%", 2.5),
        ("week,mu (fraction)\n0,25", 25),
        ("week;mu\n0;1,125\n1;0,5", 1.125),
    ],
)
def test_a_tax_may_exceed_one(save, text, rate):
    assert read_policy(save(text), "week").rates[0] == rate


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "0,0\n30,25", "row 3, column 'containment': is 25 a percentage"),
        (HEADER + "0,-0.1", "row 2, column 'containment': .*0 or more"),
        (HEADER + "0,1e999%", "finite"),
        (HEADER + "5,0\n\n5,0.1", "row 4, column 'week': 5 is not later"),
        (HEADER + "5%,0", "column 'week': '5%' is a percentage"),
        (HEADER + "0,0\n30,", "row 3, column 'containment': the cell is empty"),
        (HEADER + "0,0\n30,nan", "'nan' is not a number"),
        (HEADER + "0,0\nthirty,high", "row 3.*is a note, add #"),
        (HEADER + "0,0\n\nWeek thirty,0.25", "row 4, column 'week'"),
        (HEADER + "0,0\n#REF!,0.25", "row 3, column 'week'"),
        (HEADER + "0,0\n####,0.25", "row 3, column 'week'"),
        (HEADER + "0,0\n*30,0.25", "row 3, column 'week'"),
        (HEADER + "0,0\n,,30,0.25", "row 3"),
        (HEADER + "0,0\n30,0,25", "row 3: it has more cells"),
        ("week,mu,note\n0,0\n30,0,25", "row 3: it has more cells"),
        ("week,mu,\n30,0,25", "row 2: it has more cells"),
        ('week,mu,note\n0,0,"open\n30,0.25,closed', "row 2: a quote opens"),
        ("0,0\n" + HEADER + "30,0.25", "row 1: data stands above the header"),
        ("week;mu\n0;1,125%", "Write 1125% or 1.1250%"),
        ("time (months),mu\n0,0", "row 1, column 'time .months.': the unit"),
        ("week,day,mu\n0,0,0", "'week' and 'day' could both be the time"),
        ("week,cases\n0,0", "no column for containment"),
        ("0,0\n30,0.25", "no header.*time,containment"),
        (HEADER, "no data"),
        ("\n", "is empty"),
        (b"\x89PNG\r\n\x1a\n\x00\x00", "not text"),
        (b"\xff\xfew", "not text"),
        ("semana;contenção\n0;0".encode("mac_roman"), "UTF-8"),
        ("week,mu,note\n0,0,карантин".encode("cp1251"), "line 2: its encoding is unclear"),
    ],
)
def test_refusals_name_the_place_and_cause(save, text, message):
    with pytest.raises(InputError, match=rf"input\.csv.*{message}"):
        read_policy(save(text), "week")


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_policy(tmp_path / "absent.csv", "week")
    with pytest.raises(InputError, match="is a folder"):
        read_policy(tmp_path, "week")


def test_a_file_without_permission(tmp_path):
    path = tmp_path / "locked.csv"
    path.touch(mode=0)
    if os.access(path, os.R_OK):
        pytest.skip("this user may read any file")
    with pytest.raises(InputError, match="Permission denied"):
        read_policy(path, "week")


def test_limits(save):
    with pytest.raises(InputError, match="limit of 5 MB"):
        read_policy(save(b"0" * (MAX_FILE_BYTES + 1)), "week")
    with pytest.raises(InputError, match="limit of 50,000 rows"):
        read_policy(save(HEADER + "0,0\n" * MAX_ROWS), "week")
    with pytest.raises(InputError, match="row 2: a cell is too long"):
        read_policy(save(HEADER + "x" * 200_000), "week")
