"""Where a chart is drawn: on a whole figure, or with one of its panels alone."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from experiments.reporting.style import OVER_TIME
from meanfield.core.errors import InputError, unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
Size = tuple[float, float]
LegendEntries = dict[str, object]
"""A matplotlib handle for each label: an artist, a container of bars, or a tuple of artists."""
WIDTH = 10.0
PANEL_SIZE = 4.8, 3.4
NARROWEST_PANEL = 1.9
MAX_INCHES = 100
LEGEND_CHARACTERS_PER_INCH = 14
LEGEND_SYMBOL_CHARACTERS = 8


class Shading(NamedTuple):
    """A period from `start` on, such as the one beyond a fit's data."""

    start: float
    label: str


class Canvas:
    """The panels and the legend of one chart.

    A chart always draws all its panels, so that a panel shown alone keeps the shared scales.
    """

    figure: Figure

    def __init__(
        self,
        panel: str | None = None,
        axes: Axes | None = None,
        size: Size | None = None,
        shadings: Iterable[Shading] = (),
    ) -> None:
        from matplotlib.axes import Axes

        from experiments.reporting.figure import ReportFigure

        self._new_figure = ReportFigure
        if axes is not None and not isinstance(axes, Axes):
            raise InputError("`ax` must be one matplotlib Axes. Of an array of them, give one.")
        if axes is not None and size is not None:
            raise InputError("`size` is for a new figure, and `ax` has its own. Give only one.")
        self._panel, self._axes, self._shadings = panel, axes, sorted(shadings)
        self._grid: list[Axes] = []
        self._size = None if size is None else _inches(size)

    def panels(
        self, names: Iterable[str], columns: int = 4, height: float = 2.3, fixed: bool = False
    ) -> list[Axes]:
        """Return a panel for each name. A narrow figure has fewer columns, unless `fixed`."""
        names = list(names)
        if self._size and not fixed:
            columns = max(1, min(columns, int(self._size[0] / NARROWEST_PANEL)))
        rows = math.ceil(len(names) / columns)
        columns = math.ceil(len(names) / rows)  # leaves few places in the grid empty
        self.figure = self._new_figure(self._size or (WIDTH, rows * height + 0.5))
        grid = [self.figure.add_subplot(rows, columns, n + 1) for n in range(len(names))]
        if self._panel is not None or self._axes:
            place = self._panel_index(names)
            self._axes = self._axes or self._new_figure(self._size or PANEL_SIZE).add_subplot()
            grid[place] = self._axes
            self.figure = self._axes.figure.figure
        self._grid = grid
        return grid

    def shade(self) -> None:
        """Mark the shaded periods in each panel over time. Call it once everything is drawn."""
        for axes in (each for each in self._grid if each.get_gid() == OVER_TIME):
            first, last = axes.get_xlim()
            for row, (start, label) in enumerate(x for x in self._shadings if x.start < last):
                axes.axvspan(start, last, color="#000000", alpha=0.06, linewidth=0, zorder=0)
                axes.annotate(
                    label,
                    (last, 1),
                    (-3, -3 - 10 * row),
                    xycoords=axes.get_xaxis_transform(),
                    textcoords="offset points",
                    ha="right",
                    va="top",
                    size="small",
                    color="#555555",
                    bbox={"facecolor": "#f0f0f0", "edgecolor": "none", "pad": 1},
                )
            axes.set_xlim(first, last)

    def shows(self, axes: Axes) -> bool:
        return self._axes in (None, axes)

    def starts_a_row(self, axes: Axes) -> bool:
        """Return whether a panel is the first in its row, or is shown alone."""
        place = axes.get_subplotspec()
        return axes is self._axes or place is None or place.is_first_col()

    def legend(self, entries: Mapping[str, object]) -> None:
        handles = [_for_any_figure(handle) for handle in entries.values()]
        if self._axes and not isinstance(self.figure, self._new_figure):  # the user's layout
            self._axes.legend(handles, entries.keys(), fontsize="small")
            return
        room = int(LEGEND_CHARACTERS_PER_INCH * self.figure.get_figwidth())
        widths = [LEGEND_SYMBOL_CHARACTERS + len(text) for text in entries]
        columns = len(entries) if sum(widths) <= room else max(1, room // max(widths))
        labels = [textwrap.fill(text, max(room - LEGEND_SYMBOL_CHARACTERS, 10)) for text in entries]
        self.figure.legend(handles, labels, loc="outside upper center", ncols=columns)

    def _panel_index(self, names: list[str]) -> int:
        choices = f"Choose from: {', '.join(map(repr, names))}."
        if self._panel is None and len(names) > 1:
            raise InputError(f"`ax` holds one panel, so name it with `panel`. {choices}")
        if self._panel not in (None, *names):
            raise unknown("panel", self._panel, names, choices)
        return 0 if self._panel is None else names.index(self._panel)


def _for_any_figure(handle: object) -> Any:
    """Return a legend handle that also works when its panel is not on the legend's figure.

    Older versions of matplotlib refuse a filled area from another figure, so a patch stands for it.
    """
    from matplotlib.collections import PolyCollection
    from matplotlib.patches import Patch

    if type(handle) is tuple:  # a container of bars is a subclass, and has its own legend entry
        return tuple(map(_for_any_figure, handle))
    if isinstance(handle, PolyCollection):
        red, green, blue, opacity = np.ravel(handle.get_facecolor())[:4]
        return Patch(facecolor=(red, green, blue, opacity), linewidth=0)
    return handle


def _inches(size: Any) -> Size:
    try:
        width, height = map(float, () if isinstance(size, str) else size)
    except (TypeError, ValueError):
        width = height = math.nan
    if not (1 <= width <= MAX_INCHES and 1 <= height <= MAX_INCHES):
        raise InputError(
            f"size = {size!r} is not valid. Give the width and the height in inches, each from 1 "
            f"to {MAX_INCHES}, such as (6.5, 4)."
        )
    return width, height
