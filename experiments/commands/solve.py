"""`solve`: the deterministic model."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import pandas as pd

from experiments.design import Arm, Design
from experiments.names import safe_name
from experiments.options import Options
from experiments.reporting import charts, parts
from experiments.reporting.dates import dates_json, summary_dates
from experiments.reporting.document import Chart, Document, Table
from experiments.reporting.numbers import heads, in_unit
from experiments.result import Result
from experiments.running.execution import execute
from meanfield.loading import ScenarioLike, load_scenario
from meanfield.solution import Solution
from meanfield.solving import PolicyLike, parse_policy, policy_label

FOR_AGENTS = ("agents", "runs", "engine", "seed", "jobs", "scheduler")
WELL_MIXED = "This is the well-mixed curve: `mixing` and the venues' keys act on agents alone."


def solve(scenario: ScenarioLike, policy: PolicyLike = "none", **options: Any) -> Solved:
    """The deterministic model with its tables and figures. `options`: `out`, and scenario keys."""
    chosen, keys = Options.split(options)
    loaded = load_scenario(scenario, **keys)
    arm = Arm(policy_label(policy), loaded, parse_policy(policy, loaded))
    result = execute(Design("solve", (arm,)), chosen, Solved)
    if unused := [name for name in FOR_AGENTS if options.get(name) is not None]:
        result.messages.append(
            f"`solve` runs no agents, so it ignores {', '.join(unused)}. For agents, use `run`."
        )
    return result


class Solved(Result):
    @property
    def solution(self) -> Solution:
        return next(iter(self.ensembles.values())).solution

    @cached_property
    def _analyses(self) -> dict[str, pd.DataFrame]:
        return self.solution.scenario.analyses(self.solution)

    def _json(self) -> dict[str, Any]:
        fields = ("summary", "status", "residual", "details", "warnings")
        analyses = {
            safe_name(title): table.to_dict("index") for title, table in self._analyses.items()
        }
        found = {name: getattr(self.solution, name) for name in fields}
        return found | {"analyses": analyses} | dates_json(*self.ensembles.values())

    def _document(self) -> Document:
        (ensemble,) = ensembles = list(self.ensembles.values())
        scenario, summary = self.solution.scenario, self.solution.summary
        rows = [
            (
                label,
                in_unit(summary[key], unit),
                heads(summary[key] * scenario.population) * (unit == "share"),
            )
            for key, (label, unit, _) in parts.quantities_of(scenario).items()
        ]
        shown = pd.DataFrame(rows, list(parts.quantities_of(scenario)), ["", "Value", "People"])
        if scenario.start_date:
            dates = summary_dates(scenario, summary)
            shown["Date"] = [dates.get(key) or "" for key in shown.index]
        data = pd.Series(summary, name="value").rename_axis("quantity").to_frame()
        return Document(
            f"{scenario.name}: the deterministic model",
            f"The {scenario.model} model under the policy {ensemble.label}, for "
            f"{scenario.population:,} people over {scenario.horizon:g} {scenario.time_unit}s."
            f"{parts.describe_start(scenario)}",
            self._arm_notes() + [WELL_MIXED] * (scenario.mixing != "mixed"),
            [
                Table("summary", "Outcomes", data, shown),
                Chart("curves", "The path", partial(charts.curves, ensembles)),
                *(Table(safe_name(title), title, table) for title, table in self._analyses.items()),
                *parts.channel_parts(ensembles),
                parts.solver_table(self.ensembles, in_terminal=True),
                *parts.model_parts(scenario),
            ],
        )
