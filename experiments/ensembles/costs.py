"""What a policy costs in consumption, in all and for each death that it averts."""

from __future__ import annotations

import numpy as np
import pandas as pd

from experiments.ensembles.differences import half_interval
from experiments.ensembles.ensemble import Ensemble
from meanfield.core.columns import part_of
from meanfield.model.specification import disease_of
from meanfield.model.strata import strata_of
from meanfield.scenarios.households import HouseholdScenario

EVERYONE = "(all)"


def policy_costs(baseline: Ensemble, other: Ensemble) -> pd.DataFrame:
    """Return the costs of `other` against `baseline`, for everyone and then for each group.

    The values are means over pairs of runs. `lost_consumption` is in years of the group's normal
    consumption, and `money` is for the whole population. `cost_per_death` is NaN unless the runs
    show clearly that deaths are averted, because a ratio to a number near 0 means nothing.
    """
    scenario = baseline.solution.scenario
    assert isinstance(scenario, HouseholdScenario)
    households, dead = scenario.environment.households, disease_of(scenario).dead
    normal = households.shares * households.incomes
    groups = {"": 1.0} | dict(zip(strata_of(scenario).names, normal.tolist(), strict=False))
    yearly = 52 * households.mean_income * scenario.population

    def fall_in(name: str, group: str) -> np.ndarray:
        return baseline.column(part_of(name, group)) - other.column(part_of(name, group))

    rows = {}
    for group, part in groups.items():
        years = fall_in("consumption", group)[:, :-1].sum(axis=1) * households.weeks / 52
        averted = scenario.population * sum(
            (fall_in(name, group)[:, -1] for name in dead), 0 * years
        )
        lowest = averted.mean() - half_interval(pd.DataFrame(averted)).iloc[0]
        if baseline.draw_of:
            lowest = min(lowest, np.quantile(averted, 0.025))
        money = yearly * years.mean()
        rows[group or EVERYONE] = {
            "lost_consumption": years.mean() / part,
            "money": money,
            "deaths_averted": averted.mean(),
            "cost_per_death": money / averted.mean() if lowest > 0 else np.nan,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("group")
