"""Figures after those of the papers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib.figure import Figure

from experiments.ensemble import Ensemble
from experiments.reporting import charts
from experiments.reporting.style import CURVE, colour, legend, over_time, panels
from meanfield.solution import Solution

MAX_REGIONS_DRAWN = 10


def curves(lines: Mapping[str, Solution], columns: Sequence[str] | None) -> Figure:
    return charts.curves([Ensemble(label, each, 0, 0) for label, each in lines.items()], columns)


def grid(groups: Mapping[str, Mapping[str, Solution]], columns: Sequence[str]) -> Figure:
    """A row of panels for each column of the paths, and a panel for each group of lines."""
    groups = dict(list(groups.items())[:MAX_REGIONS_DRAWN])
    width = min(len(groups), 5)
    figure, panel = panels(len(groups) * len(columns), columns=width, height=1.9)
    places = [(column, name) for column in columns for name in groups]
    entries = {}
    for axes, (column, name) in zip(panel, places, strict=True):
        for number, (label, solution) in enumerate(groups[name].items()):
            (entries[label],) = axes.plot(solution.path[column], color=colour(number))
        quantity = solution.scenario.path_quantities()[column]
        over_time(
            axes,
            solution.scenario,
            quantity,
            f"{name}: {quantity.label.partition(' (')[0].lower()}",
        )
    legend(figure, entries)
    return figure


def sweeps(groups: Mapping[str, Mapping[str, Solution]], columns: int = 4) -> Figure:
    """Prevalence, with a panel and a legend for each group of lines."""
    figure, panel = panels(len(groups), columns, height=2.6)
    for axes, (key, lines) in zip(panel, groups.items(), strict=True):
        for number, (label, solution) in enumerate(lines.items()):
            axes.plot(solution.path["I"], color=colour(number), label=label)
        over_time(axes, solution.scenario, charts.PREVALENCE, key)
        axes.legend(fontsize=8)
    return figure


def pulses(tables: Mapping[str, pd.DataFrame]) -> Figure:
    """The best pulse against each key."""
    figure, panel = panels(len(tables), height=2.6)
    for axes, (key, table) in zip(panel, tables.items(), strict=True):
        series = {
            "Start, day": table["pulse_start"],
            "Length, days": table["pulse_length"],
            "Rate, %": 100 * table["pulse_rate"],
        }
        entries = {
            label: axes.plot(values, ".-", color=colour(n))[0]
            for n, (label, values) in enumerate(series.items())
        }
        axes.set(xlabel=key, ylim=(0, None))
    legend(figure, entries)
    return figure


def contests(table: pd.DataFrame) -> Figure:
    """Differences in deaths as a share of the baseline's, with their intervals."""
    rows = list(dict.fromkeys(table.index.droplevel("mixing")))
    figure, (axes,) = panels(1, height=0.8 + 0.4 * len(rows))
    entries = {}
    for number, (mixing, part) in enumerate(table.groupby("mixing", sort=False)):
        heights = [rows.index(row) + 0.25 * (number - 1) for row in part.index.droplevel("mixing")]
        margin = 100 * (part["relative_high"] - part["relative"])
        entries[str(mixing)] = axes.errorbar(
            100 * part["relative"],
            heights,
            xerr=margin,
            fmt="o",
            color=colour(number),
            markersize=4,
        )
    axes.axvline(0, **CURVE)
    axes.set_yticks(
        range(len(rows)), [f"{study}, {name}: {comparison}" for study, name, comparison in rows]
    )
    axes.set(xlabel="Change in deaths, %", ylim=(len(rows) - 0.5, -0.5))
    legend(figure, entries)
    return figure
