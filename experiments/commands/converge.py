"""`converge`: the error of the agents against their number, and a verdict."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Any

import pandas as pd

from experiments.convergence import scatter
from experiments.convergence.verdict import Verdict, judge
from experiments.design import Arm, Design, engine_name
from experiments.ensemble import Ensemble
from experiments.options import Options, whole_number
from experiments.reporting import parts
from experiments.reporting.document import Chart, Document, Table
from experiments.reporting.numbers import percent
from experiments.result import Result
from experiments.running.execution import execute
from meanfield.errors import InputError, unknown
from meanfield.loading import ScenarioLike, load_scenario
from meanfield.policies import NO_CONTAINMENT
from meanfield.scenario import Scenario
from meanfield.solution import Solution
from meanfield.solving import Optimal, PolicyLike, parse_policy, policy_label
from meanfield.theory.households import household_limit
from meanfield.theory.noise import noise_obstacle

LIMITS = {"mixed": "well-mixed equations", "households": "household equations"}
FEW_CASES = (1, 3)
FEW_CASES_AMONG = 10_000


def converge(
    scenario: ScenarioLike,
    policy: PolicyLike = "none",
    *,
    sizes: Sequence[int] | None = None,
    limit: str | None = None,
    accuracy: float = 0.05,
    **options: Any,
) -> Convergence:
    """Run each of `sizes` at one initial share, and judge whether the agents reach their limit.

    `limit` is "mixed" or "households"; by default it follows the mixing. `accuracy` is the relative
    error that the advice aims for. `options` are those of `run`; `agents` is the largest size.
    """
    chosen, keys = Options.split(options)
    given = load_scenario(scenario, **keys).agents_reference()
    limit = limit or ("households" if given.mixing == "households" else "mixed")
    if limit not in LIMITS:
        raise unknown("limit", limit, LIMITS)
    if not 1e-6 <= accuracy < 1:
        raise InputError(f"accuracy = {accuracy:g} is not valid. Give a fraction, such as 0.05.")
    sizes, parsed = _sizes(sizes, chosen), parse_policy(policy, given)
    if limit == "households":
        household_limit(given.solve(NO_CONTAINMENT))  # any refusal comes before the runs
    study = _at_fixed_share(given, sizes[0])
    arms = [Arm.with_agents(f"{size:,} agents", study, parsed, size) for size in sizes]

    among = min(FEW_CASES_AMONG, sizes[-1] if chosen.engine == "fast" else sizes[0])
    same_policy = Optimal(arms[-1].scenario) if parsed == Optimal() else parsed
    for cases in FEW_CASES:
        few = given.replace(initial_share=cases / among)
        arms.append(
            Arm.with_agents(f"{cases} of {among:,} infected at first", few, same_policy, among)
        )
    arms.append(Arm("as given", given, parsed))
    settings = {
        "sizes": sizes,
        "limit": limit,
        "accuracy": accuracy,
        "policy": policy_label(policy),
    }
    engine, runs = engine_name(chosen.engine), chosen.run_count(fewest=2)
    return execute(
        Design("converge", tuple(arms), chosen.seed, engine, runs, settings), chosen, Convergence
    )


def _sizes(sizes: Sequence[int] | None, options: Options) -> list[int]:
    if sizes is None:
        largest, factor, count = (10**6, 10, 4) if options.engine == "fast" else (4000, 4, 3)
        ladder = ((options.agents or largest) // factor**step for step in range(count))
        sizes = [size for size in ladder if size >= 100]
    elif options.agents:
        raise InputError("Give either the sizes or the number of agents, not both.")
    distinct = sorted({whole_number("size", size, 10, 10**10) for size in sizes})
    if len(distinct) < 2:
        raise InputError(
            "A slope needs at least two sizes. For example: --sizes 1000,10000,100000."
        )
    return distinct


def _at_fixed_share(scenario: Scenario, smallest: int) -> Scenario:
    """With a fixed head count instead, the peak's timing would stay random at any size."""
    cases = min(scenario.min_initial_cases, smallest // 2)
    return scenario.replace(initial_share=cases / smallest) if cases else scenario


class Convergence(Result):
    @cached_property
    def verdict(self) -> Verdict:
        return self._judge(self._limits[: len(self._by_size)])

    @property
    def converged(self) -> bool:
        return self.verdict.converged

    @property
    def _by_size(self) -> list[Ensemble]:
        return list(self.ensembles.values())[: len(self.design.settings["sizes"])]

    @cached_property
    def _limits(self) -> list[Solution]:
        solutions = [ensemble.solution for ensemble in self.ensembles.values() if ensemble.runs]
        if self.design.settings["limit"] == "mixed":
            return solutions
        distinct = {solution.scenario: solution for solution in solutions}
        limits = {scenario: household_limit(solution) for scenario, solution in distinct.items()}
        return [limits[solution.scenario] for solution in solutions]

    def _judge(self, limits: Sequence[Solution]) -> Verdict:
        return judge(
            [ensemble.agents for ensemble in self._by_size],
            [ensemble.column("prevalence") for ensemble in self._by_size],
            [limit.path["prevalence"].to_numpy() for limit in limits],
        )

    def _json(self) -> dict[str, Any]:
        tables = {
            name: self.tables[name].to_dict("index")
            for name in ("errors", "small-numbers", "advice")
        }
        return {
            **asdict(self.verdict),
            "converged": self.converged,
            "limit": self.design.settings["limit"],
            "initial_share": self._by_size[-1].solution.scenario.initial_share,
            "coverage": [row.get("coverage") for row in tables["errors"].values()],
            "small_numbers": tables["small-numbers"],
            "advice": tables["advice"],
        }

    def _document(self) -> Document:
        verdict, settings, largest = self.verdict, self.design.settings, self._by_size[-1]
        scenario, limits = largest.solution.scenario, self._limits[: len(self._by_size)]
        verdicts = {f"Against the {LIMITS[settings['limit']]}": verdict}
        if settings["limit"] != "mixed":
            plain = self._judge([ensemble.solution for ensemble in self._by_size])
            verdicts[f"Against the {LIMITS['mixed']}"] = plain
        obstacle = noise_obstacle(largest.solution)
        predicted = not obstacle and settings["limit"] == "mixed"
        notes = [f"Bands and dying out are not predicted, because {obstacle}."] if obstacle else []
        if scenario.mixing == "structured":
            notes.append(
                "Structured agents have no limit in closed form. `sweep` measures their gap."
            )

        low, high = verdict.slope_interval
        outcome = (
            "Converged" if verdict.converged else f"Not converged: {'; '.join(verdict.reasons)}"
        )
        runs = parts.describe_runs(
            self.design, scenario, f"{verdict.sizes[0]:,} to {verdict.sizes[-1]:,}"
        )
        scatter_chart = Chart(
            "scatter",
            "The scatter shrinks like √N",
            parts.later("convergence.charts.scatter", self._by_size),
        )
        return Document(
            f"{scenario.name}: do the agents converge to the {LIMITS[settings['limit']]}?",
            f"{outcome}. The slope is {verdict.slope:.3f} (95% interval {low:.3f} to {high:.3f}), "
            f"and the test for leftover bias gives p = {verdict.bias_p_value:.2g}. {runs}, under "
            f"the policy {settings['policy']}, with {percent(scenario.initial_share)} infected at "
            "the start.",
            notes + self._arm_notes(),
            [
                Chart(
                    "errors",
                    "The law of large numbers",
                    parts.later("convergence.charts.errors", verdicts, largest, limits[-1]),
                ),
                self._error_table(verdicts, predicted),
                Chart(
                    "curves",
                    "Prevalence at each size",
                    parts.later("convergence.charts.bands", self._by_size, limits, predicted),
                ),
                *[scatter_chart] * predicted,
                *self._small_number_parts(),
                self._advice_table(),
                *parts.model_parts(scenario),
            ],
        )

    def _error_table(self, verdicts: dict[str, Verdict], predicted: bool) -> Table:
        columns = zip(("error", "error_against_mixed"), verdicts.values(), strict=False)
        data = pd.DataFrame(
            {name: verdict.errors for name, verdict in columns},
            index=pd.Index(self.verdict.sizes, name="agents"),
        )
        data["died_out"] = [ensemble.extinct_runs for ensemble in self._by_size]
        caption = "The error is the root mean square of prevalence less its limit, over all runs."
        if predicted:
            data = data.join(pd.DataFrame(map(scatter.band_check, self._by_size), index=data.index))
            caption += (
                " Coverage is how often runs are inside the predicted 95% band in the main wave; "
                "the sd ratio is observed over predicted."
            )
        return Table("errors", "Error and scatter", data, caption=caption)

    def _small_number_parts(self) -> list[Table | Chart]:
        run = [ensemble for ensemble in self.ensembles.values() if ensemble.runs]
        chosen = [*range(len(self._by_size), len(run)), 0]
        ensembles, limits = [run[n] for n in chosen], [self._limits[n] for n in chosen]
        rows = {
            each.label: scatter.small_numbers(each, limit)
            for each, limit in zip(ensembles, limits, strict=True)
        }
        data = pd.DataFrame.from_dict(rows, orient="index").rename_axis("ensemble")
        names = [
            "Die out: branching process",
            "Die out: observed",
            "Ever infected: limit",
            "Ever infected: all runs",
            "Ever infected: major outbreaks",
            "Peak: limit",
            "Peak: mean of all runs",
            "Peak: mean of major outbreaks",
            "Peak: the same, aligned in time",
        ]
        shown = data.iloc[:, 2:].map(percent).set_axis(names, axis=1).T.reset_index(names="")
        return [
            Table("small-numbers", "Few first cases", data, shown),
            Chart(
                "averages",
                "Why the mean of the runs is not the curve",
                parts.later("convergence.charts.averages", ensembles, limits),
                "Runs that die out pull the mean down, and runs that peak at different times "
                "flatten it.",
            ),
        ]

    def _advice_table(self) -> Table:
        settings, given = self.design.settings, self["as given"].solution
        data = scatter.advice(given, self._by_size[-1], settings["sizes"], settings["accuracy"])
        source = self._by_size[-1].solution if noise_obstacle(given) else given
        labels = parts.quantities_of(given.scenario)
        headers = [
            "Agents for one run",
            *(f"Runs of {int(name[8:]):,}" for name in data.columns[1:]),
        ]
        shown = (
            data.set_axis(headers, axis=1)
            .rename(index=lambda key: labels[key].label)
            .reset_index(names="")
        )
        return Table(
            "advice",
            f"To be within {settings['accuracy']:.3g} of the limit, relatively, 95% of the time, "
            f"at an initial share of {source.scenario.initial_share:.3g}",
            data,
            shown,
            "Sizes that would start with fewer than 20 cases are not advised.",
        )
