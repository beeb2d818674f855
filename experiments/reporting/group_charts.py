"""Figures of a scenario's groups."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from experiments.ensembles.ensemble import Ensemble
from experiments.reporting.canvas import Canvas
from experiments.reporting.charts import PREVALENCE, curve_name, reach
from experiments.reporting.sentences import capitalised, legend_name
from experiments.reporting.style import (
    COLOURS,
    CURVE,
    colour,
    few_ticks,
    fitted,
    focus,
    legend_line,
    over_time,
    scale_axis,
    shade,
    share_scale,
)
from meanfield.core.quantities import Quantity
from meanfield.model.strata import strata_of
from meanfield.scenarios.macro import MacroScenario

THIN_CURVE: dict[str, Any] = CURVE | {"linewidth": 0.6}


def curves(ensembles: Sequence[Ensemble], *, canvas: Canvas) -> None:
    """A row for each ensemble, and in each panel a line for each group."""
    scenario = ensembles[0].solution.scenario
    strata, known = strata_of(scenario), scenario.path_quantities()
    quantities = {"prevalence": PREVALENCE} | {n: known[n] for n in scenario.dead_compartments[:1]}
    scales = dict.fromkeys(quantities, strata.shares)
    if isinstance(scenario, MacroScenario):
        scales["consumption"] = strata.shares * scenario.economy.incomes
        quantities["consumption"] = Quantity("Consumption", "fraction")
    if any(each.solution.path["containment"].any() for each in ensembles):
        quantities["containment"], scales["containment"] = (
            known["containment"],
            np.ones(len(strata)),
        )
    names = [f"{each.label}: {column}" for each in ensembles for column in quantities]
    grid = canvas.panels(names, len(quantities) if len(quantities) > 1 else 3, fixed=True)
    entries: dict[str, Any] = {}
    for place, (name, quantity) in enumerate(quantities.items()):
        for axes, ensemble in zip(grid[place :: len(quantities)], ensembles, strict=True):
            path = ensemble.solution.path
            for number, column in enumerate(strata.columns(name)):
                curve, tint = path[column] / scales[name][number], _tint(number, len(strata))
                mean = (
                    ensemble.column(column).mean(0) / scales[name][number]
                    if ensemble.runs
                    else curve
                )
                (entries[strata.names[number]],) = axes.plot(path.index, mean, color=tint)
                if ensemble.runs:
                    axes.plot(curve, **THIN_CURVE)
            about = f"{legend_name(ensemble.label)}: " if len(ensembles) > 1 else ""
            over_time(
                axes,
                scenario,
                quantity,
                about + (quantity.label.lower() if about else quantity.label),
            )
        share_scale(grid[place :: len(quantities)])
    focus(grid, map(reach, ensembles), path.index)
    if ensembles[0].runs:
        entries[f"{curve_name(ensembles[0])} curves"] = legend_line(**CURVE)
    canvas.legend(entries)


def gains(
    differences: pd.DataFrame,
    quantities: Mapping[str, Quantity],
    titles: Mapping[str, str],
    *,
    canvas: Canvas,
) -> None:
    """A panel for each quantity, and in it a bar for each group and policy."""
    groups, width = list(differences.index.unique("group")), 0.8 / len(titles)
    height = 1.2 + len(groups) * (0.12 + 0.16 * len(titles))
    grid = canvas.panels(quantities, 5, height)
    entries: dict[str, Any] = {}
    for axes, (key, quantity) in zip(grid, quantities.items(), strict=True):
        for number, (label, title) in enumerate(titles.items()):
            own = quantity.scale * differences.loc[label].xs(key, level="quantity").loc[groups]
            places = np.arange(len(groups)) - 0.4 + width * (number + 0.5)
            tint = colour(number + 1)
            entries[capitalised(title)] = axes.barh(
                places, own["mean"], 0.9 * width, color=tint, alpha=0.8
            )
            axes.hlines(places, own["low"], own["high"], color="#111111", linewidth=1)
            (mark,) = axes.plot(
                own["meanfield"], places, "D", color="white", mec="#111111", ms=3.5, mew=0.8
            )
        axes.axvline(0, color="#444444", linewidth=0.8)
        axes.use_sticky_edges = False
        axes.set_yticks(range(len(groups)), groups)
        axes.tick_params(labelleft=canvas.starts_a_row(axes), left=False)
        axes.set(title=fitted(axes, quantity.label), ylim=(len(groups) - 0.5, -0.5))
        axes.grid(axis="y", visible=False)
        few_ticks(axes.xaxis, 3)
        scale_axis(axes.xaxis, quantity)
    canvas.legend(entries | {"Deterministic": mark})


def _tint(number: int, groups: int) -> Any:
    """Many groups are most often ages, which have an order."""
    if groups < len(COLOURS):
        return colour(number)
    return shade(0.95 * number / (groups - 1))
