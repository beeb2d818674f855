"""The figures of a sweep."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from experiments.ensembles.ensemble import Ensemble
from experiments.reporting.canvas import Canvas, LegendEntries
from experiments.reporting.charts import PREVALENCE, mark_handover
from experiments.reporting.style import (
    DETERMINISTIC_LINE,
    MAX_LEGEND,
    colour,
    fitted,
    logarithmic,
    mark_capacity,
    over_time,
    scale_axis,
    shade,
    share_scale,
)
from meanfield.core.quantities import Quantity
from meanfield.scenarios.base import outcomes_of


def outcomes(
    grid: Mapping[str, Sequence[object]],
    ensembles: Sequence[Ensemble],
    quantities: Mapping[str, Quantity],
    *,
    canvas: Canvas,
) -> None:
    """Plot outcomes against the first swept parameter. Colours show the values of the others."""
    (first, values), *others = grid.items()
    combinations = list(product(*(choices for _, choices in others)))
    numeric = all(isinstance(value, int | float) for value in values)
    places = np.array(values if numeric else range(len(values)), dtype=float)
    order = np.argsort(places)
    panel = canvas.panels(quantities, height=2.7)
    entries: LegendEntries = {}
    for axes, (key, quantity) in zip(panel, quantities.items(), strict=True):
        for number, combination in enumerate(combinations):
            line = ensembles[number :: len(combinations)]
            scales = [
                outcomes_of(each.solution.scenario).summary_quantities()[key].scale for each in line
            ]
            curve = np.array([each.solution.summary[key] for each in line]) * scales
            tint = colour(number + 1)
            name = ", ".join(f"{k} = {v}" for (k, _), v in zip(others, combination, strict=True))
            if line[0].runs:
                dashes = DETERMINISTIC_LINE["linestyle"]
                axes.plot(places[order], curve[order], color=tint, linestyle=dashes, lw=1)
                rows = [each.statistics().loc[key, ["mean", "low", "high"]] for each in line]
                mean, low, high = np.array(rows).T * scales
                axes.vlines(places, low, high, color=tint, linewidth=1)
                (entries[name or "Agents"],) = axes.plot(
                    places, mean, "o", color=tint, markersize=4
                )
            else:
                (entries[name or "Deterministic"],) = axes.plot(
                    places[order], curve[order], ".-" if numeric else "o", color=tint
                )
        axes.set(title=fitted(axes, quantity.label), xlabel=first)
        scale_axis(axes.yaxis, quantity)
        capacities = {
            outcomes_of(each.solution.scenario).summary_quantities()[key].capacity
            for each in ensembles
        }
        if quantity.capacity and len(capacities) == 1:  # if it varies, the table has each
            mark_capacity(axes, quantity.capacity)
        if not numeric:
            axes.set_xticks(places, list(map(str, values)), rotation=20)
        elif places.min() > 0 and places.max() >= 30 * places.min():
            logarithmic(axes, "x")
    if ensembles[0].runs:
        (entries["Deterministic"],) = axes.plot([], **DETERMINISTIC_LINE)
    if len(entries) <= MAX_LEGEND:
        canvas.legend(entries)


def curves(ensembles: Sequence[Ensemble], *, canvas: Canvas) -> None:
    scenario = ensembles[0].solution.scenario
    names = ["deterministic", "agents"] if ensembles[0].runs else ["deterministic"]
    panel = canvas.panels(names, height=3.2)
    tints = map(shade, np.linspace(0, 0.9, len(ensembles)))
    entries: LegendEntries = {}
    marks: LegendEntries = {}
    dated = len({each.solution.scenario.start_date for each in ensembles}) == 1
    for ensemble, tint in zip(ensembles, tints, strict=True):
        (entries[ensemble.label],) = panel[0].plot(ensemble.solution.path["prevalence"], color=tint)
        if ensemble.runs:
            band = ensemble.band("prevalence")
            panel[1].fill_between(
                band.index, band["low"], band["high"], color=tint, alpha=0.2, lw=0
            )
            panel[1].plot(band["mean"], color=tint)
            marks |= mark_handover(panel[1], ensemble, tint)
    titles = "Infectious: deterministic", "Infectious: the agents' mean and middle 95%"
    for axes, title in zip(panel, titles, strict=False):
        over_time(axes, scenario, PREVALENCE, title, dated)
        axes.set_ylim(bottom=0)
    share_scale(panel)
    if shown := (entries if len(entries) <= MAX_LEGEND else {}) | marks:
        canvas.legend(shown)
