"""Groups, or places, from a table with a row for each."""

import math
import re
from collections.abc import Collection
from typing import Any

from meanfield.core.errors import UnreadInput, warn
from meanfield.core.wording import listed, quoted
from meanfield.io.columns import PERCENT_UNITS, Column, TitledColumn, folded, words
from meanfield.io.labels import age_bands, are_separate_ages, is_total
from meanfield.io.layout import read_sheets, table_under
from meanfield.io.places import Places
from meanfield.io.request import Request
from meanfield.io.sheets import Row
from meanfield.io.size_columns import Sizes, find_sizes
from meanfield.io.table import InputTable
from meanfield.io.wide_tables import ages_as_rows

NAME = Column(
    "name",
    "name, group, nome, grupo",
    vague_names="age, ages, idade, faixa etária",
    qualifiers="band grp class lower limit years anos",
    kind="text",
)
REMARKS = words("notes note remarks comments comment description source observações notas fonte")
CONTEXT = words("year ano time date country país location state region estado uf iso3 iso3c code")
"""Words in the titles of columns that say which population a published table is about."""
SEX = words("sex gender sexo")
_ROW_NUMBERS = re.compile(r"X|Unnamed: 0|\.\.\.1")
_UNIT = re.compile(r"\s*[(\[（]?(%|\bpercent|\b[A-Z]*\$|[$€£])[)\]）]?$", re.IGNORECASE)
Entry = dict[str, Any]


def read_groups(request: Request, known: Collection[str]) -> list[Entry]:
    """Read the groups. Each further column is a parameter. Empty cells keep the scenario's."""
    groups, are_counted = read_named_rows(request, NAME, "group", known)
    total = sum(group["share"] for group in groups)
    divisor = total if are_counted and total else 1
    return [group | {"share": group["share"] / divisor} for group in groups]


def read_named_rows(
    request: Request, names: Column, noun: str, known: Collection[str]
) -> tuple[list[Entry], bool]:
    """Read a table of groups or places. Also return whether each "share" counts people.

    `known` has the names of the scenario's parameters, whose columns are never skipped.
    """
    request.refuse("scale", "column", "dates")
    sheets, picks = read_sheets(request.path, request.sheet), request.picks
    if turned := ages_as_rows(sheets, picks):
        sheets, picks = [turned], ()
    found, sizes = find_sizes(sheets, names, request.path, known)
    header, taken = found.header, {found.positions[names], *sizes.all_positions}
    others = [at for at in range(len(header.cells)) if at not in taken]
    labels = Places(found.source, header, others)
    rows = labels.pick(found.rows, picks)
    picked = {at for name, _ in picks if name != "row" for at in labels.columns(name)}
    titles = {at: header.cell(at).text for at in others if at not in picked}
    unknown = {at: title for at, title in titles.items() if title not in known}
    sex_at = next((at for at, title in unknown.items() if words(title) & SEX), None)
    context = [at for at, title in unknown.items() if words(title) and words(title) <= CONTEXT]
    Places(found.source, header, context).check_one_series(rows)
    skipped = [at for at, x in unknown.items() if _is_skipped(x) or at in (sex_at, *context)]
    parameters: dict[Column, int] = {
        TitledColumn(title, units=PERCENT_UNITS, kind="percent"): at
        for at, title in titles.items()
        if at not in skipped
    }
    positions = {names: found.positions[names], **sizes.positions, **parameters}
    table = table_under(found.sheet._replace(rows=[header, *rows]), header, positions)
    keys = _parameter_names(table, parameters, known)
    entries = [(row, _entry(table, row, names, sizes, keys)) for row in table.rows]
    if sex_at is not None:
        entries = _both_sexes(table, entries, sex_at)
    entries = _without_total(table, entries, names, noun, sizes.are_counts)
    sizes.check_shares(table, [row for row, _ in entries] if sex_at is None else [])
    if words(table.cell(header, names).text) >= {"lower", "limit"}:
        _name_by_limits([entry for _, entry in entries])
    _refuse_nested_ages(table, entries, names)
    return [entry for _, entry in entries], sizes.are_counts


def _is_skipped(title: str) -> bool:
    return not title or folded(title) in REMARKS or bool(_ROW_NUMBERS.fullmatch(title))


def _parameter_names(
    table: InputTable, columns: Collection[Column], known: Collection[str]
) -> dict[str, Column]:
    by_folded = {folded(name): name for name in known}
    keys: dict[str, Column] = {}
    for column in columns:
        name, dot, part = _UNIT.sub("", column.key).replace(" ", "_").partition(".")
        name = name if name in known else by_folded.get(folded(name), name)
        if keys.setdefault(name + dot + part, column) is not column or name == "share":
            raise table.error(table.header, column, "this parameter has two columns. Remove one.")
    return keys


def _entry(
    table: InputTable, row: Row, names: Column, sizes: Sizes, keys: dict[str, Column]
) -> Entry:
    entry: Entry = {"name": table.text(row, names), "share": sizes.of(table, row)}
    for key, column in keys.items():
        if ":" in (text := table.text(row, column)):  # a schedule
            entry[key] = text
        elif text:
            entry[key] = table.fraction(row, column)
    return entry


def _both_sexes(
    table: InputTable, entries: list[tuple[Row, Entry]], sex_at: int
) -> list[tuple[Row, Entry]]:
    """Return one entry for each name: its row for both sexes, or else the sum of its rows."""
    by_name: dict[str, list[tuple[Row, Entry]]] = {}
    for row, entry in entries:
        by_name.setdefault(entry["name"], []).append((row, entry))
    merged = []
    for name, own in by_name.items():
        own = [pair for pair in own if is_total(pair[0].cell(sex_at).text)] or own
        row, first = own[0]
        sexes = {folded(each.cell(sex_at).text) for each, _ in own}
        if len(sexes) < len(own) or any(x | {"share": 0} != first | {"share": 0} for _, x in own):
            raise table.error(
                own[-1][0],
                None,
                f"the rows of {quoted(name)} cannot be added up over the sexes. Keep one row for "
                "each sex, with the same parameters.",
            )
        merged.append((row, first | {"share": sum(entry["share"] for _, entry in own)}))
    return merged


def _without_total(
    table: InputTable, entries: list[tuple[Row, Entry]], names: Column, noun: str, are_counts: bool
) -> list[tuple[Row, Entry]]:
    """Leave out a row that is called a total and is the sum of the rest. Refuse other totals."""
    whole = sum(entry["share"] for _, entry in entries)
    are_ages = are_separate_ages([entry["name"] for _, entry in entries])
    for row, entry in entries:
        name, rest = entry["name"], whole - entry["share"]
        if is_total(name) and len(entries) > 2 and math.isclose(entry["share"], rest, rel_tol=0.01):
            note = f"{table.source}, row {row.number}: {quoted(name)} is a total, and is left out."
            warn([note], UnreadInput)
            return [pair for pair in entries if pair[0] is not row]
    for row, entry in entries:
        name, rest = entry["name"], whole - entry["share"]
        if "total" in folded(name).split()[:1]:
            raise table.error(
                row, names, f"{quoted(name)} would count as a {noun}. Remove the row."
            )
        # Each published count may have been rounded.
        is_sum = math.isclose(entry["share"], rest, abs_tol=min(len(entries) / 2, rest / 1000))
        if is_sum and are_counts and len(entries) > 2 and not are_ages:
            problem = (
                f"{quoted(name)} equals the sum of the other rows. If it is a total, remove the "
                f"row. If it is a {noun}, give a column `share` in place of the counts."
            )
            if row in (entries[0][0], entries[-1][0]):  # where a total stands
                raise table.error(row, names, problem)
            warn([str(table.error(row, names, problem))], UnreadInput)
    return entries


def _name_by_limits(entries: list[Entry]) -> None:
    """Turn lower limits of age, as socialmixr gives them, into names such as 0-4 and 75+."""
    if not all(entry["name"].isdecimal() for entry in entries):
        return
    limits = sorted(int(entry["name"]) for entry in entries)
    for entry in entries:
        low = int(entry["name"])
        higher = [limit for limit in limits if limit > low]
        entry["name"] = f"{low}-{higher[0] - 1}" if higher else f"{low}+"


def _refuse_nested_ages(table: InputTable, entries: list[tuple[Row, Entry]], names: Column) -> None:
    """Refuse a subtotal, such as a row 80+ beside the rows 80-84 and 85+."""
    labels = [entry["name"] for _, entry in entries]
    bands = age_bands(labels)
    for (row, entry), band in zip(entries, bands, strict=False):
        inside = [
            x for x, other in zip(labels, bands, strict=True) if band.holds(other) and band != other
        ]
        if inside and not any(label.isdecimal() for label in inside):
            problem = f"{quoted(entry['name'])} includes {listed(inside)}. Keep it or its parts."
            raise table.error(row, names, problem)
