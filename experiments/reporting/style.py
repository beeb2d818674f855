"""The look that all figures share."""

from __future__ import annotations

import io
import math
import textwrap
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from experiments.reporting.dates import DateLabels, DateTicks
from meanfield.quantities import Quantity
from meanfield.scenario import Scenario

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#666666")
CURVE: dict[str, Any] = {"color": "#111111", "linestyle": (0, (3, 2)), "linewidth": 0.9}
BOLD_CURVE: dict[str, Any] = CURVE | {"linewidth": 1.4}
OWN_LIMIT: dict[str, Any] = CURVE | {"linestyle": (0, (1, 1.2)), "linewidth": 1.2}
WIDTH = 10.0
LEGEND_CHARACTERS = 140
MAX_LEGEND = 16
TITLE_CHARACTERS = 114
STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#ebebeb",
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # a $ in a user's label is a dollar
}


class ReportFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks show it without pyplot."""
        self.savefig(buffer := io.BytesIO(), format="png", dpi=100)
        return buffer.getvalue()


def house_style() -> AbstractContextManager:
    return matplotlib.rc_context(STYLE)


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def panels(count: int, columns: int = 4, height: float = 2.3) -> tuple[Figure, list[Axes]]:
    """A grid with as few empty places as its rows allow."""
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    figure = ReportFigure(figsize=(WIDTH, rows * height + 0.5), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def scale_axis(axis: Any, quantity: Quantity) -> None:
    if quantity.unit in ("share", "fraction"):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(100 * value, 9) + 0:g}%"))
    else:
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value, 9) + 0:,.8g}"))


def over_time(
    axes: Axes, scenario: Scenario, quantity: Quantity, title: str = "", dated: bool = True
) -> None:
    grid: Any = axes.get_gridspec()
    # A policy's file and options can be wider than a panel.
    title = textwrap.fill(title or quantity.label, TITLE_CHARACTERS // grid.ncols)
    axes.set(title=title, xlabel=scenario.time_unit.capitalize())
    axes.margins(x=0)
    if scenario.start_date and dated:
        axes.set_xlabel("")
        axes.xaxis.set_major_locator(ticks := DateTicks(scenario))
        axes.xaxis.set_major_formatter(DateLabels(ticks))
    scale_axis(axes.yaxis, quantity)
    if quantity.reference is not None:
        axes.axhline(quantity.reference, color="#666666", linewidth=0.8, linestyle=":")


def logarithmic(axes: Axes, which: str = "xy") -> None:
    for name in which:
        axes.set(**{f"{name}scale": "log"})
        axis = getattr(axes, f"{name}axis")
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
        axis.set_minor_formatter(NullFormatter())
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))


def focus(grid: Sequence[Axes], prevalence: Iterable[Any], times: Any) -> None:
    """End the time axes soon after the last of these curves has faded."""
    highest = np.max(list(prevalence), axis=0)
    last = times[np.flatnonzero(highest >= 0.005 * highest.max())[-1]]
    for axes in grid:
        axes.set_xlim(0, min(times[-1], 1.15 * last) or times[-1])


def legend(figure: Figure, entries: dict[str, Any]) -> None:
    columns = max(1, LEGEND_CHARACTERS // (8 + max(map(len, entries))))
    columns = (
        len(entries) if sum(8 + len(text) for text in entries) <= LEGEND_CHARACTERS else columns
    )
    figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=columns)
