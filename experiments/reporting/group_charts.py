"""Figures of a scenario's groups, or of its places."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from experiments.ensembles.ensemble import Ensemble
from experiments.reporting.canvas import Canvas, LegendEntries
from experiments.reporting.charts import PREVALENCE, deterministic_label, highest_prevalence
from experiments.reporting.sentences import capitalised, legend_name
from experiments.reporting.style import (
    COLOURS,
    DETERMINISTIC_LINE,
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
from meanfield.core.columns import part_of
from meanfield.core.quantities import Quantity
from meanfield.model.specification import disease_of
from meanfield.model.strata import Division, strata_of
from meanfield.scenarios.base import outcomes_of
from meanfield.scenarios.households import HouseholdScenario

if TYPE_CHECKING:
    from matplotlib.typing import ColorType

THIN_CURVE: dict[str, Any] = DETERMINISTIC_LINE | {"linewidth": 0.8}


def curves(ensembles: Sequence[Ensemble], by: Division, *, canvas: Canvas) -> None:
    """Draw a row of panels for each ensemble, with a line for each group or place."""
    scenario = ensembles[0].solution.scenario
    strata, known = strata_of(scenario), outcomes_of(scenario).path_quantities()
    quantities = {"prevalence": PREVALENCE} | {n: known[n] for n in disease_of(scenario).dead[:1]}
    parts = strata.names_by(by)
    members = strata.membership[:, strata.part_numbers(parts)]
    scales = dict.fromkeys(quantities, strata.shares @ members)
    if isinstance(scenario, HouseholdScenario):
        scales["consumption"] = strata.shares * scenario.environment.households.incomes @ members
        quantities["consumption"] = Quantity("Consumption", "fraction")
    if any(each.solution.path["containment"].any() for each in ensembles):
        quantities["containment"] = known["containment"]
        scales["containment"] = np.ones(len(parts))
    names = [f"{each.label}: {column}" for each in ensembles for column in quantities]
    grid = canvas.panels(names, len(quantities) if len(quantities) > 1 else 3, fixed=True)
    entries: LegendEntries = {}
    for place, (name, quantity) in enumerate(quantities.items()):
        for axes, ensemble in zip(grid[place :: len(quantities)], ensembles, strict=True):
            path = ensemble.solution.path
            for number, part in enumerate(parts):
                column = part_of(name, part)
                scale, tint = scales[name][number], _group_colour(number, len(parts))
                deterministic = path[column] / scale
                line = ensemble.column(column).mean(0) / scale if ensemble.runs else deterministic
                (entries[part],) = axes.plot(path.index, line, color=tint)
                if ensemble.runs:
                    style: dict[str, Any] = THIN_CURVE | {"color": _darker(tint)}
                    axes.plot(deterministic, **style)
            title = quantity.label
            if len(ensembles) > 1:
                title = f"{legend_name(ensemble.label)}: {title.lower()}"
            over_time(axes, scenario, quantity, title)
        share_scale(grid[place :: len(quantities)])
    focus(grid, map(highest_prevalence, ensembles), path.index)
    if ensembles[0].runs:
        entries[deterministic_label(ensembles[0])] = legend_line(**DETERMINISTIC_LINE)
    canvas.legend(entries)


def gains(
    differences: pd.DataFrame,
    quantities: Mapping[str, Quantity],
    titles: Mapping[str, str],
    *,
    canvas: Canvas,
) -> None:
    """Draw a panel for each quantity, with a bar for each group and policy."""
    groups = list(differences.index.unique(1))
    width = 0.8 / len(titles)
    height = 1.2 + len(groups) * (0.12 + 0.16 * len(titles))
    grid = canvas.panels(quantities, 5, height)
    marks: LegendEntries = {}
    entries: LegendEntries = {}
    for axes, (key, quantity) in zip(grid, quantities.items(), strict=True):
        for number, (label, title) in enumerate(titles.items()):
            own = quantity.scale * differences.loc[label].xs(key, level="quantity").loc[groups]
            places = np.arange(len(groups)) - 0.4 + width * (number + 0.5)
            tint = colour(number + 1)
            entries[capitalised(title)] = axes.barh(
                places, own["mean"], 0.9 * width, color=tint, alpha=0.8
            )
            if "low" not in own:
                continue
            axes.hlines(places, own["low"], own["high"], color="#111111", linewidth=1)
            (marks["Deterministic"],) = axes.plot(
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
    canvas.legend(entries | marks)


def _darker(tint: ColorType) -> ColorType:
    """Return a colour that shows on top of `tint`, and can still be matched to it."""
    from matplotlib.colors import to_rgb

    red, green, blue = to_rgb(tint)
    return 0.6 * red, 0.6 * green, 0.6 * blue


def _group_colour(number: int, groups: int) -> ColorType:
    """Use an ordered colour scale if there are many groups, since those are most often ages."""
    if groups < len(COLOURS):
        return colour(number)
    return shade(0.95 * number / (groups - 1))
