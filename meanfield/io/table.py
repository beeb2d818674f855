"""A table's cells as text and numbers, with errors that say where they are."""

import unicodedata
from collections.abc import Mapping
from decimal import Decimal
from functools import cached_property
from itertools import chain

from meanfield.core.errors import InputError
from meanfield.core.wording import quoted
from meanfield.io.columns import Column
from meanfield.io.notes import is_number
from meanfield.io.numbers import ambiguity, is_ambiguous, readings
from meanfield.io.sheets import Cell, Row, Sheet


class InputTable:
    def __init__(self, data: Sheet, header: Row, positions: Mapping[Column, int]) -> None:
        self.rows = data.rows
        self.source = data.source
        self.sheet = data
        self.header = header
        self.positions = positions
        self.units = {
            column: self._unit(column)
            for column in positions
            if column.kind not in ("text", "date")
        }
        """The size of the unit that each header names, or None."""

    def cell(self, row: Row, column: Column) -> Cell:
        return row.cell(self.positions[column])

    def error(self, row: Row, column: Column | None, problem: str) -> InputError:
        place = f"{self.source}, row {row.number}"
        if self.sheet.is_turned:
            place = f"{self.source}, column {row.number}"
        elif column:
            place += f", column {quoted(self.cell(self.header, column).text)}"
        return InputError(f"{place}: {problem}")

    def text(self, row: Row, column: Column) -> str:
        return unicodedata.normalize("NFC", " ".join(self.cell(row, column).text.split()))

    def number(self, row: Row, column: Column) -> Decimal:
        """The number as written, before any unit: 25 for `25%`."""
        cell = self.cell(row, column)
        number = self._parse(row, column) if cell.number is None else cell.number
        if cell.percent and column.kind != "percent":
            raise self.error(
                row, column, f"{quoted(cell.text)} is a percentage. Give the amount itself."
            )
        return number

    def percent(self, row: Row, column: Column) -> Decimal | None:
        """The number in percent, or None if neither the cell nor the header gives its unit."""
        unit = 1 if self.cell(row, column).percent else self.units[column]
        return self.number(row, column) * unit if unit else None

    def fraction(self, row: Row, column: Column) -> float:
        """The number, divided by 100 if the cell or the header says that it is in percent."""
        percent = self.percent(row, column)
        return float(self.number(row, column) if percent is None else percent / 100)

    def _unit(self, column: Column) -> int | None:
        title = self.cell(self.header, column).text
        sizes = column.unit_sizes(title)
        if len(sizes) > 1 or column.unknown_words(title):
            raise self.error(
                self.header,
                column,
                f"the unit is not understood. Convert the values and name it {column.key!r}.",
            )
        return min(sizes, default=None)

    def _parse(self, row: Row, column: Column) -> Decimal:
        text = self.cell(row, column).text
        options = readings(text)
        if not options:
            note = "" if any(map(is_number, row.cells)) else " If the row is a note, add # first."
            raise self.error(row, column, _why_not_a_number(text) + note)
        if not is_ambiguous(options):
            return next(iter(options.values()))
        marks = self._decimal_marks
        if not marks and self.sheet.delimiter == "," and column.kind == "percent" and "." in text:
            marks = {"."}  # A rate of 1.125 in a plain CSV file needs no further evidence.
        if len(marks) == 1:
            (mark,) = marks
            if mark not in text or self._may_have_decimals(options[mark], column):
                return options[mark]
        raise self.error(row, column, ambiguity(text, options))

    def _may_have_decimals(self, value: Decimal, column: Column) -> bool:
        """Whether decimals are plausible: not in 300.000 people, nor in 1.889 beside 939."""
        if column.kind == "count" and not self.units[column]:
            clear = (x for x in self._readings[column] if not is_ambiguous(x))
            if not any(number % 1 for options in clear for number in options.values()):
                return False
        return 100 * abs(value) >= self._smallest_clear_values[column]

    @cached_property
    def _readings(self) -> dict[Column, list[dict[str, Decimal]]]:
        """The readings of each column's text cells. A workbook's numbers show no decimal mark."""
        return {
            column: [
                readings(cell.text)
                for row in self.rows
                if (cell := self.cell(row, column)).number is None
            ]
            for column in self.units
        }

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks shown by numbers that have one reading, such as 2,80 or 45.919.049."""
        cells = chain.from_iterable(self._readings.values())
        return {mark for options in cells if len(options) == 1 for mark in options}

    @cached_property
    def _smallest_clear_values(self) -> dict[Column, Decimal]:
        return {
            column: min(
                (min(options.values()) for options in cells if len(set(options.values())) == 1),
                default=Decimal(0),
            )
            for column, cells in self._readings.items()
        }


def _why_not_a_number(text: str) -> str:
    if not text:
        return "the cell is empty. Fill it in."
    if text.startswith("="):
        return (
            f"the formula {quoted(text)} has no saved number. "
            "Open the file in a spreadsheet and save it, or type the value."
        )
    return f"{quoted(text)} is not a number. Write the number alone."
