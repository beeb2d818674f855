"""The figures of a convergence study."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from experiments.convergence.scatter import Z95, aligned_mean
from experiments.convergence.verdict import Verdict
from experiments.ensemble import Ensemble
from experiments.reporting.charts import PREVALENCE
from experiments.reporting.style import (
    BOLD_CURVE,
    CURVE,
    colour,
    focus,
    legend,
    logarithmic,
    over_time,
    panels,
)
from meanfield.solution import Solution
from meanfield.theory.noise import predicted_sd


def errors(verdicts: dict[str, Verdict], largest: Ensemble, limit: Solution) -> Figure:
    figure, (left, right) = panels(2, height=3.2)
    for number, (label, verdict) in enumerate(verdicts.items()):
        reach = np.abs(np.array(verdict.error_intervals).T - verdict.errors)
        text = f"{label}: slope {verdict.slope:.2f}"
        left.errorbar(
            verdict.sizes, verdict.errors, reach, marker="o", color=colour(number + 1), label=text
        )
    first = next(iter(verdicts.values()))
    ideal = first.errors[0] * np.sqrt(first.sizes[0] / np.array(first.sizes))
    left.plot(first.sizes, ideal, label="Slope -1/2", **CURVE)
    left.set(title="Root mean square error of prevalence", xlabel="Agents")
    logarithmic(left)
    left.legend()

    curve = limit.path["prevalence"]
    deviation = largest.column("prevalence") - curve.to_numpy()
    mean, margin = (
        deviation.mean(axis=0),
        Z95 * deviation.std(axis=0, ddof=1) / np.sqrt(largest.runs),
    )
    right.fill_between(curve.index, mean - margin, mean + margin, color=colour(1), alpha=0.25, lw=0)
    right.plot(curve.index, mean, color=colour(1))
    right.axhline(0, **CURVE)
    over_time(
        right,
        limit.scenario,
        PREVALENCE,
        f"Mean less limit at {largest.label}, with its 95% interval",
    )
    focus([right], [curve], curve.index)
    return figure


def bands(ensembles: Sequence[Ensemble], limits: Sequence[Solution], predicted: bool) -> Figure:
    """Observed 95% bands at each size, under the predicted ones where there are any."""
    figure, grid = panels(len(ensembles))
    for axes, ensemble, limit in zip(grid, ensembles, limits, strict=True):
        band, curve = ensemble.band("prevalence"), limit.path["prevalence"]
        area = axes.fill_between(
            band.index, band["low"], band["high"], color=colour(1), alpha=0.3, lw=0
        )
        entries = {"Middle 95% of runs": area, "Limit": axes.plot(curve, **CURVE)[0]}
        if predicted:
            reach = Z95 * predicted_sd(limit, ensemble.agents)["prevalence"]
            for edge in ((curve - reach).clip(lower=0), curve + reach):
                (entries["Predicted 95%"],) = axes.plot(edge, color=colour(0), linewidth=0.8)
        if limit is not ensemble.solution:
            (entries["Well-mixed curve"],) = axes.plot(
                band["meanfield"], color=colour(2), linewidth=1
            )
        over_time(axes, limit.scenario, PREVALENCE, ensemble.label)
    focus(grid, (limit.path["prevalence"] for limit in limits), curve.index)
    legend(figure, entries)
    return figure


def scatter(ensembles: Sequence[Ensemble]) -> Figure:
    figure, (axes,) = panels(1, height=2.8)
    entries = {}
    for number, ensemble in enumerate(ensembles):
        observed = ensemble.column("prevalence").std(axis=0, ddof=1) * np.sqrt(ensemble.agents)
        (entries[ensemble.label],) = axes.plot(
            ensemble.solution.path.index, observed, color=colour(number), lw=1
        )
    largest = ensembles[-1].solution
    (entries["Predicted"],) = axes.plot(predicted_sd(largest, 1)["prevalence"], **BOLD_CURVE)
    over_time(
        axes, largest.scenario, PREVALENCE._replace(unit="number"), "√N × the sd of prevalence"
    )
    focus([axes], [largest.path["prevalence"]], largest.path.index)
    legend(figure, entries)
    return figure


def averages(ensembles: Sequence[Ensemble], limits: Sequence[Solution]) -> Figure:
    figure, grid = panels(len(ensembles), height=2.8)
    entries = {}
    for axes, ensemble, limit in zip(grid, ensembles, limits, strict=True):
        curve, runs = limit.path["prevalence"], ensemble.column("prevalence")
        major = ~ensemble.summaries["extinct"].to_numpy()
        means = {"Mean of all runs": runs.mean(axis=0)}
        if major.any():
            means["Mean of major outbreaks"] = runs[major].mean(axis=0)
            means["The same, aligned at the peak"] = aligned_mean(ensemble, curve.to_numpy())
        for number, (label, mean) in enumerate(means.items()):
            (entries[label],) = axes.plot(curve.index, mean, color=colour(number))
        (entries["Limit"],) = axes.plot(curve, **CURVE)
        over_time(axes, limit.scenario, PREVALENCE, ensemble.label)
    focus(grid, (limit.path["prevalence"] for limit in limits), curve.index)
    legend(figure, entries)
    return figure
