"""Rows of cells, as a text file or a workbook holds them."""

from collections.abc import Iterable
from decimal import Decimal
from itertools import islice
from typing import NamedTuple

from meanfield.core.errors import InputError

MAX_ROWS = 50_000


class Cell(NamedTuple):
    text: str = ""
    number: Decimal | None = None
    """The number that a workbook stores, if any. For a cell shown as 25% it is 25."""
    percent: bool = False

    @classmethod
    def from_text(cls, text: str) -> "Cell":
        text = text.strip()
        return cls(text, percent=text.endswith("%")) if text else EMPTY


EMPTY = Cell()


class Row(NamedTuple):
    number: int
    """The row's number from 1, as an editor or a spreadsheet shows it."""
    cells: list[Cell]

    def cell(self, position: int) -> Cell:
        return self.cells[position] if position < len(self.cells) else EMPTY


class Sheet(NamedTuple):
    source: str
    """The file, and the sheet of a workbook, as messages name them."""
    rows: list[Row]
    delimiter: str | None = None
    notes: tuple[str, ...] = ()
    """What was left out or assumed on the way from the file to these rows."""
    is_turned: bool = False
    """Whether each row was a column of the file, and has that column's number."""


def filled_rows(rows: Iterable[Row], source: str) -> list[Row]:
    """The rows that are not blank."""
    filled = (row for row in rows if any(cell.text for cell in row.cells))
    kept = list(islice(filled, MAX_ROWS + 1))
    if len(kept) > MAX_ROWS:
        raise InputError(f"{source} is above the limit of {MAX_ROWS:,} rows. Remove some.")
    return kept
