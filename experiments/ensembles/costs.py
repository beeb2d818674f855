"""What a policy costs in consumption, in all and for each death that it averts."""

from __future__ import annotations

import numpy as np
import pandas as pd

from experiments.ensembles.differences import half_interval
from experiments.ensembles.ensemble import Ensemble
from meanfield.core.columns import columns_of, part_of
from meanfield.core.quantities import Floats
from meanfield.model.specification import disease_of
from meanfield.model.strata import strata_of
from meanfield.outcomes.periods import first_rows
from meanfield.scenarios.base import outcomes_of
from meanfield.scenarios.households import HouseholdScenario

EVERYONE = "(all)"
MIDDLE_95 = {"low": 0.025, "high": 0.975}


def policy_costs(baseline: Ensemble, other: Ensemble) -> pd.DataFrame:
    """Return the costs of `other` against `baseline`, for everyone, each place and each group.

    The values are means over pairs of runs, or else deterministic. `lost_consumption` is in years
    of the group's normal consumption, and `money` is for the whole population. Only households
    have money, and consumption by group. `cost_per_death` is NaN unless deaths are clearly averted,
    because a ratio to a number near 0 means nothing. With parameter uncertainty, each column has
    two more, which end in `_low` and `_high` and hold the middle 95% of the draws.
    """
    scenario = baseline.solution.scenario
    if not isinstance(scenario, HouseholdScenario):
        years = _years_lost(other) - _years_lost(baseline)
        rows = {EVERYONE: _costs(baseline, other, "", years, np.nan)}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("group")
    households, rows = scenario.environment.households, {}
    strata = strata_of(scenario)
    normal = households.shares * households.incomes
    names = *strata.place_names, *strata.group_names
    groups = {"": 1.0} | {name: float(normal[strata.parts[name]].sum()) for name in names}
    yearly = 52 * households.mean_income * scenario.population
    for group, part in groups.items():
        fall = _fall_in(part_of("consumption", group), baseline, other)[:, :-1]
        years = fall.sum(axis=1) * households.weeks / 52 / part
        rows[group or EVERYONE] = _costs(baseline, other, group, years, yearly * part)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("group")


def _costs(
    baseline: Ensemble, other: Ensemble, group: str, years: Floats, yearly: float
) -> dict[str, float]:
    """Return one group's row. `yearly` is its normal consumption of a year, in money."""
    scenario = baseline.solution.scenario
    dead = (_fall_in(part_of(x, group), baseline, other)[:, -1] for x in disease_of(scenario).dead)
    averted = scenario.population * sum(dead, 0 * years)
    lowest = averted.mean()
    if baseline.runs:
        lowest -= half_interval(pd.DataFrame(averted)).iloc[0]
    if baseline.draw_of:
        lowest = min(lowest, np.quantile(averted, MIDDLE_95["low"]))
    money, is_clear = yearly * years, lowest > 0
    samples = {"lost_consumption": years, "money": money, "deaths_averted": averted}
    row = {name: values.mean() for name, values in samples.items()}
    row["cost_per_death"] = money.mean() / averted.mean() if is_clear else np.nan
    if baseline.draw_of:
        # The few draws that avert no deaths belong at the costly end.
        ratios = np.divide(money, averted, out=np.full_like(money, np.inf), where=averted > 0)
        for name, values in (samples | {"cost_per_death": ratios}).items():
            for end, level in MIDDLE_95.items():
                is_ratio = name == "cost_per_death"
                found = np.quantile(values, level, method="nearest" if is_ratio else "linear")
                row[f"{name}_{end}"] = found if np.isfinite(row[name]) else np.nan
    return row


def _fall_in(column: str, baseline: Ensemble, other: Ensemble) -> Floats:
    """Return how much lower a column is under `other`, by run and time, over the counted rows."""
    before, after = (
        (each.column if each.runs else columns_of(each.solution.path))(column)
        for each in (baseline, other)
    )
    return (before - after)[:, : baseline.solution.counted_rows]


def _years_lost(ensemble: Ensemble) -> Floats:
    outcomes, rows = outcomes_of(ensemble.solution.scenario), len(ensemble.solution.counted_path)
    return np.array([outcomes.consumption_lost(first_rows(x, rows)) for x in ensemble.each_path()])
