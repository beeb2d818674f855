"""Telling notes from data. A doubtful row counts as data, so it is reported and never lost."""

import re
from collections.abc import Collection

from meanfield.files.numbers import readings
from meanfield.files.sheets import Cell, Row

_LABEL = re.compile(
    r"#(?!N/[AD]|\S+[!?]$|#+$)"  # Not #N/A, #REF! or ####, which stand in for a value.
    r"|//|(\*+|[(\[]\d[)\]])\s*[^\W\d]"
    r"|(sources?|fontes?|notes?|notas?|obs|observaç\w+|elaboração)\s*([:.–-]|$)",
    re.IGNORECASE,
)
# Words that a capitalised place name such as Rio de Janeiro does not have.
_SENTENCE = re.compile(r"[A-ZÀ-Ý].*\s([a-zà-ÿ]{4,}|by|por|(19|20)\d\d)\b")
_ATTEMPTED_NUMBER = re.compile(r"=[^=]|[-+.,]?\d")
_RULE = re.compile(r"[\W_]+")


def is_number(cell: Cell) -> bool:
    return cell.number is not None or bool(readings(cell.text))


def data_rows(rows: list[Row], used: Collection[int], numeric: Collection[int]) -> list[Row]:
    """The rows that are not notes, given the positions of all columns and of numeric ones."""
    unlabelled = [row for row in rows if not _is_labelled_note(row, numeric)]
    with_numbers = {row.number for row in unlabelled if _has_numbers(row, numeric)}
    last = max(with_numbers, default=0)
    return [
        row
        for row in unlabelled
        if row.number in with_numbers or not _is_remark(row, used, below_table=row.number > last)
    ]


def _is_labelled_note(row: Row, numeric: Collection[int]) -> bool:
    first = next(cell.text for cell in row.cells if cell.text)
    if first.startswith("# "):
        return True
    # A note may hold a number, as "Source: IBGE, 2019" does, but not a row of them.
    return bool(_LABEL.match(first)) and (
        sum(is_number(row.cell(position)) for position in numeric) <= len(numeric) / 2
    )


def _has_numbers(row: Row, numeric: Collection[int]) -> bool:
    return any(map(is_number, row.cells)) or any(
        _ATTEMPTED_NUMBER.match(row.cell(position).text) for position in numeric
    )


def _is_remark(row: Row, used: Collection[int], below_table: bool) -> bool:
    """Whether a row without numbers is a remark, and not an entry that lacks them."""
    texts = [row.cell(position).text for position in sorted(used) if row.cell(position).text]
    if not texts or (len(texts) == 1 and (":" in texts[0] or _RULE.fullmatch(texts[0]))):
        return True
    return below_table and len(texts) <= 3 and (":" in texts[0] or bool(_SENTENCE.match(texts[0])))
