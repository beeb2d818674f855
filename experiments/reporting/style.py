"""The look that all figures share.

Matplotlib is imported where it is used, since a command that draws nothing should not wait for it.
"""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

import numpy as np

from experiments.reporting.numbers import whole_number
from meanfield.core.quantities import Floats, Quantity
from meanfield.scenarios.base import Scenario

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.lines import Line2D
    from matplotlib.typing import ColorType, RcKeyType
# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#666666")
# Line styles for the deterministic model. FIXED_VENUES_LINE is for its version with fixed venues.
DETERMINISTIC_LINE: dict[str, Any] = {
    "color": "#111111",
    "linestyle": (0, (3, 2)),
    "linewidth": 0.9,
}
BOLD_DETERMINISTIC_LINE: dict[str, Any] = DETERMINISTIC_LINE | {"linewidth": 1.4}
FIXED_VENUES_LINE: dict[str, Any] = DETERMINISTIC_LINE | {
    "linestyle": (0, (1, 1.2)),
    "linewidth": 1.2,
}
OVER_TIME = "over time"
"""The matplotlib id of a panel whose horizontal axis is the time."""
MAX_LEGEND = 16
CHARACTER_WIDTH = 0.55
"""The mean width of a character, as a fraction of the font size."""
PLAIN_TEXT: dict[RcKeyType, object] = {"text.parse_math": False}  # a $ in a label is a dollar
STYLE: dict[RcKeyType, object] = {
    **PLAIN_TEXT,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # placing titles automatically is slow, and not needed
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#ebebeb",
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "pdf.fonttype": 42,
}


def house_style(users_axes: bool = False) -> AbstractContextManager:
    """Apply the shared style. On their own axes, users keep their own fonts and lines."""
    from matplotlib import rc_context

    return rc_context(PLAIN_TEXT if users_axes else STYLE)


def colour(number: int) -> str:
    """Return a colour of the palette, then darker and lighter forms, so that 21 lines differ."""
    turn, place = divmod(number, len(COLOURS))
    original, darker, lighter = (1, 0), (0.5, 0), (0.45, 140)
    factor, offset = (original, darker, lighter)[turn % 3]
    channels = bytes.fromhex(COLOURS[place].removeprefix("#"))
    return "#" + bytes(round(factor * each + offset) for each in channels).hex().upper()


def shade(place: float) -> ColorType:
    """Return the colour at a place from 0 to 1 on a scale for ordered things."""
    from matplotlib import colormaps

    return colormaps["viridis"](place)


def legend_line(**style: Any) -> Line2D:
    from matplotlib.lines import Line2D

    return Line2D([], [], **style)


def few_ticks(axis: Axis, intervals: int, integer: bool = False) -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(intervals, integer=integer))


def scale_axis(axis: Axis, quantity: Quantity) -> None:
    """Label the ticks in the quantity's unit, such as percent."""
    factor = 100 if quantity.unit in ("share", "fraction", "points") else 1
    sign = "%" if quantity.unit in ("share", "fraction") else ""

    def label(value: float, _: object) -> str:
        return f"{round(factor * value, 9) + 0:,.9f}".rstrip("0").rstrip(".") + sign

    axis.set_major_formatter(label)
    if quantity.unit == "points":
        axis.set_label_text("Percentage points")


def fitted(axes: Axes, text: str) -> str:
    """Wrap a title to the width of its panel, before a bracket if that fits."""
    from matplotlib import font_manager, rcParams

    size = font_manager.FontProperties(size=rcParams["axes.titlesize"]).get_size_in_points()
    points = 72 * axes.bbox.width / axes.figure.dpi
    width = max(12, int(points / (CHARACTER_WIDTH * size)))
    before, bracket, after = text.partition(" (")
    if bracket and max(len(before), len(after) + 1) <= width < len(text):
        return f"{before}\n({after}"
    return textwrap.fill(text, width)


def over_time(
    axes: Axes, scenario: Scenario, quantity: Quantity, title: str = "", dated: bool = True
) -> None:
    """Give a panel its title, an axis of time or of dates, and the quantity's unit and capacity."""
    axes.set(title=fitted(axes, title or quantity.label), xlabel=scenario.time_unit.capitalize())
    axes.set_gid(OVER_TIME)
    axes.margins(x=0)
    if scenario.start_date and dated:
        from experiments.reporting.date_axis import DateLabels, DateTicks

        axes.set_xlabel("")
        axes.xaxis.set_major_locator(ticks := DateTicks(scenario))
        axes.xaxis.set_major_formatter(DateLabels(ticks))
    scale_axis(axes.yaxis, quantity)
    if quantity.capacity:
        mark_capacity(axes, quantity.capacity)


def mark_capacity(axes: Axes, beds: float) -> None:
    axes.axhline(beds, color="#444444", linewidth=0.8)
    axes.update_datalim([(0, 1.12 * beds)], updatex=False)  # room for the label
    axes.autoscale_view(scalex=False)
    axes.annotate(
        f"Capacity: {whole_number(beds)}",
        (1, beds),
        (0, 2),
        xycoords=axes.get_yaxis_transform(),
        textcoords="offset points",
        ha="right",
        va="bottom",
        size="small",
        color="#444444",
    )


def share_scale(grid: Sequence[Axes], which: str = "y") -> None:
    """Give panels that are compared the same limits. They may be in different figures."""
    for name in which:
        limits = [limit for axes in grid for limit in getattr(axes, f"get_{name}lim")()]
        for axes in grid:
            axes.set(**{f"{name}lim": (min(limits), max(limits))})


def logarithmic(axes: Axes, which: str = "xy") -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    for name in which:
        axes.set(**{f"{name}scale": "log"})
        axis = getattr(axes, f"{name}axis")
        axis.set_major_formatter(lambda value, _: f"{value:,.10g}")
        axis.set_minor_formatter(NullFormatter())
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))


def focus(grid: Sequence[Axes], prevalence: Iterable[Floats | pd.Series], times: pd.Index) -> None:
    """End the time axes soon after prevalence is last at 0.5% of its peak or more."""
    highest = np.max(list(prevalence), axis=0)
    last = times[np.flatnonzero(highest >= 0.005 * highest.max())[-1]]
    for axes in grid:
        axes.set_xlim(0, min(times[-1], 1.15 * last) or times[-1])
