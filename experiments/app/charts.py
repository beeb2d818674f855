"""The agents' curves over the deterministic ones, as ECharts options that the browser draws."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from experiments.app.live_run import LiveRun
from experiments.app.palette import CHANNELS, ECONOMY, HEALTH

Option = dict[str, Any]
DASHED = {"color": "#111111", "width": 1, "type": [4, 3]}
Y_AXES: dict[str, Option] = {"S": {"max": 100, "interval": 25}, "consumption": {"scale": True}}
LEGEND = {"top": 20, "left": 0, "itemWidth": 9, "itemHeight": 9, "itemGap": 5, "icon": "roundRect"}


def charts(run: LiveRun) -> list[Option]:
    return [
        _curves(run, "Infected", "I"),
        _channels(run),
        _curves(run, "Susceptible and recovered", "S", "R"),
        _curves(run, "Dead", "D"),
        _curves(run, "Consumption (100% before)", "consumption"),
        _curves(run, "Containment: a tax on consumption", "containment"),
    ]


def weeks_shown(run: LiveRun) -> int:
    """Most of the horizon is quiet, so the axis covers the epidemic and grows with the run."""
    infected = run.model.solution.path["I"]
    last = max(infected.index[infected > 0.02 * infected.max()][-1], run.model.week)
    return min(20 * math.ceil(last / 20), len(infected) - 1)


def _curves(run: LiveRun, title: str, *columns: str) -> Option:
    weeks, series = weeks_shown(run), []
    for column in columns:
        label, colour = (HEALTH | ECONOMY)[column]
        of = f", {label.lower()}" if len(columns) > 1 else ""
        lines = [
            ("Before Reset", run.previous, {"color": colour, "width": 1.5, "opacity": 0.35}),
            ("Agents", run.path, {"color": colour, "width": 2.5}),
            ("Equations", run.model.solution.path, DASHED),
        ]
        series += [
            _line(name + of, path[column], weeks, style)
            for name, path, style in lines
            if path is not None
        ]
    chart = _chart(title, weeks, series)
    chart["yAxis"] |= Y_AXES.get(columns[0], {})
    return chart


def _channels(run: LiveRun) -> Option:
    weeks = weeks_shown(run)
    areas = [
        _line(label, run.path[column], weeks, {"color": colour, "width": 0})
        | {"stack": "agents", "areaStyle": {"opacity": 0.9}}
        for column, (label, colour) in CHANNELS.items()
    ]
    total = run.model.solution.path[list(CHANNELS)].sum(axis=1, skipna=False)
    series = [*areas, _line("Equations, all channels", total, weeks, DASHED)]
    chart = _chart("Infections a week, by channel", weeks, series)
    chart["grid"]["top"] += 16
    names = [area["name"] for area in areas]
    return chart | {"legend": LEGEND | {"data": names, "textStyle": {"fontSize": 11}}}


def _line(name: str, shares: pd.Series, weeks: int, style: Option) -> Option:
    # Flows are NaN in a path's last row, and JSON has no NaN.
    points = (100 * shares.dropna().to_numpy()[: weeks + 1]).round(3).tolist()
    line = {"type": "line", "name": name, "data": points, "showSymbol": False, "silent": True}
    return line | {"color": style["color"], "lineStyle": style}


def _chart(title: str, weeks: int, series: list[Option]) -> Option:
    return {
        "animation": False,
        "aria": {"enabled": True, "label": {"description": title}},
        "title": {"text": title, "textStyle": {"fontSize": 13, "color": "#222222"}},
        "grid": {"left": 48, "right": 14, "top": 32, "bottom": 34},
        "tooltip": {"trigger": "axis", "confine": True, "textStyle": {"fontSize": 12}},
        "xAxis": {
            "type": "category",  # areas do not stack over an axis of values
            "data": list(range(weeks + 1)),
            "boundaryGap": False,
            "axisLabel": {"interval": 10 * math.ceil(weeks / 60) - 1},
            "name": "Week",
            "nameLocation": "middle",
            "nameGap": 21,
            "axisLine": {"onZero": False},
            "axisPointer": {"label": {"formatter": "Week {value}, in %"}},
        },
        "yAxis": {"splitNumber": 3, "axisLabel": {"formatter": "{value}%"}},
        "series": series,
    }
