"""Places from a table with a row for each, which may be a region table of census figures."""

from collections.abc import Collection
from typing import Any

import pandas as pd

from meanfield.io import region_file
from meanfield.io.columns import Column
from meanfield.io.group_file import read_named_rows
from meanfield.io.layout import read_sheets
from meanfield.io.request import Request
from meanfield.io.sheets import Cell, Row

NAME = Column(
    "name",
    "name, place, nome, lugar",
    vague_names="region, região, state, estado, uf, city, cidade, município, country, país",
    kind="text",
)
FROM_CENSUS = (
    *("name", "population", "initial_share", "weekly_hours", "weekly_income", "ifr"),
    *("share_consumption", "share_work", "home_fraction", "household_size"),
)
"""The parameters that follow from a region's own figures. The others are the same everywhere."""
_ONLY_IN_REGION_TABLES = [x for x in region_file.FIGURES if x.key in ("workers", "students")]


def read_places(request: Request, known: Collection[str]) -> list[dict[str, Any]]:
    """Read the places. Of a region table's parameters, only the `known` ones are returned."""
    sheets = read_sheets(request.path, request.sheet)
    if any(_heads_a_region_table(row) for sheet in sheets for row in sheet.rows):
        return _from_regions(request, known)
    places, are_counted = read_named_rows(request, NAME, "place", known)
    size = "population" if are_counted else "share"
    return [{size if key == "share" else key: x for key, x in each.items()} for each in places]


def places_of_frame(frame: pd.DataFrame, known: Collection[str]) -> list[Any]:
    """Read the places of a DataFrame, which names them in the column `name` or in its index."""
    if _heads_a_region_table(Row(0, [Cell(str(title)) for title in frame.columns])):
        return _from_regions(frame, known)
    named = frame if "name" in frame else frame.rename_axis("name").reset_index()
    return named.to_dict("records")


def _heads_a_region_table(row: Row) -> bool:
    return all(column.positions(row) for column in _ONLY_IN_REGION_TABLES)


def _from_regions(source: Request | pd.DataFrame, known: Collection[str]) -> list[dict[str, Any]]:
    by_region = (region.scenario_keys() for region in region_file.read_regions(source))
    return [{key: keys[key] for key in FROM_CENSUS if key in known} for keys in by_region]
