"""A matrix of numbers from a file, with the labels of its rows and columns if it has any."""

from pathlib import Path

from meanfield.core.errors import InputError
from meanfield.io.columns import Column, TitledColumn
from meanfield.io.layout import read_sheets
from meanfield.io.notes import data_rows, is_number
from meanfield.io.sheets import Cell, Row, Sheet
from meanfield.io.table import InputTable

Labels = tuple[str, ...]


def read_matrix(path: Path) -> tuple[list[list[float]], list[Labels]]:
    sheet, *others = sorted(read_sheets(path), key=_sheet_rank, reverse=True)
    if others and sheet.delimiter is None and _sheet_rank(others[0])[0]:
        raise InputError(f"{sheet.source} and {others[0].source} both hold numbers. Keep one.")
    width = max(map(_width, sheet.rows), default=0)
    rows = [row for row in sheet.rows if _width(row) >= min(width, 2)]  # without titles
    rows = rows[:1] + data_rows(rows[1:], range(width), range(1, width))
    if not any(is_number(cell) for row in rows for cell in row.cells):
        raise InputError(f"{path} holds no numbers. Give a row and a column for each group.")
    width = max(map(_width, rows))
    # `first` is the first column of values: 1 if the rows have labels, and 0 if not.
    first = 0 if all(is_number(row.cell(0)) for row in rows[1:] or rows) else 1
    has_header = not all(map(is_number, rows[0].cells[first : _width(rows[0])]))
    # Labels may be numbers, such as ages. Then an empty corner and a square shape reveal them.
    if not is_number(rows[0].cell(0)) and len(rows) == width > 1:
        first, has_header = 1, True
    titles = [cell.text for cell in rows[0].cells[: _width(rows[0])]][first - width :]
    body = rows[1:] if has_header else rows
    labels = []
    if first:
        labels.append(tuple(row.cell(0).text for row in body))
    if has_header:
        labels.append(tuple(titles))
    else:
        titles = [str(place + 1) for place in range(first, width)]
    if first:
        titles = ["", *titles]
    header = Row(rows[0].number, [Cell(title) for title in titles])
    positions: dict[Column, int] = {
        TitledColumn(header.cell(place).text, kind="percent"): place
        for place in range(first, width)
    }
    table = InputTable(sheet._replace(rows=body), header, positions)
    return [[float(table.number(row, column)) for column in positions] for row in body], labels


def _sheet_rank(sheet: Sheet) -> tuple[int, bool]:
    """Rank a sheet by how many numbers it has. In a tie, commas are taken for decimal marks."""
    numbers = sum(is_number(cell) for row in sheet.rows for cell in row.cells)
    return numbers, sheet.delimiter != ","


def _width(row: Row) -> int:
    return max(place for place, cell in enumerate(row.cells) if cell.text) + 1
