"""Paired differences between two ensembles that share their seeds."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from experiments.ensemble import Ensemble

CONSUMPTION_EQUIVALENT = "consumption_equivalent"


def half_interval(samples: pd.DataFrame) -> pd.Series:
    """Half the width of Student's 95% confidence interval for each column's mean."""
    return stdtrit(len(samples) - 1, 0.975) * samples.sem()


def run_by_run(baseline: Ensemble, other: Ensemble) -> tuple[pd.DataFrame, pd.Series]:
    """`other` less `baseline` in each run, and in the deterministic model."""
    curve = pd.Series(other.solution.summary) - pd.Series(baseline.solution.summary)
    runs = other.summaries[curve.index] - baseline.summaries[curve.index]
    if "welfare" in curve:
        equivalent = baseline.solution.scenario.consumption_equivalent
        runs[CONSUMPTION_EQUIVALENT] = equivalent(runs["welfare"], baseline.solution)
        curve[CONSUMPTION_EQUIVALENT] = equivalent(curve["welfare"], baseline.solution)
    return runs, curve


def paired_differences(baseline: Ensemble, other: Ensemble) -> pd.DataFrame:
    """For each summary key, `other` less `baseline`.

    `low` and `high` bound the mean at 95% confidence. `relative` is the mean as a fraction of the
    baseline's, with its interval by the delta method. `people` scales shares to the population.
    `same_sign` is the share of pairs that rank the two policies as the curves do.
    """
    runs, curve = run_by_run(baseline, other)
    scenario = baseline.solution.scenario
    units = pd.Series({key: each.unit for key, each in scenario.summary_quantities().items()})
    mean, margin = runs.mean(), half_interval(runs)

    # A ratio means something only for amounts: not for dates, welfare or rates of change.
    amounts = baseline.summaries[units.index[units.isin(["share", "people"])]]
    level = amounts.mean().replace(0, np.nan)
    relative = mean / level
    relative_margin = half_interval(runs - relative * amounts) / level
    people = units.map({"share": scenario.population, "people": 1})
    table = {
        "meanfield": curve,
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
        "same_sign": (runs * curve > 0).mean().where(curve != 0),
    }
    return pd.DataFrame(table).loc[curve.index].rename_axis("quantity")
