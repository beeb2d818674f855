"""Finding a table in a file: its sheet, its header and its rows of data."""

from collections.abc import Sequence
from pathlib import Path

from meanfield.errors import InputError
from meanfield.files.columns import Column, missing_columns
from meanfield.files.delimited import check_commas, check_quotes, read_delimited
from meanfield.files.notes import data_rows, is_number
from meanfield.files.sheets import Row, Sheet
from meanfield.files.table import Table
from meanfield.files.text import decode, quoted, read_bytes
from meanfield.files.workbook import is_workbook, read_workbook

MAX_TITLE_ROWS = 100


def read_table(path: Path, columns: Sequence[Column]) -> Table:
    """The table with these columns. The file's content decides its format, not its name."""
    data = read_bytes(path)
    if is_workbook(data):
        sheets = read_workbook(data, path)
    else:
        sheets = read_delimited(decode(data, path), str(path))
    sheet, header = _find_header(sheets, columns, path)
    positions = {column: _position(column, header, sheet) for column in columns}
    if sheet.delimiter:
        check_quotes(sheet)
    rows = _body(sheet, header, positions)
    if sheet.delimiter == ",":
        check_commas(sheet.source, header, rows, positions.values())
    return Table(sheet._replace(rows=rows), header, positions)


def _find_header(sheets: list[Sheet], columns: Sequence[Column], path: Path) -> tuple[Sheet, Row]:
    # The likeliest header of each sheet is its first row with the fewest columns missing.
    candidates = [
        (sheet, min(top, key=lambda row: len(missing_columns(row, columns))))
        for sheet in sheets
        if (top := sheet.rows[: MAX_TITLE_ROWS + 1])
    ]
    wanted = ",".join(column.key for column in columns)
    if not candidates:
        raise InputError(f"{path} is empty. It needs the header {wanted} and rows below it.")
    candidates.sort(key=lambda candidate: len(missing_columns(candidate[1], columns)))
    (sheet, header), *others = candidates
    missing = missing_columns(header, columns)
    if len(missing) == len(columns):
        raise InputError(f"{path} has no header that is recognised. Start it with: {wanted}")
    if missing:
        raise InputError(
            f"{sheet.source}, row {header.number}: the header has no column for "
            f"{', '.join(missing)}. Add or rename columns to match."
        )
    for other, other_header in others:
        if other.source != sheet.source and not missing_columns(other_header, columns):
            raise InputError(
                f"{sheet.source} and {other.source} both hold such a table. Hide or remove one."
            )
    return sheet, header


def _position(column: Column, header: Row, sheet: Sheet) -> int:
    first, *others = column.positions(header)
    if others:
        raise InputError(
            f"{sheet.source}, row {header.number}: columns {quoted(header.cell(first).text)} and "
            f"{quoted(header.cell(others[0]).text)} could both be the {column.key}. "
            "Remove or rename one."
        )
    return first


def _body(sheet: Sheet, header: Row, positions: dict[Column, int]) -> list[Row]:
    numeric = [position for column, position in positions.items() if column.kind != "text"]
    start = sheet.rows.index(header)
    for row in sheet.rows[:start]:
        if all(is_number(row.cell(position)) for position in numeric):
            raise InputError(
                f"{sheet.source}, row {row.number}: data stands above the header, which is in "
                f"row {header.number}. Move the header up."
            )
    below = [row for row in sheet.rows[start:] if row.cells != header.cells]
    rows = data_rows(below, positions.values(), numeric)
    if not rows:
        raise InputError(
            f"{sheet.source}, row {header.number}: no data follows the header. Add a row."
        )
    return rows
