from dataclasses import asdict, replace
from pathlib import Path

import pytest

import meanfield
from meanfield.core.errors import InputError
from meanfield.io.region_file import read_regions
from meanfield.io.regions import Region

EXAMPLE = Path(meanfield.__file__).parent / "data" / "regions.csv"
BRAZILIAN = Path(__file__).parents[1] / "data" / "regions-excel-ptbr.csv"
SP = Region("SP", 45919049, 22782714, 10306000, 2.8, 2.06, 37.15, 8.24, 1889, 0.7)
CE = "CE;9132078;3764280;2376000;3.10;1.87;26.60;7.58;939;1.10\n"


def table(headers=None, **cells):
    """São Paulo's table, with some headers and cells changed."""
    row = asdict(SP) | cells
    titles = [(headers or {}).get(key, key) for key in row]
    return f"{';'.join(titles)}\n{';'.join(map(str, row.values()))}\n"


def test_the_example_gives_independently_computed_shares():
    keys = [region.scenario_keys() for region in read_regions(EXAMPLE)]
    assert [region["name"] for region in keys] == ["SP", "AM", "CE", "RJ", "PE", "BR"]
    assert [region["share_consumption"] for region in keys] == pytest.approx(
        [0.1634, 0.2756, 0.2979, 0.1225, 0.2512, 0.2386], abs=5e-5
    )
    assert [region["share_work"] for region in keys] == pytest.approx(
        [0.1736, 0.1260, 0.1435, 0.1638, 0.1362, 0.1554], abs=5e-5
    )
    assert type(keys[0]["population"]) is int


def test_a_brazilian_spreadsheet_gives_the_same_regions():
    sp, _, ce, *_ = read_regions(EXAMPLE)
    assert read_regions(BRAZILIAN) == [replace(sp, name="São Paulo"), replace(ce, name="Ceará")]


@pytest.mark.parametrize(
    ("key", "header", "cell"),
    [
        ("population", "População residente em 2019 (mil pessoas)", "45919.049"),
        ("workers", "Workers [millions]", "22.782714"),
        ("household_size", "HouseholdSize", "2,8"),
        ("monthly_income", "Renda média (R$/mês)", "R$ 1.889,00"),
        ("monthly_income", "Income", "1,889"),
        ("ifr_percent", "IFR", "0.7%"),
        ("ifr_percent", "IFR (%)", "0.7%"),
        ("ifr_percent", "Infection fatality rate (fraction)", "0.007"),
    ],
)
def test_headers_and_units(save, key, header, cell):
    assert read_regions(save(table({key: header}, **{key: cell}))) == [SP]


def test_a_commute_in_hours(save):
    text = table({"commute_minutes": "Deslocamento (h/dia)"}, commute_minutes=0.5)
    assert read_regions(save(text))[0].commute_minutes == 30


def test_similar_extra_columns_are_ignored(save):
    text = table({"name": "Estado"}, UF="35", population_density=185, workers_per_household=1.4)
    assert read_regions(save(text)) == [SP]


@pytest.mark.parametrize("name", ["<b>x</b>", "=1+1", "../x", "Fonte Boa", "Source", "#1", "NA"])
def test_names_stay_text(save, name):
    assert read_regions(save(table(name=name))) == [replace(SP, name=name)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(workers=5e7), "row 2, column 'workers': .*at most the population"),
        (table(students=5e7), "column 'students': .*at most the population"),
        (table(workers=0), "column 'workers': .*at least 1"),
        (table(population=100), "column 'population': .*100 initial cases"),
        (table(population=45919049.5), "whole number"),
        (table(population="1e999"), "finite"),
        (table(ifr_percent=0.2), "column 'ifr_percent': .*base fatality of 0.3%"),
        (table(ifr_percent=100), "below 100%"),
        (table(chore_hours=-1), "column 'chore_hours': .*0 or more"),
        (table(household_size=0.5), "at least 1"),
        (table(monthly_income=0), "above 0"),
        (table(work_hours=40), "row 2: .*no free hours"),
        (table(commute_minutes=90), "row 2: the consumption share of 'SP' is negative"),
        (table(students=0, chore_hours=0, commute_minutes=0), "all 0"),
        (table(name=""), "column 'name': a region needs a name"),
        (table(name="ce") + CE, "row 3, column 'name': 'CE' is also in row 2"),
        (table({"ifr_percent": "IFR"}), "a percentage or a fraction"),
        (table({"work_hours": "Work hours (per week)"}), "row 1.*unit is not understood"),
        (table({"monthly_income": "Annual income"}), "no column for monthly_income"),
        (table(population="45.919.049", monthly_income="1.889"), "Write 1889 or 1.8890"),
        (table(monthly_income="1.889") + CE, "row 2, column 'monthly_income': .*two ways"),
        (table(workers="300.000"), "column 'workers': .*Write 300000"),
        (table(workers="22.78.714"), "not a number"),
        (table() + "\nRio de Janeiro;;;", "row 4, column 'population': the cell is empty"),
        (table() + "Rio (capital only);;;\n" + CE, "row 3, column 'population'"),
        (table() + "RJ" + ";n/a" * 9, "row 3, column 'population'"),
    ],
)
def test_refusals_name_the_place_and_cause(save, text, message):
    with pytest.raises(InputError, match=rf"input\.csv.*{message}"):
        read_regions(save(text))


def test_an_ifr_may_equal_the_base_fatality():
    keys = replace(SP, ifr_percent=0.3).scenario_keys()
    assert keys["ifr"] == keys["base_fatality"]


def test_a_region_checks_itself():
    with pytest.raises(InputError, match="work_hours of 'SP' is nan"):
        replace(SP, work_hours=float("nan"))


FOOTERS = [
    'Notas\n"Em 2010:\nHouve recontagem; 2011; 2012"\nLegenda\nSinal;Sentido\n-;Zero',
    "1 - Inclui 3 distritos; criados em 2005.\n2) Estimativa\nsujeita a revisão",
    "Legend\nX;Withheld\n0;Rounds to zero\n..;Not applicable",
    "¹ Provisional\nIBGE",
    '"Two lines\nof remarks"',
]


@pytest.mark.parametrize("footer", FOOTERS)
def test_notes_and_legends_end_a_table_but_hide_no_data(save, footer):
    assert read_regions(save(table() + footer)) == [SP]
    for row in ("RJ;17000000", "RJ" + ";n/a" * 9):
        with pytest.raises(InputError, match=r"row \d+, column"):
            read_regions(save(f"{table()}{footer}\n{row}"))


def test_data_after_a_note_is_read(save):
    regions = read_regions(save(table() + "Fonte: exemplo\n" + CE))
    assert [region.name for region in regions] == ["SP", "CE"]
