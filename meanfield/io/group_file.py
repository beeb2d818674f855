"""Groups, or places, from a table with a row for each."""

import math
import re
from pathlib import Path
from typing import Any

from meanfield.core.wording import quoted
from meanfield.io.columns import PERCENT_UNITS, Column, TitledColumn, folded, words
from meanfield.io.layout import find_table, read_sheets, table_under
from meanfield.io.sheets import Row
from meanfield.io.table import InputTable

NAME = Column(
    "name",
    "name, group, nome, grupo",
    vague_names="age, ages, idade, faixa etária",
    qualifiers="band",
    kind="text",
)
SHARE = Column(
    "share",
    "share, parcela, proporção, fração",
    vague_names="population, população, people, pessoas",
    units=PERCENT_UNITS,
    kind="percent",
)
REMARKS = words("notes note remarks comments comment description source observações notas fonte")
EVERYONE = words("all everyone overall sum soma todos todas geral")
_UNIT = re.compile(r"\s*[(\[（]?(%|\bpercent|\b[A-Z]*\$|[$€£])[)\]）]?$", re.IGNORECASE)


def read_groups(path: Path) -> list[dict[str, Any]]:
    """Read the groups. Each further column is a parameter. Empty cells keep the scenario's."""
    groups, are_counted = read_named_rows(path, NAME, "group")
    total = sum(group["share"] for group in groups)
    divisor = total if are_counted and total else 1
    return [group | {"share": group["share"] / divisor} for group in groups]


def read_named_rows(path: Path, names: Column, noun: str) -> tuple[list[dict[str, Any]], bool]:
    """Read a table of groups or places. Also return whether each "share" counts people."""
    found = find_table(read_sheets(path), (names, SHARE), path)
    title = found.cell(found.header, SHARE).text
    counted = not found.units[SHARE] and words(title).isdisjoint(words(SHARE.names))
    size = TitledColumn(title, kind="count") if counted else SHARE
    others: dict[Column, int] = {
        TitledColumn(cell.text, units=PERCENT_UNITS, kind="percent"): place
        for place, cell in enumerate(found.header.cells)
        if cell.text and place not in found.positions.values() and folded(cell.text) not in REMARKS
    }
    positions: dict[Column, int] = {
        names: found.positions[names],
        size: found.positions[SHARE],
        **others,
    }
    table = table_under(
        found.sheet._replace(rows=[found.header, *found.rows]), found.header, positions
    )
    keys: dict[str, Column] = {"share": size}
    for column in others:
        name = _UNIT.sub("", column.key).replace(" ", "_")
        if keys.setdefault(name, column) is not column:
            raise table.error(table.header, column, "this parameter has two columns. Remove one.")
    groups = [_group(table, row, names, keys) for row in table.rows]
    total = sum(group["share"] for group in groups)
    for row, group in zip(table.rows, groups, strict=True):
        name = group["name"]
        is_half = math.isclose(2 * group["share"], total, rel_tol=0.01)  # as a row of totals is
        if folded(name).split()[:1] == ["total"] or (is_half and words(name) & EVERYONE):
            raise table.error(
                row, names, f"{quoted(name)} would count as a {noun}. Remove the row."
            )
    return groups, counted


def _group(table: InputTable, row: Row, names: Column, keys: dict[str, Column]) -> dict[str, Any]:
    group: dict[str, Any] = {"name": table.text(row, names)}
    for key, column in keys.items():
        if ":" in (text := table.text(row, column)):  # a schedule
            group[key] = text
        elif text or key == "share":
            percent = table.percent(row, column)
            group[key] = float(table.number(row, column) if percent is None else percent / 100)
    return group
