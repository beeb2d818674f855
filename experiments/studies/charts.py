"""Figures modelled on those of the papers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

from experiments.ensembles.ensemble import Ensemble
from experiments.reporting import charts
from experiments.reporting.canvas import Canvas
from experiments.reporting.style import DETERMINISTIC_LINE, colour, fitted, over_time, share_scale
from meanfield.scenarios.base import Solution, outcomes_of

MAX_REGIONS_DRAWN = 10


def curves(lines: Mapping[str, Solution], columns: Sequence[str] | None, *, canvas: Canvas) -> None:
    ensembles = [Ensemble(label, each, 0, 0) for label, each in lines.items()]
    charts.curves(ensembles, columns, canvas=canvas)


def grid(
    groups: Mapping[str, Mapping[str, Solution]], columns: Sequence[str], *, canvas: Canvas
) -> None:
    """Draw a row for each column of the paths, with a panel for each group of lines."""
    groups = dict(list(groups.items())[:MAX_REGIONS_DRAWN])
    names = [f"{name}: {column}" for column in columns for name in groups]
    places = iter(canvas.panels(names, min(len(groups), 5), height=2.1, fixed=True))
    entries = {}
    for column in columns:
        row = [next(places) for _ in groups]
        for axes, (name, lines) in zip(row, groups.items(), strict=True):
            for number, (label, solution) in enumerate(lines.items()):
                (entries[label],) = axes.plot(solution.path[column], color=colour(number))
            quantity = outcomes_of(solution.scenario).path_quantities()[column]
            over_time(axes, solution.scenario, quantity, name)
            axes.set_ylabel(quantity.label.partition(" (")[0])
        share_scale(row, "xy")
    canvas.legend(entries)


def sweeps(
    groups: Mapping[str, Mapping[str, Solution]], columns: int = 4, *, canvas: Canvas
) -> None:
    """Draw prevalence, with a panel and a legend for each group of lines."""
    panel = canvas.panels(groups, columns, height=2.6)
    for axes, (title, lines) in zip(panel, groups.items(), strict=True):
        for number, (label, solution) in enumerate(lines.items()):
            axes.plot(solution.path["I"], color=colour(number), label=label)
        over_time(axes, solution.scenario, charts.PREVALENCE, title)
        axes.legend(fontsize="small")
    share_scale(panel)


def pulses(tables: Mapping[str, pd.DataFrame], *, canvas: Canvas) -> None:
    """Plot the best pulse's start, length and rate against each swept parameter."""
    panel = canvas.panels(tables, height=2.6)
    for axes, (title, table) in zip(panel, tables.items(), strict=True):
        series = {
            "Start, day": table["pulse_start"],
            "Length, days": table["pulse_length"],
            "Rate, %": 100 * table["pulse_rate"],
        }
        entries = {
            label: axes.plot(values, ".-", color=colour(n))[0]
            for n, (label, values) in enumerate(series.items())
        }
        axes.set(xlabel=fitted(axes, title), ylabel="Days, or %", ylim=(0, None))
    share_scale(panel)
    canvas.legend(entries)


def contests(table: pd.DataFrame, *, canvas: Canvas) -> None:
    """Plot differences in deaths as a share of the baseline's, with confidence intervals."""
    rows = list(dict.fromkeys(table["name"]))
    (axes,) = canvas.panels(["deaths"], height=0.8 + 0.45 * len(rows))
    entries = {}
    for number, (mixing, part) in enumerate(table.groupby("venues", sort=False)):
        heights = [rows.index(name) + 0.25 * (number - 1) for name in part["name"]]
        margin = 100 * (part["relative_high"] - part["relative"])
        entries[str(mixing)] = axes.errorbar(
            100 * part["relative"],
            heights,
            xerr=margin,
            fmt="o",
            color=colour(number),
            markersize=4,
        )
    axes.axvline(0, **DETERMINISTIC_LINE)
    axes.set_yticks(range(len(rows)), rows)
    axes.set(xlabel="Change in deaths, %", ylim=(len(rows) - 0.5, -0.5))
    canvas.legend(entries)
