"""Dates in every spelling, and tables with dates: long or wide, of one place or several."""

import csv
from datetime import datetime
from pathlib import Path

import pytest

from meanfield.core.dates import parse_dates
from meanfield.core.errors import InputError
from meanfield.core.timetables import Timetable
from meanfield.io.schedule_file import read_schedule
from meanfield.policy.files import read_policy
from meanfield.policy.rules import Schedule

STRINGENCY = Path(__file__).parents[3] / "shared/data/stringency.csv"
POLICY = Schedule(("2020-03-01", "2020-03-24"), (0.1, 0.5))
WIDE = """country,region,name,01Mar2020,10Mar2020,24Mar2020
BRA,BR_SP,São Paulo,10,,50
BRA,BR_RJ,Rio de Janeiro,20,30,40
BRA,,,1,2,3
Source: made up
"""
LONG = """date,state,city,stringency,cases
2020-03-01,SP,,10,1
2020-03-01,SP,Santos,15,1
2020-03-02,RJ,,20,2
2020-03-24,SP,,50,3
"""


@pytest.mark.parametrize(
    "text",
    [
        *("2020-03-24", "2020/3/24", "2020.03.24", "20200324", "20200324.0"),
        *("2020-03-24 00:00:00", "2020-03-24T00:00:00.000Z", "2020-03-24T00:00-03:00"),
        *("24/03/2020", "24.3.20", "24-03-2020", "3/24/20", "3/24/2020 12:00:00 AM"),
        *("24Mar2020", "24-MAR-20", "March 24th, 2020", "Tue, 24 Mar 2020", "2020-Mar-24"),
        *("24 de março de 2020", "terça-feira, 24 de Marco de 2020", "24/mar./2020"),
    ],
)
def test_spellings(text):
    assert parse_dates([text]) == [datetime(2020, 3, 24)]


def test_the_whole_column_settles_the_order():
    assert parse_dates(["01/03/2020", "24/03/2020"])[0] == datetime(2020, 3, 1)
    assert parse_dates(["01/03/2020", "03/24/2020"])[0] == datetime(2020, 1, 3)
    assert parse_dates(["02/02/2020 6:30 pm"]) == [datetime(2020, 2, 2, 18, 30)]
    assert parse_dates(["1º de set. de 2020", "Oct 2020"]) == [
        datetime(2020, 9, 1),
        datetime(2020, 10, 1),
    ]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("date,mu\n2020-03-01,0.1\n2020-03-24,50%", ""),
        ("day,mu\n20200301,0.1\n20200324,0.5", ""),
        ("Data de início;Contenção\n24/03/2020;0,5\n01/03/2020;0,1", ""),
        ('date,value\n"March 1, 2020",0.1\n"March 10, 2020",NA\n"March 24, 2020",0.5', ""),
        ("week,date,mu\n9,2020-03-01,0.1\n13,2020-03-24,0.5", ":scale=1"),
        ("date,stringency\n2020-03-01,10\n2020-03-24,50", ":scale=1%"),
        ("date,mu (%)\n2020-03-01,20\n2020-03-24,100", ":scale=0,5"),
        ("2019 census,3/1/20,3/24/20\n900,0.1,0.5", ""),
        ("3/1/20,3/24/20\n0.1,0.5", ""),
        ('place,3/24/20,3/1/20\n"Korea, South",5,1\nPeru,0,0', ":row=korea, south,scale=0.1"),
        (WIDE, ":row=br_sp,scale=0.01"),
        (WIDE, ":scale=0.01,Name=SAO PAULO"),
        (LONG, ":row=SP,column=Stringency,scale=0.01"),
        (LONG, ":state=SP,city=,column=stringency,scale=0.01"),
    ],
)
def test_forms_of_one_dated_policy(save, text, options):
    assert read_policy(f"{save(text)}{options}", "week") == POLICY


@pytest.mark.parametrize("pick", ["row=BRA", "region="])
def test_a_whole_is_picked_before_its_parts(save, pick):
    assert read_policy(f"{save(WIDE)}:{pick}", "day").rates == (1, 2, 3)


@pytest.mark.parametrize(
    ("header", "options", "first"),
    [
        ("date", ":dates=dmy", "2020-03-01"),
        ("date", ":dates=MDY", "2020-01-03"),
        ("date (dd/mm/yyyy)", "", "2020-03-01"),
    ],
)
def test_the_order_may_be_given(save, header, options, first):
    path = save(f"{header},mu\n01/03/2020,0.1\n01/04/2020,0.5")
    assert read_policy(f"{path}{options}", "day").times[0] == first


def test_no_column_is_cut(save, save_workbook):
    days = [datetime.fromordinal(737_425 + n) for n in range(600)]
    text = f"{','.join(f'{day:%d%b%Y}' for day in days)}\n{'0,' * 599}1"
    for path in (save(text), save_workbook([days, [0] * 599 + [1]])):
        policy = read_policy(path, "day")
        assert (policy.times[-1], policy.rates[-1]) == ("2021-08-22", 1)


def test_a_key_takes_its_own_column_and_any_sign(save):
    path = save("week,beta_1,beta_2 (per day)\n0,9,-4\n2,9,50%")
    assert read_schedule(path, "beta_2", "day") == Timetable((0, 14), (-4, 0.5))
    with pytest.raises(InputError, match=r"no column for gamma.*beta_1, beta_2"):
        read_schedule(path, "gamma", "day")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("date,mu\n01/03/2020,0\n01/04/2020,1", "", "row 2.*ambiguous.*dates=dmy or dates=mdy"),
        ("date,mu\n20-03-24,0", "", "ambiguous.*2020-03-24 .year first"),
        ("date,mu\n24/03/2020,0\n03/25/2020,1", "", "row 3.*month first, but '24/03/2020' is day"),
        ("date,mu\n24/03/2020,0", ":dates=mdy", "day first, but the order is mdy"),
        ("date,mu\n43914,0.5", "", "serial number"),
        ("uf,43914,43915\nSP,0,1", "", "serial number"),
        ("date,mu\n2020,0.5", "", "'2020' is not a date"),
        ("day,mu\n20200101,0\n20200230,0.5", "", "row 3.*'20200230' is not a date"),
        ("day,mu\n0,0\n2020-03-24,0.5", "", "row 2.*'0' is not a date"),
        ("date,mu\n2020-03-01,0\n2020-05-01,1\n2020-04-01,0", "", "row 4.*not later"),
        ("date,mu\n2020-03-01,0\n2020-03-01,1", "", "row 3.*not later"),
        ('date,mu\n2020-03-01,0\n"March 24, 2020",high', "", "row 3.*not a number"),
        ("date,mu\n2020-03-01,\n2020-03-02,NA", "", "no values"),
        ("start,end,mu\n2020-03-01,2020-04-01,0.5", "", "'end' would be ignored"),
        ("date,mu (%)\n2020-03-01,50", ":scale=0.008", "Give scale=0.8"),
        ("date,uf,mu\n2020-03-01,SP,0\n2020-03-02,RJ,1", "", "2 places or series fit: SP, RJ"),
        ("day,plan,mu\n0,A,0\n0,B,1", "", "2 places or series fit: A, B"),
        ("day,mu\n0,0", ":dates=dmy", "has no dates"),
        ("day,mu\n0,0", ":row=SP", "no row has row=SP"),
        ("a,1/13/20,1/14/20,1/32/20\nx,0,1,1", "", "column '1/32/20'.*not a date"),
        ("a,1/13/20,1/14/20\nx,0,1\nx,1,1", ":row=x", "row 3.*labels of row 2"),
        ("a,note,1/13/20,1/14/20\nx,,0,1\nx,new,1,1", ":row=x", "2 places or series"),
        (WIDE, "", "3 places or series fit: BR_SP, BR_RJ, BRA"),
        (WIDE, ":row=BR_XX", "no row has row=BR_XX. It has: BR_SP, BR_RJ"),
        (WIDE, ":row=BR_SP", "is 10 a percentage.*scale=0.01"),
        (WIDE, ":rwo=BR_SP", "'rwo' is neither an option nor a column"),
        (WIDE, ":row=BR_SP,column=x", "Use row="),
        (WIDE, ":BR_SP", "cannot be read"),
        (WIDE, ":scale=1,scale=2", "once"),
        (WIDE, ":scale=big", "scale is 'big'"),
        (WIDE, ":dates=iso", "Choose from: dmy"),
        (LONG, ":row=SP,scale=0.01", "column=NAME.*stringency, cases"),
    ],
)
def test_refusals(save, text, options, message):
    with pytest.raises(InputError, match=rf"input\.csv.*{message}"):
        read_policy(f"{save(text)}{options}", "day")


@pytest.mark.skipif(not STRINGENCY.exists(), reason="needs the Oxford stringency index")
@pytest.mark.parametrize(("label", "line"), [("São Paulo", 26), ("NAT_TOTAL", 28), ("Brazil", 28)])
def test_the_oxford_index_as_published(label, line):
    rows = list(csv.reader(STRINGENCY.read_text(encoding="utf-8").splitlines()))
    policy = read_policy(f"{STRINGENCY}:row={label},scale=0.008", "day")
    assert policy.times == tuple(f"{datetime.strptime(d, '%d%b%Y'):%Y-%m-%d}" for d in rows[0][7:])
    assert policy.rates == pytest.approx([0.008 * float(cell) for cell in rows[line][7:]])
