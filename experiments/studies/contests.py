"""A study's policy comparisons, repeated with agents, well mixed and in lasting venues."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import pandas as pd

from experiments.design import Arm
from experiments.differences import paired_differences
from experiments.ensemble import Ensemble
from experiments.reporting.document import Chart, Table
from experiments.reporting.numbers import heads, percent, significant, span
from experiments.studies import charts
from experiments.studies.study import Cases, Contest, label_of

MIXINGS = {
    "mixed": {"mixing": "mixed", "match": "none"},
    "structured, growth matched": {"mixing": "structured", "match": "growth"},
    "structured": {"mixing": "structured", "match": "none"},
}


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
    held: Sequence[Sequence[str]], ensembles: Mapping[str, Ensemble]
) -> pd.DataFrame:
    """`held` lists each contest's study, scenario, baseline, policy and outcome."""
    rows = {}
    for study, scenario, baseline, policy, outcome in held:
        for mixing in MIXINGS:
            labels = [label_of(study, scenario, each, mixing) for each in (baseline, policy)]
            if labels[0] not in ensembles:  # folders of format 1 have no matched runs
                continue
            pair = [ensembles[label] for label in labels]
            rows[study, scenario, f"{policy} less {baseline}", mixing] = {
                "outcome": outcome,
                "agents": pair[0].agents,
                "population": pair[0].solution.scenario.population,
                **paired_differences(*pair).loc[outcome],
                "extinct_runs": sum(each.extinct_runs for each in pair),
            }
    table = pd.DataFrame.from_dict(rows, orient="index")
    return table.rename_axis(["study", "scenario", "comparison", "mixing"]) if rows else table


def contest_parts(results: pd.DataFrame, runs: int, seed: int) -> list[Table | Chart]:
    rows = []
    for (study, scenario, comparison, mixing), row in results.iterrows():
        values = row.reindex(["meanfield", "limit", "mean", "low", "high"]).astype(float)
        in_people = row["outcome"] == "deaths"
        texts = (values * row["population"]).map(heads) if in_people else values.map(significant)
        rows.append(
            {
                "Study": study,
                "Scenario": scenario,
                "Difference": f"{row['outcome']}: {comparison}",
                "Mixing": mixing,
                "Agents": row["agents"],
                "Curves": texts["meanfield"],
                "Their limit": texts["limit"],
                "Agents' mean": texts["mean"],
                "95% CI": span(texts["low"], texts["high"]),
                "Ranking holds": percent(row["same_sign"]),
                "Died out": row["extinct_runs"],
            }
        )
    caption = (
        f"{runs} pairs of runs with seed {seed}. Deaths are in people. The ranking holds in a pair "
        "if it orders the two policies as the curves do. Lasting venues lose transmission, so the "
        "rows that match its growth are the fair test of clustering."
    )
    shown, deaths = pd.DataFrame(rows), results[results["outcome"] == "deaths"]
    return [
        Table("agents", "The policy comparisons", results, shown, caption, section="With agents"),
        Chart("agents", "Deaths, with 95% confidence intervals", partial(charts.contests, deaths)),
    ]
