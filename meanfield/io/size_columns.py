"""The columns with the size of each group or place: shares, counts, or a count for each sex."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from meanfield.core.errors import InputError
from meanfield.core.wording import quoted
from meanfield.io.columns import PERCENT_UNITS, Column, TitledColumn, missing_columns, words
from meanfield.io.layout import find_table, top_rows
from meanfield.io.sheets import Row, Sheet
from meanfield.io.table import InputTable

MULTIPLES = {"thousand thousands mil 000 000s 1000": 10**3, "million millions milhões": 10**6}
_PEOPLE = "population, população, people, persons, pessoas, pop, habitantes"
_QUALIFIERS = " ".join(["resident residente", *MULTIPLES])
SHARE = Column(
    "share",
    "share, proportion, parcela, proporção, fração",
    vague_names=_PEOPLE,
    qualifiers=_QUALIFIERS,
    units=PERCENT_UNITS,
    kind="percent",
)
PEOPLE = Column("population", _PEOPLE, qualifiers=_QUALIFIERS)
SEXES = [
    Column(key, names, qualifiers=f"{_PEOPLE} {_QUALIFIERS}")
    for key, names in {
        "male": "male, males, men, m, homens, masculino",
        "female": "female, females, women, f, mulheres, feminino",
    }.items()
]
TOTAL = TitledColumn("total")
SHARE_ROUNDING = 0.006
"""How far a published share may be from the one that its count gives."""


@dataclass(frozen=True)
class Sizes:
    added: dict[Column, int]
    """The columns whose sum is the size."""
    are_counts: bool
    shares: dict[Column, int]
    """A column of shares that stands beside counts. It must agree with them."""
    all_positions: set[int]
    """Every column about sizes, whether it is read or not."""

    @property
    def positions(self) -> dict[Column, int]:
        return self.added | self.shares

    def of(self, table: InputTable, row: Row) -> float:
        if not self.are_counts:
            (column,) = self.added
            return table.fraction(row, column)
        return float(
            sum(table.number(row, column) * _multiple(column.key) for column in self.added)
        )

    def check_shares(self, table: InputTable, rows: Sequence[Row]) -> None:
        counts = [self.of(table, row) for row in rows]
        for column in self.shares:
            shares = [table.fraction(row, column) for row in rows]
            for row, count, share in zip(rows, counts, shares, strict=True):
                if abs(count / (sum(counts) or 1) - share / (sum(shares) or 1)) > SHARE_ROUNDING:
                    title = quoted(next(iter(self.added)).key)
                    raise table.error(row, column, f"it disagrees with {title}. Remove one column.")


def find_sizes(
    sheets: list[Sheet], names: Column, path: Path, known: Collection[str]
) -> tuple[InputTable, Sizes]:
    """Find the table, and its columns of sizes. A column of a `known` parameter is none of them."""
    headers = [row for _, row in top_rows(sheets)]
    forms: list[list[Column]] = [[SHARE], SEXES, [TOTAL]]
    fitting = (x for x in forms if any(not missing_columns(row, [names, *x]) for row in headers))
    form = next(fitting, [SHARE])
    try:
        table = find_table(sheets, (names, *form), path)
    except InputError as error:
        if any(not missing_columns(row, form) for row in headers):
            raise
        raise InputError(f"{error} Counts of people go under `population`.") from None
    header, positions = table.header, [table.positions[column] for column in form]
    beside = [at for column in (*SEXES, TOTAL) for at in column.positions(header)]
    beside = [at for at in beside if header.cell(at).text not in known]
    shares: dict[Column, int] = {}
    if form == [SHARE]:
        title = header.cell(positions[0]).text
        if table.units[SHARE] or words(title) & words(SHARE.names):
            shares = {SHARE: positions[0]}
            positions = [at for at in PEOPLE.positions(header) if at not in positions][:1]
        if not positions:
            return table, Sizes(shares, False, {}, {*shares.values(), *beside})
    added = {_counts(header.cell(at).text): at for at in positions}
    return table, Sizes(added, True, shares, {*positions, *shares.values(), *beside})


def _counts(title: str) -> Column:
    """Return a column of people. In thousands, they may have decimals."""
    return TitledColumn(title, kind="amount" if _multiple(title) > 1 else "count")


def _multiple(title: str) -> int:
    return next((size for names, size in MULTIPLES.items() if words(title) & words(names)), 1)
