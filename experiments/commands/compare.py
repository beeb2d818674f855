"""`run` and `compare`: agents beside the deterministic model, under one policy or several."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import pandas as pd

from abm.engines import ENGINES, is_mesa
from abm.population.initial_state import initial_cases
from experiments.ensembles.arms import Policies, RequestedArm, requested_arms
from experiments.ensembles.costs import policy_costs
from experiments.ensembles.design import ENGINE_LIST, Arm, Design
from experiments.ensembles.differences import (
    group_differences,
    paired_differences,
    run_by_run,
)
from experiments.ensembles.engine_digest import engine_name
from experiments.ensembles.ensemble import Ensemble, nested
from experiments.ensembles.options import Options
from experiments.ensembles.rankings import ranking, spread
from experiments.ensembles.unused_settings import unused_venue_notes
from experiments.ensembles.valid_draws import with_valid_draws
from experiments.inference.sources import Source
from experiments.reporting import charts, groups, parts, sentences, uncertainty
from experiments.reporting.channels import channel_parts
from experiments.reporting.dates import dates_json
from experiments.reporting.document import Chart, Document, Table
from experiments.reporting.economy import costs_table, economy_parts
from experiments.reporting.levers import capped_steps, lever_parts, usage_parts
from experiments.reporting.numbers import percent
from experiments.reporting.own_variables import own_variable_parts
from experiments.reporting.result import Result
from experiments.running.execution import Kind, execute
from meanfield.core.errors import InputError
from meanfield.model.specification import economy_of
from meanfield.model.strata import strata_of
from meanfield.scenarios.base import Scenario
from meanfield.solving.loading import ScenarioLike
from meanfield.solving.policy_parser import PolicyLike, parse_policy
from meanfield.solving.solve import policy_label
from meanfield.theory.extinction import MINOR_OUTBREAK, extinction_chance, lifting_matters

NAMED_IN_TITLE = 4
"""A title counts the ensembles in place of naming them if there are more than this."""
UNPAIRED = (
    "Different engines share no random numbers, so their runs are independent. The intervals of "
    "the differences still hold, but they are wider than within one engine."
)
OTHER_CLASSES = "The deterministic paths ignore the model classes, so they differ only by policy."
OWN_CLASS = "The deterministic values know nothing of the model class."


def run(scenario: ScenarioLike, policy: PolicyLike = "none", **options: Any) -> Run:
    """Run an ensemble of agent simulations beside the deterministic model.

    `options` are `agents`, `runs`, `engine`, `seed`, `jobs`, `scheduler`, `out` and `progress`, and
    any parameter or setting, such as `mixing`. `uncertain` maps parameters to priors, from which
    each run draws, and `planner="informed"` lets an optimal policy know that draw.
    """
    only = {policy_label(policy): RequestedArm(policy, options.get("engine", "fast"))}
    return _execute("run", Run, scenario, lambda _: only, options)


def compare(scenario: ScenarioLike, policies: Policies | None = None, **options: Any) -> Comparison:
    """Compare each policy with the first, on common random numbers. The default policies are none
    and optimal. A mapping names the policies. One policy alone is compared with none.

    `options` are those of `run`. Here `engine` may also list or name several engines or Mesa model
    classes, and each runs under each policy. The default policy is then none alone.
    """
    if isinstance(engine := options.get("engine"), str) and "," in engine:
        options["engine"] = [name.strip() for name in engine.split(",")]
    arms_for = partial(requested_arms, policies, options.get("engine", "fast"))
    return _execute("compare", Comparison, scenario, arms_for, options)


def _execute(
    command: str,
    kind: type[Kind],
    scenario: ScenarioLike,
    arms_for: Callable[[Scenario], Mapping[str, RequestedArm]],
    options: Mapping[str, Any],
) -> Kind:
    several = command == "compare" and isinstance(options.get("engine"), list | tuple | Mapping)
    chosen, keys = Options.split({**options, "engine": "fast"} if several else options)
    source = Source.with_uncertainty(scenario, keys)
    compared = arms_for(source.scenario)
    engines = [replace(chosen, engine=each.engine).engine for each in compared.values()]
    # The slowest engine sets the default numbers of agents and of runs.
    chosen = replace(chosen, engine=max(engines, key=is_mesa))
    loaded, policies = source.scenario, {label: each.policy for label, each in compared.items()}
    notes = source.notes([*policies.values()], draws=True)
    notes += tuple(unused_venue_notes(source.settings, [loaded]))
    arms = tuple(
        Arm.with_agents(
            label,
            loaded,
            parse_policy(source.known_policy(each), loaded),
            chosen.agents_for(loaded),
        ).noting(notes)
        for label, each in policies.items()
    )
    name = ENGINE_LIST.join(map(engine_name, engines if several else engines[:1]))
    design = Design(
        command,
        arms,
        chosen.seed,
        name,
        chosen.run_count(),
        uncertainty=source.uncertainty(policies),
    )
    return execute(with_valid_draws(design), chosen, kind, engines)


class Comparison(Result):
    @cached_property
    def differences(self) -> pd.DataFrame:
        """Each later policy minus the first, indexed by policy and outcome."""
        baseline, *others = self.ensembles.values()
        tables = {other.label: paired_differences(baseline, other) for other in others}
        return pd.concat(tables, names=["policy"])

    @cached_property
    def group_differences(self) -> pd.DataFrame:
        """The differences in shares of each group, indexed by policy, group and outcome."""
        baseline, *others = self.ensembles.values()
        tables = {other.label: group_differences(baseline, other) for other in others}
        return pd.concat(tables, names=["policy"])

    @cached_property
    def costs(self) -> pd.DataFrame:
        """Each later policy's lost consumption and cost per death averted, by policy and group."""
        baseline, *others = self.ensembles.values()
        if not economy_of(baseline.solution.scenario).has_households:
            raise InputError("`costs` needs households with an income. Declare an economy.")
        tables = {other.label: policy_costs(baseline, other) for other in others}
        return pd.concat(tables, names=["policy"])

    @property
    def _has_costs(self) -> bool:
        return economy_of(self.design.arms[0].scenario).has_households

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """How often each policy is the best in a run, and its regret, for each outcome."""
        return ranking([*self.ensembles.values()])

    @cached_property
    def spread(self) -> pd.DataFrame:
        """The spread of each outcome and difference, split into parameter uncertainty and
        stochastic variation."""
        return spread([*self.ensembles.values()])

    @property
    def _has_repeated_draws(self) -> bool:
        """Whether each draw of the parameters has a second run, which `spread` needs."""
        return all(each.at_draws("twin") is not None for each in self.ensembles.values())

    def _uncertainty_json(self) -> dict[str, Any]:
        if not self.design.uncertainty:
            return {}
        found = uncertainty.to_json(self.design)
        if self._has_repeated_draws:
            found["spread"] = nested(self.spread)
        if len(self.ensembles) > 1:
            found["ranking"] = nested(self.ranking)
        return found

    def _uncertainty_parts(self) -> list[Table | Chart]:
        if not self.design.uncertainty:
            return []
        ensembles = [*self.ensembles.values()]
        scenario = ensembles[0].solution.scenario
        tables = []
        if len(ensembles) > 1:
            tables.append(uncertainty.ranking_table(self.ranking, scenario))
        if self._has_repeated_draws:
            tables.append(uncertainty.spread_table(self.spread, scenario))
        return [*tables, *uncertainty.draw_parts(self.design, ensembles)]

    @property
    def _has_groups(self) -> bool:
        return bool(strata_of(self.design.arms[0].scenario).names)

    def _json(self) -> dict[str, Any]:
        found: dict[str, Any] = {
            "policies": {label: _ensemble_json(each) for label, each in self.ensembles.items()},
            "baseline": next(iter(self.ensembles)),
            "differences": nested(self.differences),
        }
        if self._has_groups:
            found["group_differences"] = nested(self.group_differences)
        if self._has_costs:
            found["costs"] = nested(self.costs)
        return found | self._uncertainty_json()

    def _document(self) -> Document:
        first, *others = ensembles = list(self.ensembles.values())
        scenario = first.solution.scenario
        outcomes = {each.label: (each.summaries, each.solution.summary) for each in ensembles}
        runs = sentences.describe_runs(self.design, f"{first.agents:,}")
        if others:
            runs += ", for each"
        policies = " and ".join(f"with {self._display_name(each, True)}" for each in self.ensembles)
        if len(ensembles) > NAMED_IN_TITLE:
            policies = f"in {len(ensembles)} ensembles"
        return Document(
            f"{scenario.name}: agents and the deterministic model {policies}",
            f"The {scenario.model} model. {runs}."
            f"{sentences.describe_people(scenario)} "
            f"{uncertainty.describe(self.design) or _describe_first_cases(ensembles)}"
            f"{sentences.describe_start(scenario)}",
            self._arm_notes() + self._caveats(),
            [
                Chart(
                    "curves",
                    "Agents over the deterministic paths",
                    partial(charts.curves, ensembles),
                    "Lines are the mean of all runs, and bands hold the middle 95% of them. "
                    "Compartments are shares of the initial population.",
                ),
                *lever_parts(ensembles),
                *own_variable_parts(ensembles),
                *self._outcome_tables(),
                *usage_parts(ensembles),
                *self._difference_parts(),
                *self._uncertainty_parts(),
                *groups.outcome_parts(ensembles),
                Chart(
                    "outcomes",
                    "How the runs ended",
                    partial(self._histograms, outcomes, parts.headline(scenario)),
                ),
                Chart(
                    "runs",
                    "Single runs",
                    partial(charts.single_runs, ensembles),
                    "The share infectious in up to 60 runs. Those that died out are grey.",
                ),
                *channel_parts(ensembles),
                *economy_parts(self.ensembles),
                parts.solver_table(self.ensembles),
                *parts.model_parts(scenario),
            ],
        )

    @property
    def _histograms(self) -> Callable[..., None]:
        first = next(iter(self.ensembles.values()))
        return partial(charts.histograms, line_name=charts.deterministic_label(first))

    def _display_name(self, label: str, with_article: bool = False) -> str:
        if self.design.compares_engines:
            return f"“{label}”"
        return ("the " if with_article and label != "none" else "") + sentences.policy_name(label)

    def _outcome_tables(self) -> list[Table]:
        tables = []
        for number, each in enumerate(self.ensembles.values(), start=1):
            name = sentences.capitalised(self._display_name(each.label))
            title = f"{name}: all {each.runs} runs, of which {each.extinct_runs} died out"
            if each.runs == 1:
                title = f"{name}: one run" + (", which died out" if each.extinct_runs else "")
            tables.append(parts.outcomes_table(f"policy-{number}", title, each))
            if 0 < each.extinct_runs < each.runs:
                title = f"{name}: the {each.runs - each.extinct_runs} that did not die out"
                tables.append(parts.outcomes_table(f"policy-{number}-outbreaks", title, each, True))
        if not self.design.has_own_classes:
            return tables
        return [replace(each, caption=f"{each.caption} {OWN_CLASS}") for each in tables]

    def _difference_parts(self) -> list[Table | Chart]:
        baseline, *others = self.ensembles.values()
        if not others:
            return []
        scenario = baseline.solution.scenario
        is_uncertain = bool(self.design.uncertainty)
        found: list[Table | Chart] = []
        names = {
            e.label: f"{self._display_name(e.label)} minus {self._display_name(baseline.label)}"
            for e in others
        }
        for number, other in enumerate(others, start=2):
            title = f"Paired differences: {names[other.label]}"
            data = self.differences.loc[other.label]
            name = f"differences-{number}"
            found.append(parts.differences_table(name, title, data, scenario, is_uncertain))
        if self._has_costs:
            found.append(
                costs_table(self.costs, scenario, self._display_name(baseline.label, True))
            )
        samples = {each.label: run_by_run(baseline, each) for each in others}
        shown = parts.compared_quantities(scenario)
        draw = partial(self._histograms, samples, shown, 1, names, counted="Pairs of runs")
        found.append(Chart("differences", "Differences, pair by pair", draw))
        if self._has_groups:
            found += groups.difference_parts(self.group_differences, names, scenario, is_uncertain)
        return found

    def _warnings(self) -> list[str]:
        first, notes = next(iter(self.ensembles.values())), super()._warnings()
        notes += uncertainty.draw_warnings(self.ensembles.values())
        if obstacle := first.limit_obstacle:
            notes.append(
                "The deterministic model is well mixed, so these agents need not reach it. "
                f"{obstacle}"
            )
        elif limit := first.own_limit:
            notes += [each for each in limit.warnings if each not in first.solution.warnings]
        return notes + [
            self._about([each.label]) + _extinction_note(each, self.design.engine in ENGINES)
            for each in self.ensembles.values()
            if each.extinct_runs
        ]

    def _caveats(self) -> list[str]:
        first = next(iter(self.ensembles.values()))
        scenario = first.solution.scenario
        notes = []
        if self.design.compares_engines and self.design.has_own_classes:
            notes.append(OTHER_CLASSES)
        if len({"mesa" if is_mesa(name) else name for name in self.design.engines}) > 1:
            notes.append(UNPAIRED)
        if first.agents != scenario.population:
            notes.append(
                f"Counts of people are scaled to the population of {scenario.population:,}; the "
                f"scatter is that of {first.agents:,} agents."
            )
        if economy_of(scenario).has_random_discoveries:
            notes.append(
                "On the deterministic path, nothing is discovered. An early discovery ends "
                "a run, which then counts as having died out. Whatever `lift` is, containment "
                "ends once nobody can be infected or die."
            )
        if self.design.uncertainty and any(
            map(_has_draws_without_outbreak, self.ensembles.values())
        ):
            notes.append(
                "Some draws of the parameters give almost no epidemic. Their runs do not count as "
                "having died out, because each run is compared with the deterministic model of its "
                "own draw."
            )
        return [*notes, *filter(None, map(_peak_note, self.ensembles.values()))]


class Run(Comparison):
    @property
    def ensemble(self) -> Ensemble:
        return next(iter(self.ensembles.values()))

    def _json(self) -> dict[str, Any]:
        return _ensemble_json(self.ensemble) | self._uncertainty_json()


def _ensemble_json(ensemble: Ensemble) -> dict[str, Any]:
    limit = {"limit": own.summary} if (own := ensemble.own_limit) else {}
    capped = {"capped": capped_steps(ensemble)} if ensemble.solution.scenario.discrete_time else {}
    return ensemble.to_json() | dates_json(ensemble) | limit | capped


def _describe_first_cases(ensembles: Sequence[Ensemble]) -> str:
    scenario = ensembles[0].solution.scenario
    if any(each.handover for each in ensembles):
        return f"At the start, {percent(scenario.initial_share)} are infected."
    return f"Each run starts with {initial_cases(scenario, ensembles[0].agents):,} infected."


def _has_draws_without_outbreak(ensemble: Ensemble) -> bool:
    runs = ensemble.summaries
    is_small = runs["ever_infected"] < MINOR_OUTBREAK * ensemble.solution.summary["ever_infected"]
    return bool((is_small & ~runs["extinct"].astype(bool)).any())


def _peak_note(ensemble: Ensemble) -> str:
    """Return a note if the deterministic peak lies clearly above all its recorded values. That peak
    is also sought between the recorded times, but a run's peak is not."""
    recorded = ensemble.solution.path["prevalence"].max()
    if recorded > 0.998 * ensemble.solution.summary["peak_infected"]:
        return ""
    return (
        f"{ensemble.label}: the runs' peaks are read at the recorded times, so compare them with "
        f"the deterministic model's {percent(recorded)} there, or lower `record_every`."
    )


def _extinction_note(ensemble: Ensemble, built_in_engine: bool) -> str:
    scenario = ensemble.solution.scenario
    note = f"{ensemble.extinct_runs} of {ensemble.runs} runs died out early"
    beyond_theory = (
        economy_of(scenario).has_random_discoveries or ensemble.handover or ensemble.draw_of
    )
    is_predictable = built_in_engine and scenario.mixing == "mixed" and not beyond_theory
    if is_predictable and not lifting_matters(ensemble.solution):
        cases = initial_cases(scenario, ensemble.agents)
        chance = extinction_chance(ensemble.solution, cases, ensemble.agents)
        note += f" (a branching process expects {percent(chance)})"
    return f"{note}. Means, bands and differences include them unless they say otherwise."
