"""Figures of ensembles over time and of their outcomes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from experiments.ensembles.ensemble import Ensemble
from experiments.reporting.canvas import Canvas, LegendEntries
from experiments.reporting.sentences import abridged, legend_name
from experiments.reporting.style import (
    BOLD_DETERMINISTIC_LINE,
    DETERMINISTIC_LINE,
    FIXED_VENUES_LINE,
    MAX_LEGEND,
    colour,
    few_ticks,
    fitted,
    focus,
    legend_line,
    over_time,
    scale_axis,
    share_scale,
)
from meanfield.core.columns import CHANNELS, INFECTIONS
from meanfield.core.quantities import Floats, Quantity
from meanfield.model.specification import disease_of
from meanfield.scenarios.base import Scenario, outcomes_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType
PREVALENCE = Quantity("Infectious", "share")
RUNS_DRAWN = 60
MAX_UNTITLED_ROWS = 4
"""With more rows of histograms than this, colours are not enough, and each row gets a title."""
HANDOVER = "Agents take over"


def deterministic_label(ensemble: Ensemble) -> str:
    """Return the legend's label for the deterministic path."""
    is_well_mixed = ensemble.solution.scenario.mixing == "mixed"
    return "Deterministic" if is_well_mixed else "Deterministic, well mixed"


def draw_band(
    axes: Axes, ensemble: Ensemble, column: str, tint: ColorType, scale: float = 1
) -> LegendEntries:
    """Draw the deterministic path, and the runs if there are any. Return the legend's entries."""
    if not ensemble.runs:
        return {ensemble.label: axes.plot(scale * ensemble.solution.path[column], color=tint)[0]}
    band = scale * ensemble.band(column)
    entries = draw_runs(axes, ensemble, band, tint)
    entries[deterministic_label(ensemble)] = axes.plot(band["meanfield"], **DETERMINISTIC_LINE)[0]
    if limit := ensemble.own_limit:
        (line,) = axes.plot(scale * limit.path[column], **FIXED_VENUES_LINE)
        entries["Deterministic, in fixed venues"] = line
    return entries


def draw_runs(axes: Axes, ensemble: Ensemble, band: pd.DataFrame, tint: ColorType) -> LegendEntries:
    area = axes.fill_between(band.index, band["low"], band["high"], color=tint, alpha=0.22, lw=0)
    (mean,) = axes.plot(band["mean"], color=tint)
    return {ensemble.label: (area, mean), **mark_handover(axes, ensemble, tint)}


def mark_handover(axes: Axes, ensemble: Ensemble, tint: ColorType = "black") -> LegendEntries:
    """Mark the time at which the agents take over from the deterministic model, if they do."""
    if not ensemble.handover_time:
        return {}
    style: dict[str, Any] = {"linestyle": ":", "linewidth": 1.1}
    axes.axvline(ensemble.handover_time, color=tint, **style)
    return {HANDOVER: legend_line(color="#555555", **style)}


def highest_prevalence(ensemble: Ensemble) -> Floats:
    """Return the highest prevalence at each time, over the deterministic path and all runs."""
    deterministic = ensemble.solution.path["prevalence"].to_numpy()
    return (
        np.maximum(deterministic, ensemble.column("prevalence").max(axis=0))
        if ensemble.runs
        else deterministic
    )


def curves(
    ensembles: Sequence[Ensemble], columns: Sequence[str] | None = None, *, canvas: Canvas
) -> None:
    """Draw a panel for each column of the paths, with every ensemble in it."""
    scenario = ensembles[0].solution.scenario
    quantities = outcomes_of(scenario).path_quantities()
    if len(infectious := disease_of(scenario).infectious) > 1:  # the peak in tables is of this sum
        label = f"All infectious ({abridged(infectious)})"
        quantities = quantities | {"prevalence": Quantity(label, "share")}
    columns = columns or list(quantities)
    grid = dict(zip(columns, canvas.panels(columns), strict=True))
    entries: LegendEntries = {}
    for column, axes in grid.items():
        for number, ensemble in enumerate(ensembles):
            entries |= draw_band(axes, ensemble, column, colour(number), quantities[column].scale)
        over_time(axes, scenario, quantities[column])
        if all(not ensemble.solution.path[column].any() for ensemble in ensembles):
            axes.set_ylim(-0.02, max(1, axes.get_ylim()[1]))
    share_scale([axes for column, axes in grid.items() if quantities[column].unit == "beds"])
    entries = {each.label: entries[each.label] for each in ensembles} | entries  # ensembles first
    canvas.legend({legend_name(label): handle for label, handle in entries.items()})


def channels(ensembles: Sequence[Ensemble], *, canvas: Canvas) -> None:
    """Draw a panel for each ensemble, with its infections over time stacked by channel."""
    grid = canvas.panels((each.label for each in ensembles), columns=3, height=2.8)
    tints = [colour(number) for number in (4, 5, 2, 3)]
    marks: LegendEntries = {}
    for axes, ensemble in zip(grid, ensembles, strict=True):
        path, scenario = ensemble.solution.path, ensemble.solution.scenario
        times, steps = path.index[:-1], np.diff(path.index)
        deterministic = path[list(INFECTIONS)].to_numpy()[:-1].T / steps
        if ensemble.runs:
            mean = np.array([ensemble.column(name).mean(axis=0)[:-1] for name in INFECTIONS])
            lines = axes.plot(times, deterministic.cumsum(axis=0).T, **DETERMINISTIC_LINE)
        areas = axes.stackplot(
            times, mean / steps if ensemble.runs else deterministic, colors=tints, alpha=0.8
        )
        marks |= mark_handover(axes, ensemble)
        title = f"{legend_name(ensemble.label)}: infections per {scenario.time_unit}"
        over_time(axes, scenario, PREVALENCE, title)
    focus(grid, map(highest_prevalence, ensembles), path.index)
    share_scale(grid)
    entries: LegendEntries = dict(zip(map(str.capitalize, CHANNELS), areas, strict=True))
    if ensembles[0].runs:
        entries[deterministic_label(ensembles[0])] = lines[0]
    canvas.legend(entries | marks)


def single_runs(ensembles: Sequence[Ensemble], *, canvas: Canvas) -> None:
    grid = canvas.panels((each.label for each in ensembles), columns=3, height=2.6)
    marks: LegendEntries = {}
    for number, (axes, ensemble) in enumerate(zip(grid, ensembles, strict=True)):
        deterministic = ensemble.solution.path["prevalence"]
        extinct = ensemble.summaries["extinct"].to_numpy()[:RUNS_DRAWN]
        runs = ensemble.column("prevalence")[:RUNS_DRAWN]
        for chosen, tint in ((~extinct, colour(number)), (extinct, "#555555")):
            if chosen.any():
                axes.plot(
                    deterministic.index, runs[chosen].T, color=tint, linewidth=0.5, alpha=0.45
                )
        axes.plot(deterministic, **BOLD_DETERMINISTIC_LINE)
        marks |= mark_handover(axes, ensemble)
        died = f"{ensemble.extinct_runs} of {ensemble.runs} runs died out"
        title = legend_name(ensemble.label) + (f": {died}" if ensemble.has_agents else "")
        over_time(axes, ensemble.solution.scenario, PREVALENCE, title)
    focus(grid, map(highest_prevalence, ensembles), deterministic.index)
    share_scale(grid)
    if marks:
        canvas.legend(marks)


def schedules(scenarios: Mapping[str, Scenario], *, canvas: Canvas) -> None:
    """Draw a panel for each parameter that follows a schedule, and a line for each scenario."""
    tables = {label: scenario.timetables() for label, scenario in scenarios.items()}
    names = list(dict.fromkeys(name for each in tables.values() for name in each))
    dated = len({scenario.start_date for scenario in scenarios.values()}) == 1
    grid = canvas.panels(names, columns=3)
    entries = {}
    for axes, name in zip(grid, names, strict=True):
        for number, (label, scenario) in enumerate(scenarios.items()):
            if table := tables[label].get(name):
                start = table.times[0] if table.before is None else 0
                times = sorted(t for t in {start, *table.times} if t < scenario.horizon)
                values = [table.at(time) for time in times]
            else:
                value = getattr(scenario, name)
                times, values = ([], []) if value is None else ([0], [value])
            edges = [*times, scenario.horizon]
            entries[label] = axes.stairs(values, edges, baseline=None, color=colour(number), lw=1.5)
        over_time(axes, scenario, Quantity(name, "number"), dated=dated)
        axes.set_xlim(0, max(scenario.horizon for scenario in scenarios.values()))
        axes.update_datalim([(0, 0)])
        axes.autoscale_view(scalex=False)
    if 1 < len(entries) <= MAX_LEGEND:
        canvas.legend(entries)


def histograms(
    samples: Mapping[str, tuple[pd.DataFrame, Mapping[str, float]]],
    quantities: Mapping[str, Quantity],
    first_colour: int = 0,
    titles: Mapping[str, str] | None = None,
    *,
    line_name: str = "Deterministic",
    counted: str = "Runs",
    with_middle_95: bool = False,
    with_zero: bool = False,
    canvas: Canvas,
) -> None:
    """Draw a row of histograms for each sample, with the same bins in every row.

    A sample is a table of runs and the deterministic values, which are drawn as lines.
    """
    names = [f"{label}: {key}" for label in samples for key in quantities]
    grid = canvas.panels(names, len(quantities), height=2.1, fixed=True)
    entries: LegendEntries = {}
    for place, (key, quantity) in enumerate(quantities.items()):
        values = quantity.scale * np.concatenate([runs[key] for runs, _ in samples.values()])
        low, high = values.min(), values.max()
        bin_count = 11 + 10 * min(3, len(samples))
        # The outer bars are centred on the extremes, so that one of exactly 0 has no sign.
        spread = high - low
        margin = spread / (2 * bin_count - 2) if spread > 1e-9 else max(0.01, 0.01 * abs(high))
        bins = np.linspace(low - margin, high + margin, bin_count + 1).tolist()
        column = grid[place :: len(quantities)]
        for number, (label, (runs, deterministic)) in enumerate(samples.items()):
            axes, tint = column[number], colour(first_colour + number)
            _, _, bars = axes.hist(quantity.scale * runs[key], bins, color=tint, alpha=0.8)
            line = axes.axvline(quantity.scale * deterministic[key], **BOLD_DETERMINISTIC_LINE)
            if with_zero and low < 0 < high:
                axes.axvline(0, color="#444444", linewidth=0.8)
            if with_middle_95:
                ends = quantity.scale * runs[key].quantile([0.025, 0.975])
                axes.axvspan(*ends, color=tint, alpha=0.15, linewidth=0, zorder=0)
            name = (titles or {}).get(label, legend_name(label))
            if canvas.shows(axes):
                entries[name] = bars
            axes.set(title=fitted(axes, quantity.label), ylabel=counted)
            if len(samples) > MAX_UNTITLED_ROWS and place == 0:
                axes.set_title(f"{fitted(axes, name)}\n{fitted(axes, quantity.label)}")
            axes.set_xlabel("People" if quantity.unit == "people" and "beds" not in key else "")
            few_ticks(axes.xaxis, 2 if max(-low, high) >= 10_000 else 3)
            few_ticks(axes.yaxis, 4, integer=True)
            scale_axis(axes.xaxis, quantity)
        share_scale(column, "xy")
    canvas.legend({**entries, line_name: line})
