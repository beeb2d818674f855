"""Telling notes from data. A doubtful row counts as data, so it is reported and never lost."""

import re
from collections.abc import Collection

from meanfield.files.numbers import readings
from meanfield.files.sheets import Cell, Row

_LABEL = re.compile(
    r"#(?!N/[AD]|\S+[!?]$)|//|\*|[(\[]\d[)\]]\s"  # Not #N/A or #REF!, which are failed formulas.
    r"|(sources?|fontes?|notes?|notas?|obs|observaç\w+|elaboração)\s*([:.–-]|$)",
    re.IGNORECASE,
)
_SENTENCE = re.compile(r":|\.$|\b(19|20)\d\d\b|^(\S+\s+){5}")
_ATTEMPTED_NUMBER = re.compile(r"[=#]|[-+.,]?\d")


def is_number(cell: Cell) -> bool:
    return cell.number is not None or bool(readings(cell.text))


def data_rows(rows: list[Row], numeric: Collection[int]) -> list[Row]:
    """The rows below a header that are not notes. `numeric` has the columns of numbers."""
    unlabelled = [row for row in rows if not _is_labelled_note(row, numeric)]
    with_numbers = {row.number for row in unlabelled if _has_numbers(row, numeric)}
    # The table ends at the first blank row after its last number.
    filled = {row.number for row in rows}
    end = max(with_numbers, default=0)
    while end in filled:
        end += 1
    return [
        row
        for row in unlabelled
        if row.number in with_numbers or not _is_prose(row, below_table=row.number > end)
    ]


def _is_labelled_note(row: Row, numeric: Collection[int]) -> bool:
    # A note may hold a number, as "Source: IBGE, 2019" does, but not a row of them.
    first = next(cell.text for cell in row.cells if cell.text)
    return bool(_LABEL.match(first)) and (
        sum(is_number(row.cell(position)) for position in numeric) <= len(numeric) / 2
    )


def _has_numbers(row: Row, numeric: Collection[int]) -> bool:
    return any(map(is_number, row.cells)) or any(
        _ATTEMPTED_NUMBER.match(row.cell(position).text) for position in numeric
    )


def _is_prose(row: Row, below_table: bool) -> bool:
    """Whether a row without numbers is a remark, and not a name whose numbers are missing."""
    texts = [cell.text for cell in row.cells if cell.text]
    if len(texts) > 3:
        return False
    return below_table or any(_SENTENCE.search(text) for text in texts[:2])
