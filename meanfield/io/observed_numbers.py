"""The numbers of an observed series, where a point or a comma may separate thousands."""

from __future__ import annotations

import math
from decimal import Decimal
from itertools import pairwise
from statistics import median

from meanfield.core.errors import InputError
from meanfield.io import schedule_file
from meanfield.io.columns import Column, folded
from meanfield.io.numbers import is_ambiguous, readings
from meanfield.io.sheets import Row
from meanfield.io.table import InputTable

GAPS = (*schedule_file.GAPS, "x", ".", "..", "...")
DASHES = ("-", "–", "—")
NEAR, FAR = 10, 50
"""A reading is taken if it keeps neighbours within this factor, and the other puts them so far."""


class SeriesNumbers:
    """Reads one column of a table whose rows are in order of time. `notes` reports any guess."""

    def __init__(self, table: InputTable, column: Column, mark: str | None) -> None:
        self._table, self._column, self._mark = table, column, mark
        self.notes: list[str] = []
        cells = [table.cell(row, column) for row in table.rows]
        self._options = [readings(cell.text) for cell in cells if cell.number is None]
        self._size = None if mark else self._size_by_neighbours()

    def __call__(self, row: Row) -> float:
        """Return the row's number, or NaN if it has none."""
        cell = self._table.cell(row, self._column)
        if folded(cell.text) in (*GAPS, *DASHES):
            return math.nan
        options = readings(cell.text) if cell.number is None else {}
        if self._mark and options and self._mark not in options:
            raise self._table.error(row, self._column, f"{cell.text} has another decimal mark.")
        if self._mark and options:
            number = options[self._mark]
        elif is_ambiguous(options):
            number = self._guess(row, options)
        else:
            number = self._table.number(row, self._column)
        return float(number / (100 if cell.percent else 1))

    def _guess(self, row: Row, options: dict[str, Decimal]) -> Decimal:
        if self._size is not None:
            number, reason = sorted(options.values(), key=abs)[self._size], "beside its neighbours"
        else:
            try:
                number, reason = self._table.number(row, self._column), "in this table"
            except InputError as error:
                raise InputError(f"{error} Or give decimal=point or decimal=comma.") from None
        if not self.notes:
            other = "comma" if options["."] == number else "point"
            self.notes.append(
                f"{self._table.cell(row, self._column).text} is read as {float(number):.10g}, "
                f"which is the likelier {reason}. `decimal={other}` gives the other reading."
            )
        return number

    def _size_by_neighbours(self) -> int | None:
        """Return 0 if 1.389 is the smaller of its readings, 1 if the larger, or None if unclear."""
        sizes = [sorted(map(abs, each.values())) for each in self._options if any(each.values())]
        pairs = [sorted(pair, key=lambda x: len(set(x))) for pair in pairwise(sizes)]
        pairs = [pair for pair in pairs if [len(set(each)) for each in pair] == [1, 2]]
        if not pairs:
            return None
        factors = [
            median(max(both[n] / clear[0], clear[0] / both[n]) for clear, both in pairs)
            for n in (0, 1)
        ]
        return factors.index(min(factors)) if min(factors) < NEAR and max(factors) > FAR else None
