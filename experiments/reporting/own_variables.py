"""The chart of the variables that the reporters of a user's model class recorded."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from experiments.ensembles.ensemble import Ensemble
from experiments.reporting.canvas import Canvas, LegendEntries
from experiments.reporting.charts import draw_runs
from experiments.reporting.document import Chart
from experiments.reporting.sentences import legend_name
from experiments.reporting.style import colour, over_time
from meanfield.core.quantities import Quantity


def own_variable_parts(ensembles: Sequence[Ensemble]) -> list[Chart]:
    names = list(dict.fromkeys(name for each in ensembles for name in each.own_columns))
    caption = "Lines are the mean of all runs, and bands hold the middle 95% of them."
    draw = partial(_draw, ensembles, names)
    return [Chart("own-variables", "Your own variables", draw, caption)] if names else []


def _draw(ensembles: Sequence[Ensemble], names: Sequence[str], *, canvas: Canvas) -> None:
    entries: LegendEntries = {}
    for name, axes in zip(names, canvas.panels(names), strict=True):
        for number, ensemble in enumerate(ensembles):
            if name in ensemble.own_columns:
                entries |= draw_runs(axes, ensemble, ensemble.band(name), colour(number))
        over_time(axes, ensembles[0].solution.scenario, Quantity(name, "number"))
    canvas.legend({legend_name(label): handle for label, handle in entries.items()})
