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
    sheet, *others = sorted(read_sheets(path), key=_promise, reverse=True)
    if others and sheet.delimiter is None and _promise(others[0])[0]:
        raise InputError(f"{sheet.source} and {others[0].source} both hold numbers. Keep one.")
    width = max(map(_width, sheet.rows), default=0)
    rows = [row for row in sheet.rows if _width(row) >= min(width, 2)]  # without titles
    rows = rows[:1] + data_rows(rows[1:], range(width), range(1, width))
    if not any(is_number(cell) for row in rows for cell in row.cells):
        raise InputError(f"{path} holds no numbers. Give a row and a column for each group.")
    width = max(map(_width, rows))
    # Labels may be numbers, such as ages. Then an empty corner or the shape gives them away.
    first = int(not all(is_number(row.cell(0)) for row in rows[len(rows) > 1 :]))
    has_header = not all(map(is_number, rows[0].cells[first : _width(rows[0])]))
    if not is_number(rows[0].cell(0)) and len(rows) == width > 1:
        first, has_header = 1, True
    titles = [cell.text for cell in rows[0].cells[: _width(rows[0])]][first - width :]
    body = rows[has_header:]
    labels = []
    if first:
        labels.append(tuple(row.cell(0).text for row in body))
    if has_header:
        labels.append(tuple(titles))

    if not has_header:
        titles = [str(place + 1) for place in range(first, width)]
    header = Row(rows[0].number, [Cell(title) for title in ["", *titles][1 - first :]])
    positions: dict[Column, int] = {
        TitledColumn(header.cell(place).text, kind="percent"): place
        for place in range(first, width)
    }
    table = InputTable(sheet._replace(rows=body), header, positions)
    return [[float(table.number(row, column)) for column in positions] for row in body], labels


def _promise(sheet: Sheet) -> tuple[int, bool]:
    """Between two delimiters that give as many numbers, the commas are decimal marks."""
    numbers = sum(is_number(cell) for row in sheet.rows for cell in row.cells)
    return numbers, sheet.delimiter != ","


def _width(row: Row) -> int:
    return max(place for place, cell in enumerate(row.cells) if cell.text) + 1
