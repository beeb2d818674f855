"""A report's content, apart from how it is shown."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd
from matplotlib.figure import Figure

from experiments.reporting.numbers import plain
from experiments.reporting.style import house_style

WORDS = re.compile(r"^[^\d(+-]|[^\W\d]{3}")


@dataclass
class Table:
    name: str
    """Of its CSV file."""
    title: str
    data: pd.DataFrame
    """At full precision. Its index is its first columns."""
    shown: pd.DataFrame | None = None
    """Text for readers, where rounding `data` is not enough."""
    caption: str = ""
    in_terminal: bool = True
    section: str = ""
    """The heading of a section that starts here."""
    verbatim_headers: bool = False
    dispensable: tuple[str, ...] = ()
    """Headers of the columns that a narrow terminal leaves out, in that order."""

    def cells(self) -> tuple[list[str], list[list[str]]]:
        table = self.data.reset_index() if self.shown is None else self.shown
        headers = [str(name) for name in table.columns]
        if not self.verbatim_headers:
            headers = [header[:1].upper() + header[1:].replace("_", " ") for header in headers]
        return headers, [[plain(cell) for cell in row] for row in table.itertuples(index=False)]

    def worded_columns(self) -> list[bool]:
        """Which columns hold words, and so are aligned left."""
        headers, rows = self.cells()
        return [any(WORDS.search(row[n]) for row in rows) for n in range(len(headers))]


@dataclass
class Chart:
    name: str
    title: str
    draw: Callable[[], Figure]
    caption: str = ""
    section: str = ""

    def render(self) -> Figure:
        with house_style():
            return self.draw()


@dataclass
class Document:
    title: str
    lead: str
    notes: list[str] = field(default_factory=list)
    parts: list[Table | Chart] = field(default_factory=list)
