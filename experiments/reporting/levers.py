"""Charts, tables and notes on interventions, and on capped probabilities of infection."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from experiments.ensembles.ensemble import Ensemble
from experiments.reporting.canvas import Canvas, LegendEntries
from experiments.reporting.charts import draw_band
from experiments.reporting.document import Chart, Table
from experiments.reporting.numbers import in_quantity, percent
from experiments.reporting.sentences import legend_name
from experiments.reporting.style import colour, over_time
from meanfield.core.columns import POLICY_PREFIX
from meanfield.core.quantities import Quantity
from meanfield.core.wording import counted
from meanfield.economy.paths import CAPPED
from meanfield.policy.interventions.catalogue import (
    intervention_named,
    interventions_of,
    strongest_effects,
)
from meanfield.policy.interventions.closure import closure_costs
from meanfield.policy.interventions.vaccination import VACCINATIONS
from meanfield.policy.policies import as_combined
from meanfield.policy.rules import Tiers, Trigger
from meanfield.solving.objectives import lever_column


def lever_parts(ensembles: Sequence[Ensemble]) -> list[Chart]:
    """Return a chart of the interventions other than containment, if any of them acts."""
    used = {
        name: intervention
        for ensemble in ensembles
        for name, intervention in interventions_of(ensemble.solution.scenario).items()
        if any(POLICY_PREFIX + name in each.solution.path for each in ensembles)
    }
    if not used:
        return []
    caption = ""
    if VACCINATIONS.keys() & used:
        caption = "Doses are those on offer. Without `repeat`, they lapse once all have had one."
    quantities = {name: Quantity(each.label, each.unit) for name, each in used.items()}
    draw = partial(_draw, ensembles, quantities)
    return [Chart("levers", "The other interventions", draw, caption)]


def usage_parts(ensembles: Sequence[Ensemble]) -> list[Table]:
    """Tabulate how much each policy used each intervention, if any has a trigger or tiers."""
    rules = [rule for each in ensembles for _, rule in as_combined(each.solution.policy).rules]
    if not any(isinstance(rule, Trigger | Tiers) for rule in rules):
        return []
    rows, shown = [], []
    for ensemble in ensembles:
        scenario, path = ensemble.solution.scenario, ensemble.solution.path
        for lever, rule in as_combined(ensemble.solution.policy).rules:
            if not rule.highest or (column := lever_column(scenario, lever)) not in path:
                continue
            levels = ensemble.column(column)[:, :-1]  # the last row begins no step
            mean = np.average(levels, axis=1, weights=np.diff(path.index)).mean()
            changes = np.count_nonzero(np.diff(levels), axis=1).mean()
            rows.append((ensemble.label, lever, mean, changes))
            level = in_quantity(mean, Quantity("", intervention_named(lever, scenario).unit))
            shown.append((legend_name(ensemble.label), lever, level, f"{changes:.1f}"))
    data = pd.DataFrame(rows, columns=["policy", "lever", "mean_level", "changes"])
    headers = ["Policy", "Intervention", "Mean level", "Changes of level"]
    caption = "Means over the runs, up to the horizon. Changes are counted between recorded times."
    if any(isinstance(rule, Tiers) for rule in rules):
        caption += (
            " Under tiers, a small difference can move a change to another report. So the "
            "deterministic path can lie apart from the mean of the runs, even with many agents."
        )
    table = data.set_index(["policy", "lever"]), pd.DataFrame(shown, columns=headers)
    return [Table("usage", "How much each policy intervened", *table, caption)] if rows else []


def cost_notes(ensembles: Collection[Ensemble]) -> list[str]:
    """Return a note on the assumed cost of closures, if any policy lowers productivity."""
    costs = {
        cost
        for solution in (each.solution for each in ensembles)
        if min(strongest_effects(solution.policy, solution.scenario).productivity) < 1
        for cost in closure_costs(solution.scenario)
    }
    if not any(costs):
        return []
    lost = " to ".join(dict.fromkeys(map(percent, (min(costs), max(costs)))))
    return [
        f"Closing a channel wholly is assumed to cost {lost} of what an hour's work produces "
        "(`closure_cost`), and closing a part of it that part."
    ]


def capped_weeks(ensemble: Ensemble) -> int:
    """Count how often, over all runs, an agent's probability of infection was capped at 1."""
    if not ensemble.runs or not ensemble.solution.scenario.discrete_time:
        return 0
    if CAPPED not in ensemble.solution.path:  # older folders lack this column
        return 0
    return round(np.nansum(ensemble.column(CAPPED)) * ensemble.agents)


def capped_note(ensemble: Ensemble) -> str:
    if not (capped := capped_weeks(ensemble)):
        return ""
    cases = ensemble.summaries["ever_infected"].sum() * ensemble.agents
    times = counted(capped, "time")
    return (
        f"An agent's weekly chance of infection would have passed 1, and was capped, {times} in "
        f"all runs: for {percent(capped / cases)} of the cases. Where that is more than a trace, "
        "agents transmit less than the deterministic model."
    )


def _draw(ensembles: Sequence[Ensemble], levers: Mapping[str, Quantity], *, canvas: Canvas) -> None:
    entries: LegendEntries = {}
    for lever, axes in zip(levers, canvas.panels([*levers], columns=3), strict=True):
        for number, ensemble in enumerate(ensembles):
            if POLICY_PREFIX + lever in ensemble.solution.path:
                entries |= draw_band(axes, ensemble, POLICY_PREFIX + lever, colour(number))
        over_time(axes, ensembles[0].solution.scenario, levers[lever])
        axes.update_datalim([(0, 0)])
        axes.autoscale_view(scalex=False)
    canvas.legend({legend_name(label): handle for label, handle in entries.items()})
