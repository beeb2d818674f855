"""The rows of one place or series, from a table of any size."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, compress
from pathlib import Path

import numpy as np
import pandas as pd

from meanfield.core.errors import InputError
from meanfield.core.wording import counted, listed
from meanfield.io.columns import folded
from meanfield.io.pieces import Pieces, cell_of, distinct_texts, read_pieces
from meanfield.io.places import FIT_ADVICE, Places, is_about_places
from meanfield.io.sheets import MAX_ROWS, Row, Sheet

MAX_CELLS = 2_000_000
_CODE = re.compile(r"(?i)cod|fips|(\b|_)id\b")
Picks = Sequence[tuple[str, str]]


def picked_rows(
    source: Path | pd.DataFrame, picks: Picks, sheet: str | None = None, by: Sequence[str] = ()
) -> Sheet:
    """Return the header and the rows that match all picks. A place's rows win over its parts'.

    `by` names columns by which the rows will be divided. Each place in them counts as picked.
    """
    return read_pieces(source, sheet, partial(_picked, picks=picks, by=by))


def matching(table: Pieces, picks: Picks) -> Iterator[pd.DataFrame]:
    """Yield the rows that match all picks. If there are none, say which labels the table has."""
    header = table.header
    places = Places(table.source, header, range(len(header.cells)))
    asked = [(places.columns(name, ()), folded(label)) for name, label in picks]
    seen: list[dict[str, None]] = [{} for _ in picks]
    has_rows = False
    for piece in table.frames:
        for (columns, label), labels in zip(asked, seen, strict=True):
            fits = np.zeros(len(piece), dtype=bool)
            for at in columns:
                codes, texts = distinct_texts(piece.iloc[:, at])
                fits |= np.isin(codes, [n for n, t in enumerate(texts) if folded(t) == label])
                is_telling = len(columns) == 1 or is_about_places(header.cell(at).text)
                if len(labels) < 1000 and is_telling:
                    labels |= dict.fromkeys(texts)
            piece = piece[fits]
        if len(piece):
            has_rows = True
            yield piece
    if has_rows:
        return
    for (name, label), labels in zip(picks[::-1], seen[::-1], strict=True):
        if labels:
            found = listed([*filter(None, labels)])
            raise InputError(f"{table.source}: no row has {name}={label}. It has: {found}.")
    raise InputError(f"{table.source}: no row of data fits. Check the file, and what you pick.")


def _picked(table: Pieces, picks: Picks, by: Sequence[str]) -> Sheet:
    source, header, width = table.source, table.header, len(table.header.cells)
    places = Places(source, header, range(width), FIT_ADVICE)
    about_places = [at for at in range(width) if is_about_places(header.cell(at).text)]
    needed = {at for name in by for at in places.columns(name, ()) if at in about_places}
    geographic = about_places if picks or needed else []
    room = min(MAX_ROWS, MAX_CELLS // width)
    # A city's row names its state too, so rows are grouped by the place columns they fill.
    kept: dict[frozenset[int], list[Row]] = defaultdict(list)
    count = 0
    for piece in matching(table, picks):
        named = np.zeros((len(piece), width), dtype=bool)
        for at in geographic:
            codes, texts = distinct_texts(piece.iloc[:, at])
            named[:, at] = np.array([*map(bool, texts)], dtype=bool)[codes]
        for pattern in np.unique(named[:, geographic], axis=0) if geographic else [np.empty(0)]:
            rows = kept[frozenset(compress(geographic, pattern))]
            alike = piece[(named[:, geographic] == pattern).all(axis=1)]
            for number, *cells in alike.iloc[: room + 1 - len(rows)].itertuples(name=None):
                rows.append(Row(number, [*map(cell_of, cells)]))
        count += len(piece)
    kept = {key: rows for key, rows in kept.items() if needed <= key} or kept
    # A state's own row may have a code in the cities' column, so names decide first.
    codes_at = {at for at in geographic if _CODE.search(header.cell(at).text)}
    for ignored in (codes_at, set()):
        common = frozenset.intersection(*kept) - ignored
        kept = {key: rows for key, rows in kept.items() if key - ignored == common} or kept
    rows = sorted(chain(*kept.values()), key=lambda row: row.number)
    if len(rows) > room:
        places.check_one_place(rows)
        raise InputError(f"{source}: over {room:,} rows fit. Pick one series with --where.")
    notes: tuple[str, ...] = ()
    if others := count - len(rows):
        notes = (
            f"left out {counted(others, 'row')} of smaller or larger areas than the one read.",
        )
    rows = [row for row in rows if any(cell.text for cell in row.cells)]
    return Sheet(source, [header, *rows], table.delimiter, notes)
