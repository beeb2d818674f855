import io
import re
from dataclasses import asdict, replace
from datetime import date
from zipfile import ZIP_DEFLATED, ZipFile

import pytest

from meanfield.core.errors import InputError
from meanfield.io.region_file import read_regions
from meanfield.io.regions import Region
from meanfield.io.workbook import MAX_UNPACKED_BYTES
from meanfield.policy.files import read_policy
from meanfield.policy.rules import Schedule

EMPTY_VALUE = re.compile(rb"<v />|<v></v>")  # Its form depends on the XML library.
HEADER = ["week", "containment"]
ROWS = [HEADER, [0, 0], [30, 0.25]]
POLICY = Schedule((0, 30), (0, 0.25))
SP = Region("SP", 45919049, 22782714, 10306000, 2.8, 2.06, 37.15, 8.24, 1889, 0.7)


def formatted(address, number_format):
    return lambda workbook: setattr(workbook["S1"][address], "number_format", number_format)


def patched(path, old, new):
    """The workbook with its XML edited, for what other programs write and openpyxl cannot."""
    with ZipFile(path) as archive:
        parts = {name: EMPTY_VALUE.sub(b"<v/>", archive.read(name)) for name in archive.namelist()}
    assert any(old in part for part in parts.values())
    with ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part.replace(old, new))
    return path


def with_result(path, result):
    return patched(path, b"<v/>", b"<v>" + result + b"</v>")


def region_rows(**cells):
    row = asdict(SP) | cells
    return [list(row), list(row.values())]


@pytest.mark.parametrize(
    ("title", "value", "number_format"),
    [
        ("mu", 0.25, "0%"),
        ("mu (%)", 0.25, "0.00%"),
        ("mu (%)", 25, "General"),
        ("mu", 25, '0"%"'),
        ("mu", "0,25", "@"),
        ("mu", "25%", "0%"),
    ],
)
def test_rates_are_read_as_shown(save_workbook, title, value, number_format):
    path = save_workbook(
        [["week", title], [0, 0], [30, value]], edit=formatted("B3", number_format)
    )
    assert read_policy(path, "week") == POLICY


def test_a_percent_formatted_ifr(save_workbook):
    path = save_workbook(region_rows(ifr_percent=0.007), edit=formatted("J2", "0.00%"))
    assert read_regions(path) == [SP]


def test_stored_numbers_neither_need_nor_give_a_decimal_mark(save_workbook):
    assert read_regions(save_workbook(region_rows(chore_hours=1.889)))[0].chore_hours == 1.889
    with pytest.raises(InputError, match="two ways"):
        read_regions(save_workbook(region_rows(monthly_income="1.889")))


def test_a_formula_gives_its_saved_result(save_workbook):
    path = with_result(save_workbook([HEADER, [0, 0], [30, "=1/4"]]), b"0.25")
    assert read_policy(path, "week") == POLICY


@pytest.mark.parametrize("result", [b"", b"0"])
def test_a_formula_that_was_never_calculated(save_workbook, result):
    path = with_result(save_workbook([HEADER, [0, 0], [30, "=1/4"]]), result)
    with pytest.raises(InputError, match="sheet 'S1', row 3, column 'containment': the formula"):
        read_policy(path, "week")


def test_a_name_like_a_formula_stays_text(save_workbook):
    rows, expected = region_rows(name="=1+1"), [replace(SP, name="=1+1")]
    assert read_regions(save_workbook(rows)) == expected
    assert read_regions(with_result(save_workbook(rows), b"2")) == expected
    as_string = save_workbook(rows, edit=lambda book: setattr(book["S1"]["A2"], "data_type", "s"))
    assert read_regions(as_string) == expected


def test_date_cells_are_dates(save_workbook):
    days, expected = (
        [date(2020, 3, 1), date(2020, 4, 2)],
        Schedule(("20200301", "20200402"), (1, 0)),
    )
    assert read_policy(save_workbook([HEADER, [days[0], 1], [days[1], 0]]), "week") == expected
    wide = save_workbook([["state", *days], ["SP", 1, 0], ["RJ", 0, 1]])
    assert read_policy(f"{wide}:row=sp", "week") == expected


def test_the_table_is_found_among_sheets_and_margins(save_workbook):
    indented = [["Plan"], [], *([None, *row] for row in ROWS)]
    assert read_policy(save_workbook([["Read me"]], [], indented), "week") == POLICY


def test_two_tables_are_refused_unless_one_is_hidden(save_workbook):
    draft = [HEADER, [0, 0.5]]
    with pytest.raises(InputError, match=r"'S1' and .*'S2' both hold"):
        read_policy(save_workbook(ROWS, draft), "week")
    path = save_workbook(
        ROWS, draft, edit=lambda book: setattr(book["S2"], "sheet_state", "hidden")
    )
    assert read_policy(path, "week") == POLICY


def test_rows_beyond_the_recorded_range_are_read(save_workbook):
    assert read_policy(patched(save_workbook(ROWS), b"A1:B3", b"A1:B2"), "week") == POLICY


def test_damaged_and_legacy_workbooks(save, save_workbook):
    with pytest.raises(InputError, match="damaged"):
        read_policy(save(save_workbook(ROWS).read_bytes()[:900]), "week")
    with pytest.raises(InputError, match="damaged"):
        read_policy(patched(save_workbook(ROWS), b"</sheetData>", b""), "week")
    with pytest.raises(InputError, match=r"old \.xls"):
        read_policy(save(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"), "week")


def test_the_limit_on_unpacked_size(save):
    packed = io.BytesIO()
    with ZipFile(packed, "w", ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", bytes(MAX_UNPACKED_BYTES + 1))
    with pytest.raises(InputError, match="limit of 25 MB"):
        read_policy(save(packed.getvalue()), "week")
