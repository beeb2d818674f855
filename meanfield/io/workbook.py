"""The sheets of an xlsx workbook as rows."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from datetime import date
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING
from zipfile import ZipFile

from meanfield.core.errors import InputError, unknown
from meanfield.core.wording import listed
from meanfield.io.columns import folded
from meanfield.io.sheets import EMPTY, Cell, Row, Sheet, filled_rows

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

MAX_UNPACKED_BYTES = 25_000_000

_ZIP_SIGNATURE = b"PK\x03\x04"
_LEGACY_SIGNATURE = b"\xd0\xcf\x11\xe0"
_EXCEL_ROWS = 2**20
_FORMAT_LITERAL = re.compile(r'"[^"]*"|[\\_*].')


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP_SIGNATURE, _LEGACY_SIGNATURE))


def read_workbook(data: bytes, path: Path, name: str | None = None) -> list[Sheet]:
    """Read the workbook's visible sheets, or only the one with this name."""
    if data.startswith(_LEGACY_SIGNATURE):
        raise InputError(
            f"{path} is an old .xls workbook, or has a password. Save it as plain .xlsx or CSV."
        )
    try:
        # openpyxl warns about styles and extensions, which do not change any value.
        with warnings.catch_warnings(action="ignore"):
            return _sheets(data, path, name)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in zip, zlib, XML or openpyxl code.
        raise InputError(
            f"{path} is damaged, or is not an xlsx workbook. Save it again as .xlsx or CSV."
        ) from error


def _sheets(data: bytes, path: Path, name: str | None) -> list[Sheet]:
    from openpyxl import load_workbook

    with ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB. "
                "Copy the table to a new workbook."
            )
        uncalculated = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")

    # openpyxl gives either the formulas or their saved results, so the workbook opens twice.
    with (
        closing(load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as results,
        closing(load_workbook(io.BytesIO(data), read_only=True)) as formulas,
    ):
        chosen = [sheet for sheet in results.worksheets if sheet.sheet_state == "visible"]
        if name is not None:
            chosen = [sheet for sheet in results.worksheets if folded(sheet.title) == folded(name)]
            if not chosen:
                hint = f"It has: {listed(results.sheetnames)}."
                raise InputError(f"{path}: {unknown('sheet', name, results.sheetnames, hint)}")
        sheets = []
        for sheet in chosen:
            source = f"{path}, sheet {sheet.title!r}"
            rows = _rows(sheet, formulas[sheet.title], uncalculated)
            sheets.append(Sheet(source, filled_rows(rows, source)))
        return sheets


def _rows(
    results: ReadOnlyWorksheet, formulas: ReadOnlyWorksheet, uncalculated: bool
) -> Iterator[Row]:
    # Some programs record too small a range, which would cut off rows.
    results.reset_dimensions()
    formulas.reset_dimensions()
    both = islice(zip(results.rows, formulas.rows, strict=True), _EXCEL_ROWS)
    for number, (saved, typed) in enumerate(both, start=1):
        if saved:
            pairs = zip(saved, typed, strict=True)
            yield Row(number, [_cell(result, entry, uncalculated) for result, entry in pairs])


def _cell(saved: ReadOnlyCell, typed: ReadOnlyCell, uncalculated: bool) -> Cell:
    value = saved.value
    if isinstance(value, str) or saved.data_type == "str":
        return Cell.from_text(value or "")
    formula = str(getattr(typed.value, "text", typed.value)) if typed.data_type == "f" else ""
    # Libraries that cannot calculate save no result, or 0 in its place.
    if value is None or (formula and uncalculated and value == 0):
        return Cell(formula) if formula else EMPTY
    if isinstance(value, date):
        return Cell(str(value).removesuffix(" 00:00:00"))
    if type(value) not in (int, float):
        return Cell(formula or str(value))
    if "%" in _FORMAT_LITERAL.sub("", saved.number_format):
        percent = Decimal(f"{value * 100:.15g}")  # Excel's precision, without binary noise.
        return Cell(formula or f"{percent}%", percent, percent=True)
    return Cell(formula or str(value), Decimal(str(value)), percent="%" in saved.number_format)
