"""The rows of one place from a table of any size, read a piece at a time."""

from __future__ import annotations

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import chain, compress
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from meanfield.core.errors import InputError
from meanfield.core.quantities import Ints
from meanfield.core.wording import listed
from meanfield.io.archives import unpacked
from meanfield.io.columns import folded
from meanfield.io.delimited import read_delimited
from meanfield.io.layout import read_sheets
from meanfield.io.notes import is_value
from meanfield.io.places import Places, is_about_places
from meanfield.io.sheets import EMPTY, MAX_ROWS, Cell, Row, Sheet
from meanfield.io.text import decode, encoding_of, opened
from meanfield.io.workbook import is_workbook

HEAD_BYTES = 100_000
CELLS_PER_CHUNK = 500_000
MAX_CELLS = 2_000_000
_CODE = re.compile(r"(?i)cod|fips|(\b|_)id\b")
Picks = Sequence[tuple[str, str]]
Pieces = Iterable[pd.DataFrame]
"""Consecutive pieces of a table, each indexed by its row numbers."""


def picked_rows(source: Path | pd.DataFrame, picks: Picks) -> Sheet:
    """Return the header and the rows that match all picks. A place's rows win over its parts'."""
    if isinstance(source, pd.DataFrame):
        return _from_frames("The data", [source], picks)
    with opened(source) as file:
        signature = file.read(4)
    if signature == b"PAR1":
        return _from_parquet(source, picks)
    if is_workbook(signature) and source.suffix.lower() != ".zip":
        return _from_workbook(source, picks)
    try:
        try:
            return _from_text(source, picks)
        except UnicodeDecodeError:  # the first accent may come late
            return _from_text(source, picks, "cp1252")
    except pd.errors.ParserError as error:
        raise InputError(
            f"{source} cannot be read ({str(error).rpartition('error: ')[2].strip()}). Look there "
            "for a comma that belongs to a value, or a quote that is not closed."
        ) from None
    except UnicodeError:
        raise InputError(f"{source} is not text, or is damaged. Fetch or save it again.") from None


def _from_text(path: Path, picks: Picks, encoding: str = "") -> Sheet:
    with unpacked(path) as file:
        head = file.read(HEAD_BYTES)
        head += file.readline(10 * HEAD_BYTES)
        found = encoding_of(head)
        if found.startswith(("utf-16", "utf-32")):
            head = head[: len(head) // 4 * 4] if len(head) > HEAD_BYTES else head
        sheet, header = _header(read_delimited(decode(head, path), str(path)), path)
        file.seek(0)
        width = len(header.cells)
        pieces = pd.read_csv(
            file,
            sep=sheet.delimiter,
            encoding=encoding or found,
            skiprows=header.number,
            names=range(width + 1),
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            chunksize=max(1, CELLS_PER_CHUNK // width),
        )
        with pieces, warnings.catch_warnings(action="ignore", category=pd.errors.ParserWarning):
            checked = (_checked_piece(piece, header, path) for piece in pieces)
            return _picked(str(path), header, checked, picks)._replace(delimiter=sheet.delimiter)


def _checked_piece(piece: pd.DataFrame, header: Row, path: Path) -> pd.DataFrame:
    """Number the piece's rows as in the file, and refuse rows that are wider than the header."""
    piece.index += header.number + 1
    spills = piece.pop(len(header.cells)).fillna("") != ""
    if spills.any():
        raise InputError(
            f"{path}, row {spills.idxmax()}: it has more cells than the header. If a comma belongs "
            'to a value, quote it, as in "0,25".'
        )
    return piece


def _from_workbook(path: Path, picks: Picks) -> Sheet:
    sheets = [sheet for sheet in read_sheets(path) if any(map(_is_data, sheet.rows))]
    if len(sheets) > 1:
        raise InputError(
            f"{sheets[0].source} and {sheets[1].source} both hold data. Hide or remove one."
        )
    sheet, header = _header(sheets, path)
    rows = [row for row in sheet.rows if row.number > header.number]
    cells = [[row.cell(at) for at in range(len(header.cells))] for row in rows]
    return _picked(sheet.source, header, [pd.DataFrame(cells, [row.number for row in rows])], picks)


def _from_parquet(path: Path, picks: Picks) -> Sheet:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            batches = file.iter_batches(max(1, CELLS_PER_CHUNK // len(file.schema)))
            return _from_frames(str(path), (batch.to_pandas() for batch in batches), picks)
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, pa.ArrowException):
        raise InputError(f"{path} is damaged. Fetch or save it again.") from None


def _from_frames(source: str, frames: Iterable[pd.DataFrame], picks: Picks) -> Sheet:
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
    header = Row(0, [_cell(title) for title in first.columns])
    return _picked(source, header, chain([first], pieces), picks)


def _header(sheets: Sequence[Sheet], path: Path) -> tuple[Sheet, Row]:
    """Find the first row about as full as the data, under the delimiter that gives most cells."""
    found = []
    for sheet in sheets:
        rows = [row for row in sheet.rows if not row.cell(0).text.startswith("#")]
        if widths := [_filled_cells(row) for row in rows if _is_data(row)]:
            enough = max(2, np.quantile(widths, 0.5, method="lower") - 1)
            header = next(row for row in rows if _filled_cells(row) >= enough)
            found.append((len(header.cells), sheet, header))
    if not found:
        raise InputError(f"{path} has no table. It needs a header, and rows of times and counts.")
    return max(found, key=lambda each: each[0])[1:]


def _filled_cells(row: Row) -> int:
    return sum(bool(cell.text) for cell in row.cells)


def _is_data(row: Row) -> bool:
    return _filled_cells(row) > 1 and any(map(is_value, row.cells))


def _picked(source: str, header: Row, pieces: Pieces, picks: Picks) -> Sheet:
    width = len(header.cells)
    places = Places(source, header, range(width))
    asked = [(places.columns(name, ()), folded(label)) for name, label in picks]
    geographic = (
        [at for at in range(width) if is_about_places(header.cell(at).text)] if picks else []
    )
    room = min(MAX_ROWS, MAX_CELLS // width)
    # A city's row names its state too, so rows are grouped by the place columns they fill.
    kept: dict[frozenset[int], list[Row]] = defaultdict(list)
    seen: list[dict[str, None]] = [{} for _ in picks]  # labels to offer if no row matches
    for piece in pieces:
        for (columns, label), labels in zip(asked, seen, strict=True):
            fits = np.zeros(len(piece), dtype=bool)
            for at in columns:
                codes, texts = _texts(piece.iloc[:, at])
                fits |= np.isin(codes, [n for n, t in enumerate(texts) if folded(t) == label])
                if len(labels) < 1000 and (len(columns) == 1 or at in geographic):
                    labels |= dict.fromkeys(texts)
            piece = piece[fits]
        named = np.zeros((len(piece), width), dtype=bool)
        for at in geographic:
            codes, texts = _texts(piece.iloc[:, at])
            named[:, at] = np.array([*map(bool, texts)], dtype=bool)[codes]
        for pattern in np.unique(named[:, geographic], axis=0) if geographic else [np.empty(0)]:
            rows = kept[frozenset(compress(geographic, pattern))]
            alike = piece[(named[:, geographic] == pattern).all(axis=1)]
            for number, *cells in alike.iloc[: room + 1 - len(rows)].itertuples(name=None):
                rows.append(Row(number, [*map(_cell, cells)]))
    if not (kept := {key: rows for key, rows in kept.items() if rows}):
        for (name, label), labels in zip(picks[::-1], seen[::-1], strict=True):
            if labels:
                found = listed([*filter(None, labels)])
                raise InputError(f"{source}: no row has {name}={label}. It has: {found}.")
        raise InputError(f"{source}: no row of data fits. Check the file, and what you pick.")
    # A state's own row may have a code in the cities' column, so names decide first.
    codes_at = {at for at in geographic if _CODE.search(header.cell(at).text)}
    for ignored in (codes_at, set()):
        common = frozenset.intersection(*kept) - ignored
        kept = {key: rows for key, rows in kept.items() if key - ignored == common} or kept
    rows = sorted(chain(*kept.values()), key=lambda row: row.number)
    rows = [row for row in rows if any(cell.text for cell in row.cells)]
    if len(rows) > room:
        places.check_one_place(rows)
        raise InputError(f"{source}: over {room:,} rows fit. Pick one series with --where.")
    return Sheet(source, [header, *rows])


def _texts(column: pd.Series) -> tuple[Ints, list[str]]:
    """Return each cell's index among the column's distinct values, and those values as text."""
    codes, values = pd.factorize(column, use_na_sentinel=False)
    return codes, [_cell(value).text for value in values]


def _cell(value: Any) -> Cell:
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
