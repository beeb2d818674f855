"""A fit's figures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from experiments.reporting.canvas import Canvas
from experiments.reporting.style import colour, fitted, logarithmic, over_time
from meanfield.core.quantities import Quantity
from meanfield.core.wording import counted
from meanfield.fitting.measurement import Series
from meanfield.fitting.priors import Prior
from meanfield.fitting.problem import Problem

MODEL, PRIOR = colour(1), "#666666"
SHADE: dict[str, Any] = {"color": MODEL, "linewidth": 0}
DOT: dict[str, Any] = {"linestyle": "", "marker": "o", "color": "#111111", "markeredgewidth": 0.8}


def bands(problem: Problem, tables: Mapping[str, pd.DataFrame], *, canvas: Canvas) -> None:
    entries: dict[str, Artist] = {}
    for series, axes in zip(problem.series, canvas.panels(tables, 2, 3.2), strict=True):
        entries |= draw_bands(axes, problem, series, tables[series.label])
    canvas.legend(entries)


def draw_bands(
    axes: Axes, problem: Problem, series: Series, table: pd.DataFrame
) -> dict[str, Artist]:
    times = table["start"]
    entries: dict[str, Artist] = {
        "Median prediction": axes.plot(times, table["median"], color=MODEL)[0],
        "50%": axes.fill_between(times, table["lower"], table["upper"], alpha=0.35, **SHADE),
        "90%": axes.fill_between(times, table["low"], table["high"], alpha=0.18, **SHADE),
    }
    suffix = ", positive tests" if series.tested else ""
    entries |= _dots(axes, problem, series, table, "observed", suffix)
    if series.is_count and series.noise != "normal":
        axes.set_ylim(bottom=-0.02 * axes.get_ylim()[1])
    return entries


def as_read(problem: Problem, tables: Mapping[str, pd.DataFrame], *, canvas: Canvas) -> None:
    """Draw each value across its period. Counts of unequal periods are drawn as rates."""
    entries: dict[str, Artist] = {}
    for series, axes in zip(problem.series, canvas.panels(tables, 2, 3.2), strict=True):
        table, suffix = tables[series.label], ""
        heights = table["observed"]
        if series.tested:
            heights, suffix = (
                heights / table["tested"].where(table["tested"] > 0),
                ", share positive",
            )
        elif series.is_count and series.over_step:
            covered = (table["end"] - table["start"]) * series.coverage
            usual = float(covered.median())
            heights = heights * usual / covered
            suffix = f", per {counted(usual, problem.scenario.time_unit).removeprefix('1 ')}"
        axes.hlines(heights, table["start"], table["end"], color=MODEL)
        entries |= _dots(axes, problem, series, table.assign(height=heights), "height", suffix)
        if series.is_count:
            axes.set_ylim(bottom=min(-0.02 * axes.get_ylim()[1], heights.min()))
    if len(entries) > 1:
        canvas.legend(entries)


def residuals(problem: Problem, tables: Mapping[str, pd.DataFrame], *, canvas: Canvas) -> None:
    shown = {each.label: each for each in problem.series if each.fitted}
    entries: dict[str, Artist] = {}
    for series, axes in zip(shown.values(), canvas.panels(shown, 2), strict=True):
        entries["Where 90% should lie"] = axes.axhspan(-1.645, 1.645, color=MODEL, alpha=0.15, lw=0)
        axes.axhline(0, color=MODEL, linewidth=0.8)
        entries |= _dots(axes, problem, series, tables[series.label], "residual")
        axes.set_ylim(-4.9, 4.9)
    canvas.legend(entries)


def _dots(
    axes: Axes, problem: Problem, series: Series, table: pd.DataFrame, column: str, suffix: str = ""
) -> dict[str, Artist]:
    entries: dict[str, Artist] = {}
    size = 4 if len(table) < 80 else 2.5
    for label, is_fitted, face in (
        ("Data in the fit", True, "#111111"),
        ("Data not fitted", False, "white"),
    ):
        if len(rows := table[table["fitted"] == is_fitted]):
            (entries[label],) = axes.plot(rows["start"], rows[column], mfc=face, ms=size, **DOT)
    title = series.column + (f" (as {series.of})" if series.column != series.of else "") + suffix
    over_time(axes, problem.scenario, Quantity(title, "number"))
    axes.margins(x=0.015)
    return entries


def priors(given: Mapping[str, Prior], draws: pd.DataFrame, *, canvas: Canvas) -> None:
    entries: dict[str, Artist] = {}
    for (name, prior), axes in zip(given.items(), canvas.panels(given), strict=True):
        drawn, scores = draws[name].to_numpy(), np.linspace(-4, 4, 801)
        # The axis covers about 90% of the prior, and nearly all of the posterior.
        ends = [*prior.at(np.array([-1.7, 1.7])), *np.quantile(drawn, [0.001, 0.999])]
        low, high = np.quantile(ends, [0, 1])
        is_log = prior.family == "lognormal" and low > 0
        transform: Any = np.log if is_log else np.asarray
        values = prior.at(scores)
        density = np.exp(-(scores**2) / 2) / np.maximum(np.gradient(transform(values)), 1e-300)
        (entries["Prior"],) = axes.plot(values, density / density.max(), color=PRIOR)
        heights, edges = np.histogram(transform(drawn).clip(transform(low), transform(high)), 30)
        edges = np.exp(edges) if is_log else edges
        entries["Posterior"] = axes.stairs(
            heights / heights.max(), edges, fill=True, color=MODEL, alpha=0.6
        )
        axes.set(title=fitted(axes, name), xlim=(low, high), ylim=(0, 1.08), yticks=[])
        if is_log:
            logarithmic(axes, "x")
            axes.locator_params(axis="x", numticks=4)
        else:
            axes.xaxis.set_major_locator(MaxNLocator(4))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.6g}"))
    canvas.legend(entries)


def changes(problem: Problem, draws: pd.DataFrame, *, canvas: Canvas) -> None:
    drifts = {each.key: each for each in problem.unknowns.drifts}
    entries: dict[str, Artist] = {}
    end = max(each.ends[-1] for each in problem.series)
    for drift, axes in zip(drifts.values(), canvas.panels(drifts, 2), strict=True):
        low, median, high = np.quantile(draws[[drift.key, *drift.names]], [0.05, 0.5, 0.95], axis=0)
        edges = [0, *drift.times, end]
        entries["Median"] = axes.stairs(median, edges, baseline=None, color=MODEL, linewidth=1.5)
        entries["90%"] = axes.stairs(high, edges, baseline=low, fill=True, color=MODEL, alpha=0.2)
        over_time(axes, problem.scenario, Quantity(drift.key, "number"))
        axes.set_ylim(0, 1.05 * high.max())
    canvas.legend(entries)
