"""What a comparison keeps of the fit that is its scenario, and the figure of the fit's data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from experiments.ensembles.ensemble import Ensemble
from experiments.reporting.canvas import Canvas, LegendEntries
from experiments.reporting.charts import draw_runs
from experiments.reporting.document import Chart, Table
from experiments.reporting.sentences import legend_name
from experiments.reporting.style import colour, over_time
from meanfield.core.quantities import Floats, Quantity
from meanfield.fitting.measurement import Series
from meanfield.fitting.observables import column_of
from meanfield.model.specification import model_of
from meanfield.scenarios.base import Scenario

SETTING = "fit"
"""The key of a design's settings under which this is stored."""
DOT: dict[str, Any] = {"linestyle": "", "marker": "o", "color": "#111111", "markersize": 3}


class FittedData(NamedTuple):
    series: tuple[Series, ...]
    """The fitted series, each with the best fit's share reported and delay."""
    caveat: str = ""
    """Why results under the fit are no evidence of a policy's effect, if that is so."""

    @property
    def end(self) -> float:
        """The end of the last period that was fitted."""
        return max(each.ends[each.used - 1] for each in self.series)

    def to_keys(self) -> dict[str, Any]:
        return {"series": [each.to_keys() for each in self.series], "caveat": self.caveat}

    @classmethod
    def stored_in(cls, settings: Mapping[str, Any]) -> FittedData | None:
        if not (keys := settings.get(SETTING)):
            return None
        return cls(tuple(map(Series.from_keys, keys["series"])), keys["caveat"])


def with_caveat(part: Table | Chart, data: FittedData) -> Table | Chart:
    """Add the caveat to a caption, since tables and figures are copied without their report."""
    return replace(part, caption=f"{part.caption} {data.caveat}".strip())


def data_parts(data: FittedData, ensembles: Sequence[Ensemble]) -> list[Chart]:
    """Return the figure of the data over each policy's expected reports.

    A series is left out if settings have changed the model's steps or its groups.
    """
    scenario, path = ensembles[0].solution.scenario, ensembles[0].solution.path
    shown = [
        each
        for each in data.series
        if each.step == model_of(scenario).row_interval
        and each.ends[0] <= scenario.horizon
        and f"prevalence{''.join(each.of.partition('[')[1:])}" in path
    ]
    caption = (
        "Lines are the reports that each policy leads one to expect, at the best fit's share "
        "reported and delay."
    )
    if ensembles[0].runs:
        caption += (
            " Bands hold their middle 95%. They leave out the noise of reporting, so the data "
            "scatter more widely."
        )
    draw = partial(_draw, shown, ensembles)
    return [Chart("data", "The data, and each policy", draw, caption)] if shown else []


def _draw(shown: Sequence[Series], ensembles: Sequence[Ensemble], *, canvas: Canvas) -> None:
    scenario = ensembles[0].solution.scenario
    entries: LegendEntries = {}
    for series, axes in zip(shown, canvas.panels((x.label for x in shown), 2, 3.2), strict=True):
        periods = _up_to_the_horizon(series, scenario)
        for number, ensemble in enumerate(ensembles):
            expected = _expected(periods, ensemble)
            low, high = np.quantile(expected, [0.025, 0.975], axis=0)
            band = pd.DataFrame(
                {"mean": expected.mean(0), "low": low, "high": high}, periods.starts
            )
            entries |= draw_runs(axes, ensemble, band, colour(number))
        for label, part, face in (
            ("Data in the fit", slice(series.used), "#111111"),
            ("Data not fitted", slice(series.used, None), "white"),
        ):
            if values := series.values[part]:
                (entries[label],) = axes.plot(series.starts[part], values, mfc=face, **DOT)
        title = series.column + (f" (as {series.of})" if series.column != series.of else "")
        if series.is_count and series.over_step:
            length, unit = (
                float(np.median(np.subtract(series.ends, series.starts))),
                scenario.time_unit,
            )
            title += f", per {unit}" if length == 1 else f", per {length:g} {unit}s"
        over_time(axes, scenario, Quantity(title, "number"))
    canvas.legend({legend_name(label): handle for label, handle in entries.items()})


def _up_to_the_horizon(series: Series, scenario: Scenario) -> Series:
    """Return the series' periods, continued at their usual spacing or cut at the horizon."""
    starts, ends, coverage = map(np.array, (series.starts, series.ends, series.coverage))
    gap = float(np.median(np.diff(ends))) if len(ends) > 1 else 0.0
    gap = series.step * max(1, round(gap / series.step))
    # The number of later tests is not known, so positives are not continued.
    later = np.arange(ends[-1] + gap, 0 if series.tested else scenario.horizon + 1e-9, gap)
    starts = np.append(starts, later - gap * series.over_step)
    ends, coverage = np.append(ends, later), np.append(coverage, np.ones(len(later)))
    kept = ends <= scenario.horizon + 1e-9
    return replace(
        series,
        starts=tuple(starts[kept]),
        ends=tuple(ends[kept]),
        coverage=tuple(coverage[kept]),
        tested=series.tested[: kept.sum()],
    )


def _expected(periods: Series, ensemble: Ensemble) -> Floats:
    """Return the expected reports by run and period."""
    scenario = ensemble.solution.scenario
    columns = [column_of(scenario, path, periods.of) for path in ensemble.each_path()]
    return periods.expected(np.nan_to_num(columns), scenario.population, {})
