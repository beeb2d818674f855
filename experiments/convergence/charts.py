"""The figures of a convergence study."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from experiments.convergence.scatter import Z95, aligned_mean
from experiments.convergence.series import (
    AGREES,
    ALPHA,
    BIASED,
    INCONCLUSIVE,
    SeriesCheck,
    extrapolated,
)
from experiments.convergence.tables import series_name
from experiments.convergence.verdict import Verdict, tested_times
from experiments.ensembles.ensemble import Ensemble
from experiments.reporting.canvas import Canvas
from experiments.reporting.charts import PREVALENCE
from experiments.reporting.style import (
    BOLD_DETERMINISTIC_LINE,
    DETERMINISTIC_LINE,
    colour,
    fitted,
    focus,
    logarithmic,
    over_time,
    scale_axis,
    share_scale,
)
from meanfield.core.quantities import Quantity
from meanfield.scenarios.base import Solution
from meanfield.theory.noise import predicted_sd

ERROR = PREVALENCE.of_differences()
OUTCOMES = {AGREES: colour(2), INCONCLUSIVE: colour(4), BIASED: colour(0)}


def errors(
    verdicts: dict[str, Verdict],
    series: dict[str, SeriesCheck],
    ensembles: Sequence[Ensemble],
    limits: Sequence[Solution],
    *,
    canvas: Canvas,
) -> None:
    """Draw the tests of the error, the bias and the series. Later `verdicts` are for contrast."""
    left, middle, right = canvas.panels(["error", "bias", "series"], height=3.4)
    _error_by_size(left, verdicts)
    _bias(middle, next(iter(verdicts.values())), ensembles, limits)
    _bounds(right, series)


def _error_by_size(axes: Axes, verdicts: dict[str, Verdict]) -> None:
    for number, (label, verdict) in enumerate(verdicts.items()):
        half_width = np.abs(np.array(verdict.error_intervals).T - verdict.errors)
        low, high = verdict.slope_interval
        text = f"{label}:\nslope {verdict.slope:.2f} ({low:.2f} to {high:.2f})"
        tint = colour(6 if number else 1)
        axes.errorbar(
            verdict.sizes,
            verdict.errors,
            half_width,
            markersize=4,
            marker="o",
            color=tint,
            label=text,
        )
    first = next(iter(verdicts.values()))
    ideal = 1 / np.sqrt(first.sizes)
    level = np.exp(np.log(first.errors / ideal).mean())
    axes.plot(first.sizes, level * ideal, label="Expected: slope -0.5", **DETERMINISTIC_LINE)
    axes.set(title=fitted(axes, "Typical error of one run's prevalence"), xlabel="Agents")
    axes.set_yscale("log")
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom * (bottom / top) ** (0.18 * len(verdicts)), top)  # room for the legend
    logarithmic(axes)
    axes.set_xticks(first.sizes[:: 1 + len(first.sizes) // 5])
    scale_axis(axes.yaxis, ERROR)
    axes.legend(fontsize="small", loc="lower left")


def _bias(
    axes: Axes, verdict: Verdict, ensembles: Sequence[Ensemble], limits: Sequence[Solution]
) -> None:
    """Draw the mean deviation from the limit. It leaves the band just when the test finds bias."""
    curves = [limit.path["prevalence"].to_numpy() for limit in limits]
    runs = [
        each.column("prevalence") - curve for each, curve in zip(ensembles, curves, strict=True)
    ]
    tested = tested_times(curves[-1])
    times, deviations = limits[-1].path.index[tested], extrapolated(verdict.sizes, runs)[:, tested]
    mean = deviations.mean(axis=0)
    noise = verdict.bias_threshold * (deviations.std(axis=0) + 1e-12)
    axes.fill_between(
        times, -noise, noise, color="#999999", alpha=0.3, lw=0, label="Stochastic variation"
    )
    axes.plot(times, mean, color=colour(1), label="Mean minus limit")
    axes.axhline(0, **DETERMINISTIC_LINE)
    found = "found" if verdict.bias_p_value < ALPHA else "none found"
    over_time(axes, limits[-1].scenario, ERROR, f"Bias in prevalence: {found}")
    # With a handful of runs the band is huge, so the axis need not hold all of it.
    extent = max(np.abs(mean).max(initial=1e-9), min(noise.max(initial=0), curves[-1].max()))
    axes.set_ylim(-1.5 * extent, 1.1 * extent)
    axes.legend(fontsize="small", loc="lower left")


def _bounds(axes: Axes, series: dict[str, SeriesCheck]) -> None:
    parts = [each.bound / each.margin if each.margin else 0 for each in series.values()]
    tints = [OUTCOMES[each.outcome] for each in series.values()]
    names = [f"{series_name(name)}: {each.outcome}" for name, each in series.items()]
    axes.barh(names, parts, color=tints, height=0.6)
    axes.axvline(1, **BOLD_DETERMINISTIC_LINE)
    axes.set(
        title=fitted(axes, "Largest bias that is still possible"), xlabel="Share of the margin"
    )
    axes.set_xlim(0, 1.1 * max(1, *parts))
    axes.invert_yaxis()
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2.5, 5, 10]))
    scale_axis(axes.xaxis, Quantity("", "fraction"))


def bands(
    ensembles: Sequence[Ensemble], limits: Sequence[Solution], predicted: bool, *, canvas: Canvas
) -> None:
    """Draw the observed 95% band at each size, and the predicted one if there is any."""
    grid = canvas.panels(each.label for each in ensembles)
    for axes, ensemble, limit in zip(grid, ensembles, limits, strict=True):
        band, curve = ensemble.band("prevalence"), limit.path["prevalence"]
        area = axes.fill_between(
            band.index, band["low"], band["high"], color=colour(1), alpha=0.3, lw=0
        )
        entries = {"Middle 95% of runs": area, "Limit": axes.plot(curve, **DETERMINISTIC_LINE)[0]}
        if predicted:
            half_width = Z95 * predicted_sd(limit, ensemble.agents)["prevalence"]
            for edge in ((curve - half_width).clip(lower=0), curve + half_width):
                (entries["Predicted 95%"],) = axes.plot(edge, color=colour(0), linewidth=0.8)
        if limit is not ensemble.solution:
            (entries["Well-mixed model"],) = axes.plot(
                band["meanfield"], color=colour(2), linewidth=1
            )
        over_time(axes, limit.scenario, PREVALENCE, ensemble.label)
    focus(grid, (limit.path["prevalence"] for limit in limits), curve.index)
    share_scale(grid)
    canvas.legend(entries)


def scatter(ensembles: Sequence[Ensemble], *, canvas: Canvas) -> None:
    (axes,) = canvas.panels(["scatter"], height=2.8)
    entries = {}
    for number, ensemble in enumerate(ensembles):
        observed = ensemble.column("prevalence").std(axis=0, ddof=1) * np.sqrt(ensemble.agents)
        (entries[ensemble.label],) = axes.plot(
            ensemble.solution.path.index, observed, color=colour(number), lw=1
        )
    largest = ensembles[-1].solution
    (entries["Predicted"],) = axes.plot(
        predicted_sd(largest, 1)["prevalence"], **BOLD_DETERMINISTIC_LINE
    )
    over_time(
        axes,
        largest.scenario,
        PREVALENCE._replace(unit="number"),
        "√N × the standard deviation of prevalence",
    )
    focus([axes], [largest.path["prevalence"]], largest.path.index)
    canvas.legend(entries)


def averages(ensembles: Sequence[Ensemble], limits: Sequence[Solution], *, canvas: Canvas) -> None:
    grid = canvas.panels((each.label for each in ensembles), height=2.8)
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
        (entries["Limit"],) = axes.plot(curve, **DETERMINISTIC_LINE)
        over_time(axes, limit.scenario, PREVALENCE, ensemble.label)
    focus(grid, (limit.path["prevalence"] for limit in limits), curve.index)
    share_scale(grid)
    canvas.legend(entries)
