"""A report's content, apart from how it is shown."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from experiments.reporting.numbers import plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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

    def cells(self) -> tuple[list[str], list[list[str]]]:
        table = self.data.reset_index() if self.shown is None else self.shown
        headers = [str(name).replace("_", " ") for name in table.columns]
        rows = [[plain(cell) for cell in row] for row in table.itertuples(index=False)]
        return [header[:1].upper() + header[1:] for header in headers], rows

    def worded_columns(self) -> list[bool]:
        """Which columns hold words, and so are aligned left."""
        headers, rows = self.cells()
        starts = [[row[n].lstrip("-+(")[:1] for row in rows] for n in range(len(headers))]
        return [any(start not in "0123456789" for start in column) for column in starts]


@dataclass
class Chart:
    name: str
    title: str
    draw: Callable[[], Figure]
    caption: str = ""

    def render(self) -> Figure:
        from experiments.reporting.style import house_style

        with house_style():
            return self.draw()


@dataclass
class Document:
    title: str
    lead: str
    notes: list[str] = field(default_factory=list)
    parts: list[Table | Chart] = field(default_factory=list)
