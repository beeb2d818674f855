"""`run` and `compare`: agents beside the curves, under one policy or several."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from numbers import Real
from typing import Any

import pandas as pd

from abm.start import initial_cases
from experiments.design import Arm, Design
from experiments.differences import CONSUMPTION_EQUIVALENT, paired_differences, run_by_run
from experiments.engine_digest import engine_name
from experiments.ensemble import Ensemble
from experiments.options import Options
from experiments.reporting import charts, parts, sentences
from experiments.reporting.channels import channel_parts
from experiments.reporting.dates import dates_json
from experiments.reporting.document import Chart, Document, Table
from experiments.reporting.numbers import percent
from experiments.result import Result
from experiments.running.execution import Kind, execute
from meanfield.dates import date_readings
from meanfield.errors import InputError
from meanfield.loading import ScenarioLike, load_scenario
from meanfield.policy_forms import has_own_times
from meanfield.solving import PolicyLike, parse_policy, policy_label
from meanfield.theory.extinction import extinction_chance, lifting_matters

Policies = Sequence[PolicyLike] | Mapping[str, PolicyLike]


def run(scenario: ScenarioLike, policy: PolicyLike = "none", **options: Any) -> Run:
    """An ensemble of agent runs beside the deterministic model.

    `options` are `agents`, `runs`, `engine`, `seed`, `jobs`, `scheduler`, `out` and `progress`, and
    any scenario key, such as `mixing`.
    """
    return _execute("run", Run, scenario, {policy_label(policy): policy}, options)


def compare(
    scenario: ScenarioLike, policies: Policies = ("none", "optimal"), **options: Any
) -> Comparison:
    """Policies on paired seeds, each against the first. A mapping names them; one policy alone is
    compared with none. `options` are those of `run`."""
    if _is_one_policy(policies):
        policies = [policies]
    if not isinstance(policies, Mapping):
        labels = [policy_label(policy) for policy in policies]
        numbered = (
            f"{label} ({n + 1})" if labels.count(label) > 1 else label
            for n, label in enumerate(labels)
        )
        policies = dict(zip(numbered, policies, strict=True))
    if len(policies) == 1:
        policies = {"none": "none", **policies}
    if len(policies) < 2:
        raise InputError("A comparison needs a policy other than none. Add one, or use `run`.")
    return _execute("compare", Comparison, scenario, policies, options)


def _is_one_policy(given: Any) -> bool:
    """Dates, or a Series's times, mark a schedule: they are not the names of constant rates."""
    if isinstance(given, pd.Series):
        numeric = pd.api.types.is_numeric_dtype(given.index)
        return has_own_times(given) and (numeric or _is_one_policy(given.to_dict()))
    if isinstance(given, Mapping):
        rates = all(isinstance(rate, Real) for rate in given.values())
        return bool(given) and rates and all(date_readings(str(name)) for name in given)
    return isinstance(given, str) or not isinstance(given, Iterable)


def _execute(
    command: str,
    kind: type[Kind],
    scenario: ScenarioLike,
    policies: Mapping[str, PolicyLike],
    options: Mapping[str, Any],
) -> Kind:
    chosen, keys = Options.split(options)
    loaded = load_scenario(scenario, **keys)
    arms = tuple(
        Arm.with_agents(str(label), loaded, parse_policy(policy, loaded), chosen.agents_for(loaded))
        for label, policy in policies.items()
    )
    design = Design(command, arms, chosen.seed, engine_name(chosen.engine), chosen.run_count())
    return execute(design, chosen, kind)


class Comparison(Result):
    @cached_property
    def differences(self) -> pd.DataFrame:
        """Each later policy minus the first, indexed by policy and summary key."""
        baseline, *others = self.ensembles.values()
        tables = {other.label: paired_differences(baseline, other) for other in others}
        return pd.concat(tables, names=["policy"])

    def _json(self) -> dict[str, Any]:
        baseline, *others = self.ensembles
        return {
            "policies": {label: _ensemble_json(each) for label, each in self.ensembles.items()},
            "baseline": baseline,
            "differences": {
                label: self.differences.loc[label].to_dict("index") for label in others
            },
        }

    def _document(self) -> Document:
        first, *others = ensembles = list(self.ensembles.values())
        scenario = first.solution.scenario
        outcomes = {each.label: (each.summaries, each.solution.summary) for each in ensembles}
        runs = sentences.describe_runs(self.design, f"{first.agents:,}")
        policies = " and ".join(map(sentences.with_policy, self.ensembles))
        return Document(
            f"{scenario.name}: agents and curves {policies}",
            f"The {scenario.model} model. {runs}{', for each policy' * bool(others)}."
            f"{sentences.describe_people(scenario)} "
            f"{_describe_first_cases(ensembles)}{sentences.describe_start(scenario)}",
            self._arm_notes() + self._caveats(),
            [
                Chart(
                    "curves",
                    "Agents over the deterministic curves",
                    partial(charts.curves, ensembles),
                    "Lines are the mean of all runs, and bands hold the middle 95% of them. "
                    "Compartments are shares of the initial population.",
                ),
                *self._outcome_tables(),
                *self._difference_parts(),
                Chart(
                    "outcomes",
                    "How the runs ended",
                    partial(charts.histograms, outcomes, parts.headline(scenario)),
                ),
                Chart(
                    "runs",
                    "Single runs",
                    partial(charts.single_runs, ensembles),
                    "The share infectious in up to 60 runs. Those that died out are grey.",
                ),
                *channel_parts(ensembles),
                parts.solver_table(self.ensembles),
                *parts.model_parts(scenario),
            ],
        )

    def _outcome_tables(self) -> list[Table]:
        tables = []
        for number, each in enumerate(self.ensembles.values(), start=1):
            name = sentences.capitalised(sentences.policy_name(each.label))
            title = f"{name}: all {each.runs} runs, of which {each.extinct_runs} died out"
            tables.append(parts.outcomes_table(f"policy-{number}", title, each))
            if 0 < each.extinct_runs < each.runs:
                title = f"{name}: the {each.runs - each.extinct_runs} that did not die out"
                tables.append(parts.outcomes_table(f"policy-{number}-outbreaks", title, each, True))
        return tables

    def _difference_parts(self) -> list[Table | Chart]:
        baseline, *others = self.ensembles.values()
        if not others:
            return []
        scenario = baseline.solution.scenario
        found: list[Table | Chart] = []
        names = {e.label: sentences.difference_name(e.label, baseline.label) for e in others}
        for number, other in enumerate(others, start=2):
            title = f"Paired differences: {names[other.label]}"
            data = self.differences.loc[other.label]
            found.append(parts.differences_table(f"differences-{number}", title, data, scenario))
        keys, quantities = list(parts.headline(scenario)), parts.difference_quantities(scenario)
        if "welfare" in baseline.solution.summary:
            keys = [*(key for key in keys if key != "peak_infected"), CONSUMPTION_EQUIVALENT]
        samples = {each.label: run_by_run(baseline, each) for each in others}
        draw = partial(charts.histograms, samples, {key: quantities[key] for key in keys}, 1, names)
        return [*found, Chart("differences", "Differences, pair by pair", draw)]

    def _warnings(self) -> list[str]:
        first, notes = next(iter(self.ensembles.values())), super()._warnings()
        if obstacle := first.limit_obstacle:
            notes.append(
                f"The curves are well mixed, so these agents need not reach them. {obstacle}"
            )
        elif limit := first.own_limit:
            notes += [each for each in limit.warnings if each not in first.solution.warnings]
        return notes + [
            _extinction_note(each) for each in self.ensembles.values() if each.extinct_runs
        ]

    def _caveats(self) -> list[str]:
        first = next(iter(self.ensembles.values()))
        scenario, notes = first.solution.scenario, []
        if first.agents != scenario.population:
            notes.append(
                f"Counts of people are scaled to the population of {scenario.population:,}; the "
                f"scatter is that of {first.agents:,} agents."
            )
        if getattr(scenario, "discovery", "never") == "random":
            notes.append(
                "The curves are the path on which nothing is discovered. An early discovery ends "
                "a run, which then counts as having died out. Whatever `lift` is, containment "
                "ends once nobody can be infected or die."
            )
        return [*notes, *filter(None, map(_peak_note, self.ensembles.values()))]


class Run(Comparison):
    @property
    def ensemble(self) -> Ensemble:
        return next(iter(self.ensembles.values()))

    def _json(self) -> dict[str, Any]:
        return _ensemble_json(self.ensemble)


def _ensemble_json(ensemble: Ensemble) -> dict[str, Any]:
    limit = {"limit": own.summary} if (own := ensemble.own_limit) else {}
    return ensemble.to_json() | dates_json(ensemble) | limit


def _describe_first_cases(ensembles: Sequence[Ensemble]) -> str:
    scenario = ensembles[0].solution.scenario
    if any(each.handover for each in ensembles):
        return f"At the start, {percent(scenario.initial_share)} are infected."
    return f"Each run starts with {initial_cases(scenario, ensembles[0].agents):,} infected."


def _peak_note(ensemble: Ensemble) -> str:
    """The curve's peak is also sought between the recorded times, and a run's is not."""
    recorded = ensemble.solution.path["prevalence"].max()
    if recorded > 0.998 * ensemble.solution.summary["peak_infected"]:
        return ""
    return (
        f"{ensemble.label}: the runs' peaks are read at the recorded times, so compare them with "
        f"the curve's {percent(recorded)} there, or lower `record_every`."
    )


def _extinction_note(ensemble: Ensemble) -> str:
    scenario = ensemble.solution.scenario
    note = f"{ensemble.label}: {ensemble.extinct_runs} of {ensemble.runs} runs died out early"
    foreseen = getattr(scenario, "discovery", "never") == "never" and not ensemble.handover
    if scenario.mixing == "mixed" and foreseen and not lifting_matters(ensemble.solution):
        cases = initial_cases(scenario, ensemble.agents)
        chance = extinction_chance(ensemble.solution, cases, ensemble.agents)
        note += f" (a branching process expects {percent(chance)})"
    return f"{note}. Means, bands and differences include them unless they say otherwise."
