"""Reading CSV and TSV text as rows, and catching typing errors that shift its cells."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator

from meanfield.core.errors import InputError
from meanfield.io.notes import is_value
from meanfield.io.sheets import Cell, Row, Sheet, filled_rows

_DELIMITERS = ",;\t|"
_DIGITS = re.compile(r"\d[\d.]* ?%?")


def read_delimited(text: str, source: str, also: str = "") -> list[Sheet]:
    """Split the text once by each possible delimiter. The header later shows which is right."""
    declared = re.match(r'"?sep=([^" ])', text, re.IGNORECASE)
    candidates = dict.fromkeys((declared[1] if declared else "") + _DELIMITERS + also)
    sheets = []
    for delimiter in [mark for mark in candidates if mark in text and mark != "\n"] or [","]:
        found = records(io.StringIO(text), delimiter, source)
        rows = (Row(line, [*map(Cell.from_text, fields)]) for line, _, fields in found)
        sheets.append(Sheet(source, filled_rows(rows, source), delimiter))
    return sheets


def records(
    lines: Iterable[str], delimiter: str, source: str
) -> Iterator[tuple[int, int, list[str]]]:
    """Yield the first line, the last line and the fields of each row that is not blank.

    All text is split into rows here, whether the file is read whole or in pieces.
    """
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for fields in reader:
            if any(fields):
                yield line, reader.line_num, fields
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{source}, row {line}: a cell is too long. Look for a quote that is not closed."
        ) from None


def check_quotes(sheet: Sheet, width: int) -> None:
    """Refuse a stray quote that has drawn the next rows into its cell. Rows have `width` cells."""
    for row in sheet.rows:
        for line in (line for cell in row.cells for line in cell.text.split("\n")[1:]):
            cells = [Cell.from_text(field) for field in line.split(sheet.delimiter)]
            values = sum(map(is_value, cells))
            if (len(cells) > width / 2 and values >= 2) or (len(cells) == width and values):
                raise InputError(
                    f"{sheet.source}, row {row.number}: a quote opens here and takes in the "
                    "next rows. Close it or remove it."
                )


def check_commas(source: str, header: Row, rows: list[Row], used: Collection[int]) -> None:
    """Refuse a number such as 0,25 that a comma-separated file has split into two cells."""
    narrowest = min(len(row.cells) for row in rows)
    used = set(used)
    for row in rows:
        overflows = any(cell.text for cell in row.cells[len(header.cells) :])
        # The second half may also land in a column that is unnamed, or that other rows leave out.
        spills = any(
            _DIGITS.fullmatch(row.cell(position + 1).text)
            and (len(row.cells) > narrowest or not header.cell(position + 1).text)
            for position in used
            if position + 1 not in used and row.cell(position).text.isdecimal()
        )
        if overflows or spills:
            raise InputError(
                f"{source}, row {row.number}: it has more cells than expected. If a comma "
                'belongs to a value, quote it, as in "0,25". Otherwise give each column a header.'
            )
