"""`solve`: the deterministic model."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import pandas as pd

from experiments.ensembles.design import Arm, Design
from experiments.ensembles.ensemble import Ensemble
from experiments.ensembles.options import Options
from experiments.ensembles.unused_settings import unused_notes
from experiments.inference.sources import Source
from experiments.reporting import charts, groups, parts, sentences
from experiments.reporting.answers import solution_answer
from experiments.reporting.channels import channel_parts
from experiments.reporting.dates import dates_json, summary_dates
from experiments.reporting.document import Chart, Document, Table
from experiments.reporting.economy import economy_parts
from experiments.reporting.labels import analysis_table, quantities_of
from experiments.reporting.levers import lever_parts
from experiments.reporting.numbers import in_quantity, percent, whole_number
from experiments.reporting.periods import describe_period
from experiments.reporting.result import Result
from experiments.running.execution import execute
from experiments.storage.file_names import safe_name
from meanfield.core.errors import InputError, unknown
from meanfield.model.strata import strata_of
from meanfield.scenarios.base import Solution
from meanfield.solving.loading import ScenarioLike
from meanfield.solving.objectives import LOST_CONSUMPTION, cost_quantities, costs
from meanfield.solving.policy_parser import PolicyLike, parse_policy
from meanfield.solving.solve import policy_label
from meanfield.theory.limits import LIMITS, VENUE_EQUATIONS

FOR_AGENTS = ("agents", "runs", "engine", "seed", "jobs", "scheduler")
WELL_MIXED = (
    "This is the well-mixed model. For that of fixed venues, add `--limit {0}`, or in Python "
    '`limit="{0}"`.'
)
ONLY_AGENTS = "This is the well-mixed model. For the effect of fixed venues, use `run`."


def solve(scenario: ScenarioLike, policy: PolicyLike = "none", **options: Any) -> Solved:
    """Solve the deterministic model, and return it with its tables and figures.

    `options` are `out`, `until`, any parameter or setting, and `limit`. With `limit="households"`
    or `"structured"`, the equations are the mean-field limit of that mixing.
    """
    chosen, keys = Options.split(options)
    source = Source.open(scenario, {})
    # A declared model may have a parameter of its own that is called `limit`.
    is_parameter = "limit" in source.scenario.described() and str(keys.get("limit")) not in LIMITS
    limit = "mixed" if is_parameter else (keys.pop("limit", None) or "mixed")
    if limit not in LIMITS:
        raise unknown("limit", limit, LIMITS)
    if limit != "mixed" and keys.setdefault("mixing", limit) != limit:
        raise InputError(f"The mixing is {keys['mixing']}, and the limit {limit}. Give one.")
    source = source.with_settings(keys, options=["until"])
    loaded = source.scenario
    arm = Arm(policy_label(policy), loaded, parse_policy(source.known_policy(policy), loaded))
    arm = arm.noting((*source.notes([policy]), *unused_notes(source.settings, loaded, limit)))
    settings = {"limit": limit} if limit != "mixed" else {}
    settings |= source.report_settings([loaded])
    result = execute(Design("solve", (arm,), settings=settings), chosen, Solved)
    if limit != "mixed" and (obstacle := result[arm.label].limit_obstacle):
        raise InputError(obstacle)
    if unused := [name for name in FOR_AGENTS if options.get(name) is not None]:
        result.messages.append(
            f"`solve` runs no agents, so it ignores {', '.join(unused)}. For agents, use `run`."
        )
    return result


class Solved(Result):
    @property
    def solution(self) -> Solution:
        return self._solved[0].solution

    @cached_property
    def _solved(self) -> list[Ensemble]:
        """The model that was asked for, followed by the well-mixed one if that differs."""
        (solved,) = self.ensembles.values()
        if "limit" not in self.design.settings:
            return [solved]
        if not solved.limit:
            raise InputError(solved.limit_obstacle)
        mixed = Ensemble(
            f"{sentences.legend_name(solved.label)}, well mixed", solved.solution, 0, 0
        )
        return [Ensemble(solved.label, solved.limit, 0, 0), mixed]

    def _growth_notes(self) -> list[str]:
        mixing = self.solution.scenario.mixing
        if "limit" in self.design.settings:
            return super()._growth_notes()
        if mixing == "mixed":
            return []
        obstacle = VENUE_EQUATIONS.obstacle(self.solution.scenario, self.solution.policy)
        return [ONLY_AGENTS if obstacle else WELL_MIXED.format(mixing)]

    def _warnings(self) -> list[str]:
        if "limit" in self.design.settings:
            return super()._warnings()
        return super()._warnings() + self._growth_notes()

    def _subject(self) -> str:
        limit = self.design.settings.get("limit")
        return super()._subject() + (f", by the {LIMITS[limit]}" if limit else "")

    def _warned(self) -> Mapping[str, Ensemble]:
        return {self._solved[0].label: self._solved[0]}

    @cached_property
    def _analyses(self) -> dict[str, pd.DataFrame]:
        """The scenario's further tables, by title. Only the well-mixed model has them."""
        return (
            {}
            if len(self._solved) > 1
            else self.solution.scenario.analyses(self._solved[0].whole.solution)
        )

    @property
    def _lost_consumption(self) -> dict[str, float]:
        """The years of normal consumption that are lost, if the model has any."""
        found = costs(self.solution.scenario, self.solution.counted_path)
        return {name: value for name, value in found.items() if name == LOST_CONSUMPTION}

    def _json(self) -> dict[str, Any]:
        fields = ("summary", "status", "residual", "details", "warnings")
        analyses = {
            safe_name(title): table.to_dict("index") for title, table in self._analyses.items()
        }
        found = {name: getattr(self.solution, name) for name in fields}
        found["summary"] = self.solution.summary | self._lost_consumption
        for by in strata_of(self.solution.scenario).divisions:
            found[f"{by}s"] = self.solution.summaries_by(by).to_dict("index")
        return found | {"analyses": analyses} | dates_json(self._solved[0])

    @property
    def _equations(self) -> str:
        return LIMITS.get(self.design.settings.get("limit", ""), "deterministic model")

    def _answer(self) -> str:
        return solution_answer(self.solution, self._solved[0].label, self._equations)

    def _document(self) -> Document:
        ensemble, ensembles = self._solved[0], self._solved
        scenario, summary = self.solution.scenario, self.solution.summary | self._lost_consumption
        quantities = quantities_of(scenario)
        if LOST_CONSUMPTION in summary:
            quantities[LOST_CONSUMPTION] = cost_quantities(scenario)[LOST_CONSUMPTION]
        rows = [
            (
                each.label,
                in_quantity(summary[key], each),
                whole_number(summary[key] * scenario.population) if each.unit == "share" else "",
            )
            for key, each in quantities.items()
        ]
        keys = list(quantities)
        if "deaths" in keys and strata_of(scenario).names:
            place, ratio = keys.index("deaths") + 1, summary["deaths"] / summary["ever_infected"]
            keys.insert(place, "")
            rows.insert(place, (parts.PER_INFECTION, percent(ratio), ""))
        shown = pd.DataFrame(rows, keys, ["", "Value", "People"])
        if scenario.start_date:
            dates = summary_dates(scenario, self.solution.summary)
            shown["Date"] = [dates.get(key) or "" for key in shown.index]
        data = pd.Series(summary, name="value").rename_axis("quantity").to_frame()
        return Document(
            f"{scenario.name}: the {self._equations}",
            f"The {scenario.model} model {sentences.with_policy(ensemble.label)}, for "
            f"{scenario.population:,} people over {scenario.horizon:g} {scenario.time_unit}s."
            f"{sentences.describe_start(scenario)}",
            self._arm_notes(),
            [
                Table(
                    "summary",
                    "Outcomes",
                    data,
                    shown,
                    (
                        describe_period(self.solution) + sentences.describe_prospects(scenario)
                    ).strip(),
                ),
                Chart("curves", "The path", partial(charts.curves, ensembles)),
                *lever_parts(ensembles[:1]),
                *groups.outcome_parts(ensembles[:1]),
                *(
                    analysis_table(safe_name(title), title, table, scenario)
                    for title, table in self._analyses.items()
                ),
                *channel_parts(ensembles),
                *economy_parts(self.ensembles, in_terminal=False),
                parts.solver_table(self._warned(), in_terminal=True),
                *parts.model_parts(scenario),
            ],
        )
