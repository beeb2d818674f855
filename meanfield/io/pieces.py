"""A table of any size and format, a piece at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from functools import partial
from itertools import chain, dropwhile, islice, takewhile
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from meanfield.core.errors import InputError
from meanfield.core.quantities import Ints
from meanfield.io.archives import unpacked
from meanfield.io.delimited import check_quotes, read_delimited, records
from meanfield.io.layout import no_sheets, read_sheets
from meanfield.io.notes import is_value
from meanfield.io.sheets import EMPTY, Cell, Row, Sheet
from meanfield.io.text import decode, encoding_of, lines_of, opened
from meanfield.io.workbook import is_workbook

HEAD_BYTES, SAMPLE_ROWS = 100_000, 200
CELLS_PER_CHUNK = 200_000
Found = TypeVar("Found")


class Pieces(NamedTuple):
    source: str
    header: Row
    frames: Iterable[pd.DataFrame]
    """Consecutive pieces of the table, each indexed by its row numbers. They can be read once."""
    delimiter: str | None = None


def read_pieces(
    source: Path | pd.DataFrame, sheet: str | None, use: Callable[[Pieces], Found]
) -> Found:
    """Return what `use` makes of the table. It is called again if the encoding was misjudged."""
    if isinstance(source, pd.DataFrame):
        no_sheets("A DataFrame", sheet)
        return use(_of_frames("The data", [source]))
    with opened(source) as file:
        signature = file.read(4)
    if is_workbook(signature) and source.suffix.lower() != ".zip":
        return use(_of_workbook(source, sheet))
    no_sheets(source, sheet)
    if signature == b"PAR1":
        return _from_parquet(source, use)
    try:
        try:
            return _from_text(source, use)
        except UnicodeDecodeError:  # the first accent may come late
            return _from_text(source, use, "cp1252")
    except UnicodeError:
        raise InputError(f"{source} is not text, or is damaged. Fetch or save it again.") from None


def _from_text(path: Path, use: Callable[[Pieces], Found], encoding: str = "") -> Found:
    with unpacked(path) as file:
        head = file.read(HEAD_BYTES)
        head += file.readline(10 * HEAD_BYTES)
        found = encoding_of(head)
        if found.startswith(("utf-16", "utf-32")):
            head = head[: len(head) // 4 * 4] if len(head) > HEAD_BYTES else head
        sheet, header = _header(read_delimited(decode(head, path), str(path)), path)
        file.seek(0)
        lines = lines_of(file, encoding or found)
        return use(Pieces(str(path), header, _text_frames(lines, sheet, header), sheet.delimiter))


def _text_frames(lines: Iterable[str], sheet: Sheet, header: Row) -> Iterator[pd.DataFrame]:
    width = len(header.cells)

    def checked() -> Iterator[tuple[int, list[str]]]:
        for first, last, fields in records(lines, sheet.delimiter or ",", sheet.source):
            if first <= header.number:
                continue
            if last > first:
                check_quotes(sheet._replace(rows=[Row(first, [*map(Cell, fields)])]), width)
            if len(fields) != width:
                if any(map(str.strip, fields[width:])):
                    fix = "Keep one row of titles, with a title for each column."
                    if sheet.delimiter == ",":
                        fix = 'If a comma belongs to a value, quote it, as in "0,25".'
                    raise InputError(
                        f"{sheet.source}, row {first}: it has more cells than the header, which is "
                        f"in row {header.number}. {fix}"
                    )
                fields = (fields + [""] * width)[:width]
            yield first, fields

    rows = checked()
    while True:
        # A list for each row would keep the garbage collector busy, so the list is flat.
        numbers, cells = [], []
        for number, fields in islice(rows, max(1, CELLS_PER_CHUNK // width)):
            numbers.append(number)
            cells += fields
        if not numbers:
            return
        yield pd.DataFrame(np.array(cells, object).reshape(-1, width), numbers, dtype=object)


def _of_workbook(path: Path, name: str | None) -> Pieces:
    sheets = read_sheets(path, name)
    sheets = [sheet for sheet in sheets if any(map(_is_data, sheet.rows))] or sheets
    if len(sheets) > 1:
        raise InputError(
            f"{sheets[0].source} and {sheets[1].source} both hold data. Choose one after the "
            "file's name, as in :sheet=NAME."
        )
    sheet, header = _header(sheets, path)
    rows = [row for row in sheet.rows if row.number > header.number]
    cells = [[row.cell(at) for at in range(len(header.cells))] for row in rows]
    return Pieces(sheet.source, header, [pd.DataFrame(cells, [row.number for row in rows])])


def _from_parquet(path: Path, use: Callable[[Pieces], Found]) -> Found:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            batches = file.iter_batches(max(1, CELLS_PER_CHUNK // len(file.schema)))
            return use(_of_frames(str(path), (batch.to_pandas() for batch in batches)))
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, pa.ArrowException):
        raise InputError(f"{path} is damaged. Fetch or save it again.") from None


def _of_frames(source: str, frames: Iterable[pd.DataFrame]) -> Pieces:
    def flattened() -> Iterator[pd.DataFrame]:
        first = 1
        for frame in frames:
            if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
                frame = frame.rename_axis(frame.index.name or "date")
            named = [name for name in frame.index.names if name and name not in frame]
            frame = frame.reset_index(named) if named else frame
            yield frame.set_axis(range(first, first + len(frame)))
            first += len(frame)

    pieces = flattened()
    first = next(pieces, None)
    if first is None or first.empty:
        raise InputError(f"{source} has no rows. Add some.")
    header = Row(0, [cell_of(title) for title in first.columns])
    return Pieces(source, header, chain([first], pieces))


def _header(sheets: Sequence[Sheet], path: Path) -> tuple[Sheet, Row]:
    """Find the first row about as full as the data, under the delimiter that gives most values."""
    found = []
    for sheet in sheets:
        rows = [row for row in sheet.rows if not row.cell(0).text.startswith("#")]
        if widths := [_filled_cells(row) for row in rows if _is_data(row)]:
            enough = max(2, np.quantile(widths, 0.5, method="lower") - 1)
            header, *below = dropwhile(partial(_has_fewer, enough), rows)
            # Above the titles of the columns there may be a row that names groups of them.
            for row in takewhile(lambda row: not _is_data(row), below):
                header = max(header, row, key=_filled_cells)
            values = sum(is_value(cell) for row in rows[:SAMPLE_ROWS] for cell in row.cells)
            found.append(((values, len(header.cells)), sheet, header))
    if not found and sheets and len(rows := sheets[0].rows) > 1 and is_value(rows[1].cell(0)):
        return sheets[0], rows[0]  # a line list may have its dates as the only column
    if not found:
        raise InputError(f"{path} has no table. It needs a header, and rows of times and counts.")
    return max(found, key=lambda each: each[0])[1:]


def _filled_cells(row: Row) -> int:
    return sum(bool(cell.text) for cell in row.cells)


def _has_fewer(cells: float, row: Row) -> bool:
    return _filled_cells(row) < cells


def _is_data(row: Row) -> bool:
    return _filled_cells(row) > 1 and any(map(is_value, row.cells))


def distinct_texts(column: pd.Series) -> tuple[Ints, list[str]]:
    """Return each cell's index among the column's distinct values, and those values as text."""
    codes, values = pd.factorize(column, use_na_sentinel=False)
    return codes, [cell_of(value).text for value in values]


def cell_of(value: Any) -> Cell:
    if isinstance(value, Cell):
        return value
    if isinstance(value, str):
        return Cell.from_text(value)
    if np.ndim(value) == 0 and pd.isna(value):
        return EMPTY
    if isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(float(value)):
        text = str(value).removesuffix(".0")
        return Cell(text, Decimal(text))
    return Cell(str(getattr(value, "start_time", value)).removesuffix(" 00:00:00"))
