"""However a table is saved, it gives the same result or a message, and never another result."""

import csv
import io
from dataclasses import astuple
from decimal import Decimal

from hypothesis import given, settings
from hypothesis import strategies as st

from meanfield.core.errors import InputError
from meanfield.io.numbers import readings
from meanfield.io.region_file import read_regions
from meanfield.io.regions import Region
from meanfield.io.scenario_file import parse_value, read_keys
from meanfield.policy.files import read_policy
from meanfield.policy.rules import Schedule

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=80)

REGION_HEADERS = [
    ("region", "Estado"),
    ("population", "População"),
    ("workers", "Trabalhadores"),
    ("students", "Estudantes"),
    ("household_size", "Pessoas por domicílio"),
    ("chore_hours", "Afazeres domésticos (h/dia)"),
    ("commute_minutes", "Deslocamento (min)"),
    ("work_hours", "Horas de trabalho (h/dia)"),
    ("monthly_income", "Renda mensal"),
    ("ifr_percent", "IFR (%)"),
]
# Each is a decimal mark and a thousands separator.
locales = st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", " "), (",", "\xa0")])


def hundredths(low, high):
    return st.integers(low, high).map(lambda number: number / 100)


regions = st.builds(
    Region,
    name=st.text("abãÇé<>=/,;\"'.1", min_size=1, max_size=8),
    population=st.integers(10**6, 10**9),
    workers=st.integers(1, 10**6),
    students=st.integers(1, 10**6),
    household_size=hundredths(100, 400),
    chore_hours=hundredths(0, 200),
    commute_minutes=hundredths(0, 4000),
    work_hours=hundredths(100, 800),
    monthly_income=st.integers(1, 10**5),
    ifr_percent=hundredths(30, 500),
)


def written(value, locale, places=2):
    if isinstance(value, str):
        return value
    text = f"{value:,}" if isinstance(value, int) else f"{value:,.{places}f}"
    return text.translate({ord("."): locale[0], ord(","): locale[1]})


@st.composite
def saved(draw, headers, rows):
    """The bytes of a table in a random language, column order, dialect and encoding."""
    case = draw(st.sampled_from([str, str.upper, str.lower]))
    header = [case(draw(st.sampled_from(names))) for names in headers]
    table = [[*header, "remarks"], *([*row, "checked, twice"] for row in rows)]
    order = draw(st.permutations(range(len(header) + 1)))
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=draw(st.sampled_from(",;\t")),
        lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    )
    margins = st.lists(st.sampled_from([[], ["", ""], ["Fonte: IBGE, 2019"]]), max_size=2)
    writer.writerows([*draw(margins), *([row[i] for i in order] for row in table), *draw(margins)])
    encodings = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
    return text.getvalue().encode(draw(st.sampled_from(encodings)))


@seeded
@given(st.lists(regions, min_size=1, max_size=3, unique_by=lambda r: r.name), locales, st.data())
def test_regions_survive_any_dialect(save, expected, locale, data):
    rows = [[written(value, locale) for value in astuple(region)] for region in expected]
    assert read_regions(save(data.draw(saved(REGION_HEADERS, rows)))) == expected


@seeded
@given(
    st.dictionaries(st.integers(0, 5000), st.integers(0, 3000), min_size=1, max_size=5),
    locales,
    st.booleans(),
    st.data(),
)
def test_a_policy_is_read_exactly_or_called_ambiguous(save, thousandths, locale, percent, data):
    times = sorted(thousandths)
    rates = [thousandths[time] / 1000 for time in times]
    cells = [written(r * 100, locale) + "%" if percent else written(r, locale, 3) for r in rates]
    rows = [[written(time, locale), cell] for time, cell in zip(times, cells, strict=True)]
    path = save(data.draw(saved([("day", "Dia"), ("mu", "Contenção")], rows)))
    try:
        outcome = read_policy(path, "day")
    except InputError as error:
        outcome = str(error)
    assert outcome == Schedule(times, rates) or "could be read in two ways" in outcome


@seeded
@given(st.integers(-(10**12), 10**12), st.integers(0, 4), locales)
def test_the_right_mark_gives_the_right_number(digits, places, locale):
    number = Decimal(digits).scaleb(-places)
    assert readings(written(number, locale, places))[locale[0]] == number


@seeded
@given(st.floats(allow_nan=False) | st.integers())
def test_python_numbers_survive_the_command_line(number):
    assert parse_value("kappa", repr(number)) == number


@seeded
@given(
    st.sampled_from([b"", b"week,mu\n", b"week;mu\n0;", b"kappa = ", b"PK\x03\x04", b"\xff\xfe"]),
    st.binary(max_size=30) | st.text('019.,;%e-/"#= \n\tx', max_size=30).map(str.encode),
)
def test_junk_gives_a_result_or_one_line_that_names_the_file(save, start, junk):
    path = save(start + junk)
    for read in (read_keys, read_regions, lambda path: read_policy(path, "week")):
        try:
            read(path)
        except InputError as error:
            message = str(error)
        else:
            continue
        assert message.startswith(str(path))
        assert "\n" not in message
