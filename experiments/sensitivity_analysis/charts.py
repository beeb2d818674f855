"""The figures of a sensitivity analysis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from experiments.reporting.canvas import Canvas
from experiments.reporting.sentences import legend_name
from experiments.reporting.style import colour, few_ticks, fitted, scale_axis
from meanfield.core.quantities import Quantity

KINDS = {"first": "Alone (first order)", "total": "In all (total)"}


def bars(indices: pd.DataFrame, quantities: Mapping[str, Quantity], *, canvas: Canvas) -> None:
    tables = dict(iter(indices.groupby(["policy", "quantity"], sort=False)))
    keys = indices.index.unique("key")
    names = (f"{subject}: {text}" for subject, text in tables)
    grid = canvas.panels(names, min(len(quantities), 4) if len(quantities) > 1 else 3, _tall(keys))
    entries: dict[str, Any] = {}
    for axes, ((subject, text), table) in zip(grid, tables.items(), strict=True):
        for number, (kind, label) in enumerate(KINDS.items()):
            places = np.arange(len(keys)) + 0.36 * (number - 0.5)
            entries[label] = axes.barh(
                places, table[kind].fillna(0), 0.34, color=colour(5 - 4 * number)
            )
            ends = table[f"{kind}_low"], table[f"{kind}_high"]
            entries["95% interval"] = axes.hlines(places, *ends, color="#111111", linewidth=1)
        title = f"{fitted(axes, legend_name(subject))}\n{fitted(axes, quantities[text].label)}"
        axes.set(title=title, xlim=(-0.05, 1.1), ylim=(len(keys) - 0.4, -0.6))
        axes.set_yticks(range(len(keys)), keys if canvas.starts_a_row(axes) else [""] * len(keys))
        axes.grid(False, axis="y")
    canvas.legend({label: entries[label] for label in (*KINDS.values(), "95% interval")})


def _tall(keys: pd.Index) -> float:
    return 1.1 + 0.3 * len(keys)


def scans(
    found: Sequence[Mapping[str, Any]],
    flips: Sequence[Mapping[str, Any]],
    quantities: Mapping[str, Quantity],
    baseline: str,
    *,
    canvas: Canvas,
) -> None:
    places = [*dict.fromkeys((scan["key"], scan["quantity"]) for scan in found)]
    columns = len({text for _, text in places})
    names = (f"{text}: {key}" for key, text in places)
    grid = dict(
        zip(places, canvas.panels(names, min(4, columns) if columns > 1 else 3, 2.6), strict=True)
    )
    policies = [*dict.fromkeys(scan["policy"] for scan in found)]
    entries: dict[str, Any] = {}
    for scan in found:
        axes, quantity = grid[scan["key"], scan["quantity"]], quantities[scan["quantity"]]
        (entries[f"{scan['policy']} minus {baseline}"],) = axes.plot(
            scan["values"],
            quantity.scale * np.array(scan["differences"]),
            color=colour(1 + policies.index(scan["policy"])),
        )
        axes.axhline(0, color="#444444", linewidth=0.8)
        axes.set(title=fitted(axes, quantity.label), xlabel=scan["key"])
        few_ticks(axes.xaxis, 4)
        scale_axis(axes.yaxis, quantity)
    for flip in flips:
        axes = grid[flip["key"], flip["quantity"]]
        (entries["Break-even"],) = axes.plot(flip["value"], 0, "o", color="#111111", markersize=4)
    canvas.legend(entries)
