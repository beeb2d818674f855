"""A study's policy comparisons, repeated with agents, well mixed and in fixed venues."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial

import pandas as pd

from experiments.ensembles.design import Arm, Design
from experiments.ensembles.differences import paired_differences
from experiments.ensembles.ensemble import Ensemble
from experiments.reporting.document import Chart, Table
from experiments.reporting.numbers import in_quantity, percent, span
from experiments.reporting.parts import difference_quantities
from experiments.studies import charts
from experiments.studies.study import Cases, Contest, Study, label_of
from meanfield.core.quantities import Quantity
from meanfield.scenarios.base import MATCH_FACTOR

MIXINGS = {
    "mixed": {"mixing": "mixed", "match": "none"},
    "structured, growth matched": {"mixing": "structured", "match": "growth"},
    "structured": {"mixing": "structured", "match": "none"},
}
VENUES = {
    "mixed": "well mixed",
    "structured, growth matched": "fixed venues, growth matched",
    "structured": "fixed venues, not matched",
}
"""The label that readers see for each of `MIXINGS`."""


def contest_arms(
    study: str, contest: Contest, cases: Cases, agents: int | None, full: bool
) -> Iterator[Arm]:
    for mixing, keys in MIXINGS.items():
        for name in (contest.baseline, contest.policy):
            scenario, policy = cases[contest.scenario, name]
            fewest = scenario.population if full else round(20 / scenario.initial_share)
            size = agents or contest.agents or min(scenario.population, fewest)
            label = label_of(study, contest.scenario, name, mixing)
            yield Arm.with_agents(label, scenario.replace(**keys), policy, size)


def contest_results(
    contests: Sequence[Sequence[str]], ensembles: Mapping[str, Ensemble]
) -> pd.DataFrame:
    """Return the paired differences of each comparison, under each mixing.

    `contests` lists the study, scenario, baseline, policy and outcome of each comparison.
    """
    rows = {}
    for study, scenario, baseline, policy, outcome in contests:
        for mixing in MIXINGS:
            labels = [label_of(study, scenario, each, mixing) for each in (baseline, policy)]
            if labels[0] not in ensembles:  # folders of format 1 have no matched runs
                continue
            pair = [ensembles[label] for label in labels]
            rows[study, scenario, _comparison(policy, baseline), mixing] = {
                "outcome": outcome,
                "agents": pair[0].agents,
                "population": pair[0].solution.scenario.population,
                **paired_differences(*pair).loc[outcome],
                "extinct_runs": sum(each.extinct_runs for each in pair),
            }
    table = pd.DataFrame.from_dict(rows, orient="index")
    return table.rename_axis(["study", "scenario", "comparison", "mixing"]) if rows else table


def _comparison(policy: str, baseline: str) -> str:
    """Return a comparison's name in the stored index. Readers see plainer words."""
    return f"{policy} less {baseline}"


def matching_notes(ensembles: Iterable[Ensemble]) -> list[str]:
    factors = sorted(filter(None, (each.solution.details.get(MATCH_FACTOR) for each in ensembles)))
    extremes = dict.fromkeys(f"{factor:.4g}" for factor in factors[:1] + factors[-1:])
    note = (
        "Fixed venues lose some early growth, which alone can change a ranking of policies. To "
        f"match it, transmission is multiplied by {' to '.join(extremes)}."
    )
    return [note] if factors else []


def contest_parts(
    results: pd.DataFrame,
    studies: Mapping[str, Study],
    design: Design,
) -> list[Table | Chart]:
    scenarios = {arm.label: arm.scenario for arm in design.arms}
    tables, deaths = [], []
    for name, scenario, baseline, policy, outcome in design.settings["contests"]:
        study, key = studies[name], (name, scenario, _comparison(policy, baseline))
        rows = results[results.index.droplevel("mixing").isin([key])]
        rows = rows.assign(venues=rows.index.get_level_values("mixing").map(VENUES))
        quantity = difference_quantities(scenarios[label_of(name, scenario, policy)])[outcome]
        where = study.place(scenario)
        what = f"{study.policy_name(policy)} minus {study.policy_name(baseline)}"
        tables.append(_shown(rows, quantity, f"{where}. {quantity.label}: {what}"))
        if outcome == "deaths":
            deaths.append(rows.assign(name=f"{where}:\n{what}"))
    caption = (
        f"{design.runs} pairs of runs with seed {design.seed}. Deaths are in people, and CI is the "
        "confidence interval of the mean. The ranking holds in a pair if it orders the two "
        "policies as the well-mixed deterministic model does. Fixed venues lose transmission, so "
        "the rows that match its growth are the fair test of clustering."
    )
    shown, draw = pd.concat(tables), partial(charts.contests, pd.concat(deaths))
    return [
        Table("agents", "The policy comparisons", results, shown, caption, section="With agents"),
        Chart("agents", "Deaths, with 95% confidence intervals", draw),
    ]


def _shown(rows: pd.DataFrame, quantity: Quantity, heading: str) -> pd.DataFrame:
    values = rows.reindex(columns=["meanfield", "limit", "mean", "low", "high"]).astype(float)
    texts = values.map(partial(in_quantity, quantity=quantity))
    columns = {
        "Comparison and venues": "  " + rows["venues"],
        "Agents": rows["agents"],
        "Deterministic": texts["meanfield"].where(
            rows["venues"] == VENUES["mixed"], texts["limit"]
        ),
        "Agents' mean": texts["mean"],
        "95% CI": list(map(span, texts["low"], texts["high"])),
        "Ranking holds": rows["same_sign"].map(percent),
        "Died out": rows["extinct_runs"],
    }
    title = dict.fromkeys(columns, "") | {"Comparison and venues": heading}
    return pd.DataFrame([title, *pd.DataFrame(columns).to_dict("records")])
