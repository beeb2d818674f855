"""Tables of ages and of contacts, as R and statistical offices write them. Numbers are made up."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from meanfield import InputError, ResultWarning, load_scenario, merge_groups, solve

FILES = Path(__file__).parents[1] / "data/published"
PREM = Path(__file__).parents[3] / "shared/data/contacts"
MATRIX = ((8, 4.4, 0.4), (2, 7, 1), (0.5, 2.75, 2))
BANDS = ["[0,20)", "[20,60)", "60+"]


@pytest.fixture
def save(tmp_path):
    def save(text, options=""):
        (path := tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return f"{path}{options}"

    return save


def grid(header=None, labels=None, mark=","):
    rows = [[*([labels[n]] if labels else []), *row] for n, row in enumerate(MATRIX)]
    return "\n".join(filter(None, [header, *(mark.join(map(str, row)) for row in rows)]))


def contacts(given):
    return load_scenario("sir", groups=FILES / "ages.csv", contacts=given).contacts[0].rows


@pytest.mark.parametrize(
    "text",
    [
        (FILES / "matrix_x.csv").read_text(),
        grid('"","V1","V2","V3"', ['"1"', '"2"', '"3"']),
        grid('"V1" "V2" "V3"', ['"1"', '"2"', '"3"'], " "),
        grid("     [,1] [,2] [,3]", ["[1,]", "[2,]", "[3,]"], "   "),
        grid(mark=" "),
        grid("1,2,3"),
        grid(None, [1, 2, 3]),
        grid(",0,1,2", [0, 1, 2]),
        grid("age.group,X.0.20.,X.20.60.,X60.", ['"[0,20)"', '"[20,60)"', "60+"]),
        grid(";0-19;20 to 59;60 and over", ["0-19", "20 to 59", "60 and over"], ";"),
        grid(",0,20,60", [0, 20, 60]),
    ],
)
def test_a_matrix_is_read_however_it_is_labelled(save, text):
    assert contacts(save(text)) == MATRIX


def test_a_matrix_may_have_a_row_for_each_pair(save):
    rows = [
        (country, BANDS[met], BANDS[own], MATRIX[own][met] * factor)
        for country, factor in {"AAA": 1, "BBB": 2}.items()
        for own, met in np.ndindex(3, 3)
    ]
    text = pd.DataFrame(rows, columns=["iso3c", "age_cotactee", "age_contactor", "mean"]).to_csv()
    assert contacts(save(text, ":iso3c=AAA")) == MATRIX
    with pytest.raises(InputError, match=r"AAA, BBB.*:iso3c=AAA"):
        contacts(save(text))


def test_a_sheet_is_chosen_by_its_name(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "contacts.xlsx") as book:
        for name, factor in {"Outra": 2, "São Brás": 1}.items():
            table = pd.DataFrame(MATRIX, columns=["X1", "X2", "X3"]) * factor
            table.to_excel(book, sheet_name=name, index=False)
    assert contacts(f"{path}:sheet=sao bras") == MATRIX
    with pytest.raises(InputError, match=":sheet=NAME"):
        contacts(path)
    with pytest.raises(InputError, match="It has: Outra, São Brás"):
        contacts(f"{path}:sheet=Z")


def test_a_matrix_that_looks_transposed_gets_a_warning():
    scenario = load_scenario("sir", groups=FILES / "young_ages.csv")
    with pytest.warns(ResultWarning, match="may be transposed.*1.0-fold in the transpose"):
        solve(scenario.replace(contacts=FILES / "transposed.csv"))
    assert not solve(scenario.replace(contacts=f"{FILES}/transposed.csv:transpose=true")).warnings


@pytest.mark.skipif(not PREM.exists(), reason="the public data are not shipped")
@pytest.mark.parametrize("setting", ["all", "home", "work", "school", "others"])
def test_prems_matrices_are_not_taken_for_transposed(setting):
    ages = load_scenario("sir", groups=PREM / "population.csv")
    names = [group.name for group in ages.groups]
    surveyed = merge_groups(ages, {name: [name] for name in names[:15]} | {"75+": names[15:]})
    scenario = surveyed.replace(contacts=PREM / f"{setting}.csv")
    shares = np.array([group.share for group in scenario.groups])
    assert not scenario.contacts[0].transposition_warning(shares)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ((FILES / "demography.csv").read_text(), ""),
        ("Age,M,F\n0-19,130,120\n20-59,270,280\n60+,90,110", ""),
        ("AGE GROUP;Total;Male;Female\n0-19;250;130;120\n20-59;550;270;280\n60+;200;90;110", ""),
        ("Idade;População (mil)\n0 a 19;0,25\n20 a 59;0,55\n60 ou mais;0,2", ""),
        ("country,lower.age.limit,year,population\nA,0,2030,25\nA,20,2030,55\nA,60,2030,20", ""),
        ("Country,age0,age20,age60\nA,2.5,5.5,2\nB,1,1,1", ":country=A"),
        ("NAME,Proportion,GAMMA\na,0.25,0.1\nb,0.55,0.1\nc,0.2,0.1", ""),
        (
            "State,Age,Sex,Population\nA,a,m,12\nA,a,f,13\nA,b,m,27\nA,b,f,28\nA,c,m,9\nA,c,f,11\nB,a,m,5",
            ":state=A",
        ),
    ],
)
def test_an_age_table_gives_its_shares(save, text, options):
    groups = load_scenario("sir", groups=save(text, options)).groups
    assert [group.share for group in groups] == approx([0.25, 0.55, 0.2])
    assert "limit" not in text or [group.name for group in groups] == ["0-19", "20-59", "60+"]


def test_a_row_of_totals_is_left_out_with_a_warning():
    with pytest.warns(ResultWarning, match="row 4: 'Grand Total' is a total"):
        groups = load_scenario("sir", groups=FILES / "grand_total.csv").groups
    assert [group.share for group in groups] == [0.6, 0.4]


def test_a_row_in_the_middle_that_equals_the_sum_of_the_others_gets_a_warning(save):
    with pytest.warns(ResultWarning, match="'adult' equals the sum"):
        load_scenario("sir", groups=save("name,people\nyoung,3\nadult,5\nold,2"))


def test_one_of_separate_ages_may_equal_the_sum_of_the_others(save):
    assert len(load_scenario("sir", groups=save("age,people\n0-19,3\n20-59,5\n60+,2")).groups) == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,population\nNorthland,2000\nyoung,1200\nold,800", "row 2.*sum of the other rows"),
        ("age,population\n0-79,90\n80+,10\n80-84,6\n85+,4", "'80\\+' includes 80-84, 85\\+"),
        ("age,population,proportion\na,30,0.5\nb,70,0.5", "disagrees with 'population'"),
        ("age,year,population\na,2030,3\na,2031,4", ":year=2030"),
    ],
)
def test_a_doubtful_age_table_is_refused(save, text, message):
    with pytest.raises(InputError, match=message):
        load_scenario("sir", groups=save(text))
