"""Paired differences between two ensembles that share their seeds."""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy

from experiments.ensembles.ensemble import Ensemble
from meanfield.core.errors import InputError
from meanfield.model.strata import Division
from meanfield.scenarios.base import Solution, outcomes_of

CONSUMPTION_EQUIVALENT = "consumption_equivalent"


def half_interval(samples: pd.DataFrame) -> pd.Series:
    """Return half the width of Student's 95% confidence interval for each column's mean."""
    return scipy.special.stdtrit(len(samples) - 1, 0.975) * samples.sem()


def run_by_run(baseline: Ensemble, other: Ensemble) -> tuple[pd.DataFrame, pd.Series]:
    """Return `other` minus `baseline` in each run, and in the deterministic model."""
    keys = list(baseline.solution.summary)
    runs = _with_equivalent(other.summaries[keys] - baseline.summaries[keys], baseline.solution)
    return runs, _between(baseline.solution, other.solution)


def _between(baseline: Solution, other: Solution) -> pd.Series:
    return _with_equivalent(pd.Series(other.summary) - pd.Series(baseline.summary), baseline)


def _with_equivalent(
    differences: pd.DataFrame | pd.Series, baseline: Solution
) -> pd.DataFrame | pd.Series:
    if "welfare" in differences:
        gain = outcomes_of(baseline.scenario).consumption_equivalent(
            differences["welfare"], baseline.path
        )
        differences[CONSUMPTION_EQUIVALENT] = gain
    return differences


def paired_differences(baseline: Ensemble, other: Ensemble) -> pd.DataFrame:
    """Return `other` minus `baseline` for each outcome.

    `low` and `high` bound the mean at 95% confidence, so they measure only its Monte Carlo error.
    `effect_low` and `effect_high` hold the middle 95% of the paired differences. `relative` is the
    mean as a fraction of the baseline's, with its interval by the delta method. `people` scales
    shares to the population.
    `same_sign` is the share of pairs that rank the two policies as the deterministic model does.
    With fixed venues, `limit` is the difference between the limits for infinitely many agents.
    """
    if not baseline.runs:
        table = {"meanfield": _between(baseline.solution, other.solution)}
        return pd.DataFrame(table | _between_limits(baseline, other)).rename_axis("quantity")
    runs, deterministic = run_by_run(baseline, other)
    scenario = baseline.solution.scenario
    units = pd.Series(
        {key: each.unit for key, each in outcomes_of(scenario).summary_quantities().items()}
    )
    mean, margin = runs.mean(), half_interval(runs)

    # A ratio means something only for amounts: not for dates, welfare or rates of change.
    amounts = baseline.summaries[units.index[units.isin(["share", "people"])]]
    level = amounts.mean().replace(0, np.nan)
    relative = mean / level
    relative_margin = half_interval(runs - relative * amounts) / level
    people = units.map({"share": scenario.population, "people": 1})
    table = {
        "meanfield": deterministic,
        "mean": mean,
        "sd": runs.std(),
        "low": mean - margin,
        "high": mean + margin,
        "people": mean * people,
        "people_low": (mean - margin) * people,
        "people_high": (mean + margin) * people,
        "relative": relative,
        "relative_low": relative - relative_margin,
        "relative_high": relative + relative_margin,
        "same_sign": (runs * deterministic > 0).mean().where(deterministic != 0),
        **_middle_95(runs),
    }
    table |= _between_limits(baseline, other)
    return pd.DataFrame(table).loc[deterministic.index].rename_axis("quantity")


def _middle_95(differences: pd.DataFrame) -> dict[str, pd.Series]:
    return {"effect_low": differences.quantile(0.025), "effect_high": differences.quantile(0.975)}


def _between_limits(baseline: Ensemble, other: Ensemble) -> dict[str, pd.Series]:
    if baseline.own_limit and other.own_limit:
        return {"limit": _between(baseline.own_limit, other.own_limit)}
    return {}


def group_differences(baseline: Ensemble, other: Ensemble, by: Division = "group") -> pd.DataFrame:
    """Return `other` minus `baseline` for each group, or each place, and each outcome.

    The columns mean what they do in `paired_differences`.
    """
    base = baseline.solution
    by_group = other.solution.summaries_by(by) - base.summaries_by(by)
    if by_group.empty:
        raise InputError(f"{base.scenario.name} has no {by}s. Give it `{by}s`.")
    runs = other.summaries_by(by) - baseline.summaries_by(by) if baseline.runs else by_group.copy()
    if "welfare" in by_group:
        for table in (runs, by_group):
            gains = table["welfare"].to_numpy().reshape(-1, len(by_group))
            table[CONSUMPTION_EQUIVALENT] = (
                outcomes_of(base.scenario).group_equivalents(gains, base.path, by).ravel()
            )
    tables = {}
    for group, deterministic in by_group.iterrows():
        if not baseline.runs:
            tables[group] = deterministic.to_frame("meanfield")
            continue
        own = runs.xs(group, level=by)
        mean, margin = own.mean(), half_interval(own)
        table = {
            "meanfield": deterministic,
            "mean": mean,
            "sd": own.std(),
            "low": mean - margin,
            "high": mean + margin,
            **_middle_95(own),
        }
        tables[group] = pd.DataFrame(table)
    return pd.concat(tables, names=[by, "quantity"])
