"""Regions from a table of census figures."""

from pathlib import Path
from typing import Any

import pandas as pd

from meanfield.core.wording import quoted
from meanfield.io.columns import FRACTION_UNITS, PERCENT_UNITS, Column
from meanfield.io.layout import find_table, read_table
from meanfield.io.regions import ImpossibleRegionError, Region
from meanfield.io.request import Request, parse_request
from meanfield.io.sheets import Cell, Row
from meanfield.io.streaming import picked_rows
from meanfield.io.table import InputTable

_PEOPLE = "people persons inhabitants residents pessoas habitantes hab moradores"
_DAILY = "day daily dia diario diaria diarios diarias time tempo"
_HOURS = "h hr hrs hour hours hora horas"
_MULTIPLES = {"thousand thousands mil milhares": 10**3, "million millions milhao milhoes": 10**6}

NAME = Column(
    "region",
    "region, região, state, estado, unidade da federação",
    vague_names="name, nome, uf, city, cidade, municipality, município, country, país, localidade",
    qualifiers="sigla",
    kind="text",
)
IFR = Column(
    "ifr_percent",
    "ifr, infection fatality, letalidade",
    qualifiers="rate ratio taxa infeccao",
    units=PERCENT_UNITS | FRACTION_UNITS,
    kind="percent",
)
FIGURES = (
    Column(
        "population",
        "population, população, pop",
        vague_names="inhabitants, habitantes",
        qualifiers=f"{_PEOPLE} resident residente",
        units=_MULTIPLES,
        kind="count",
    ),
    Column(
        "workers",
        "workers, trabalhadores",
        vague_names="employed, ocupados, ocupadas, população ocupada",
        qualifiers=_PEOPLE,
        units=_MULTIPLES,
        kind="count",
    ),
    Column(
        "students",
        "students, estudantes, alunos",
        qualifiers=_PEOPLE,
        units=_MULTIPLES,
        kind="count",
    ),
    Column(
        "household_size",
        "household size, people per household, persons per household, pessoas por domicílio, "
        "moradores por domicílio, tamanho do domicílio, tamanho da família",
        qualifiers=_PEOPLE,
    ),
    Column(
        "chore_hours",
        "chore, chores, housework, afazeres, tarefas domésticas",
        qualifiers=f"{_DAILY} {_HOURS} household domestic domesticos",
    ),
    Column(
        "commute_minutes",
        "commute, commuting, deslocamento",
        vague_names="transport, transporte",
        qualifiers=_DAILY,
        units={"min mins minute minutes minuto minutos": 1, _HOURS: 60},
    ),
    Column(
        "work_hours",
        "work, working, worked, trabalho, trabalhadas, jornada",
        qualifiers=f"{_DAILY} {_HOURS}",
    ),
    Column(
        "monthly_income",
        "income, renda, rendimento",
        qualifiers="month monthly mes mensal capita domiciliar r brl real reais us usd eur",
    ),
)
_COLUMNS = (NAME, *FIGURES, IFR)


def read_regions(source: Path | Request | pd.DataFrame) -> list[Region]:
    """Read the regions, in the order of the table's rows."""
    if isinstance(source, pd.DataFrame):
        table = _table_of(source)
    else:
        request = source if isinstance(source, Request) else parse_request(source)
        request.refuse("picks", "scale", "column", "dates")
        table = read_table(request.path, _COLUMNS, request.sheet)
    regions = []
    first_rows: dict[str, int] = {}
    for row in table.rows:
        region = _region(table, row)
        first = first_rows.setdefault(region.name.casefold(), row.number)
        if first != row.number:
            raise table.error(
                row, NAME, f"{quoted(region.name)} is also in row {first}. Rename or remove one."
            )
        regions.append(region)
    return regions


def _table_of(frame: pd.DataFrame) -> InputTable:
    """Read a DataFrame, whose regions are named in a column or the index. Rows count from 1."""
    titles = Row(0, [Cell(str(title)) for title in (*frame.columns, *frame.index.names)])
    if not NAME.positions(titles) and frame.index.inferred_type == "string":
        frame = frame.rename_axis(NAME.key)
    sheet = picked_rows(frame, ())
    return find_table([sheet], _COLUMNS, Path(sheet.source))


def _region(table: InputTable, row: Row) -> Region:
    figures: dict[str, Any] = {
        column.key: float(table.number(row, column) * (table.units[column] or 1))
        for column in FIGURES
    }
    try:
        return Region(table.text(row, NAME), **figures, ifr_percent=_ifr_percent(table, row))
    except ImpossibleRegionError as error:
        columns = {"name": NAME} | {column.key: column for column in _COLUMNS}
        raise table.error(row, columns.get(error.field), str(error)) from None


def _ifr_percent(table: InputTable, row: Row) -> float:
    percent = table.percent(row, IFR)
    if percent is None:
        table.number(row, IFR)  # This raises its own error if the cell is not a number.
        raise table.error(
            row,
            IFR,
            f"{table.text(row, IFR)} could be a percentage or a fraction. "
            "Add (%) or (fraction) to the header.",
        )
    return float(percent)
