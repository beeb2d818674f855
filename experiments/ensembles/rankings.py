"""Rank policies by their wins and regrets."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy

from experiments.ensembles.differences import half_interval
from experiments.ensembles.ensemble import Ensemble
from meanfield.core.errors import InputError
from meanfield.core.quantities import Floats
from meanfield.scenarios.base import Scenario, Solution, outcomes_of

WELFARE = "welfare"
RANKED = (WELFARE, "objective", "deaths", "turned_away", "ever_infected", "peak_infected")
"""The outcomes that can be ranked. More welfare is better, and less of each of the others."""
TIE_TOLERANCE = 1e-12


def ranked_keys(scenario: Scenario) -> list[str]:
    return [key for key in RANKED if key in outcomes_of(scenario).summary_quantities()]


def harm_of(solutions: Sequence[Solution]) -> str:
    """Return the outcome with which a report leads: the gravest one that any solution has."""
    grave = (key for key in ("deaths", "turned_away") if all(key in x.summary for x in solutions))
    return next((key for key in grave if any(x.summary[key] for x in solutions)), "ever_infected")


def criterion_of(solutions: Sequence[Solution]) -> str:
    """Return the outcome by which one policy is called better than another.

    That is the model's own measure if it has one, and if outcomes are counted to the horizon.
    """
    own = [key for key in (WELFARE, "objective") if key in solutions[0].summary]
    return own[0] if own and solutions[0].counted_rows is None else harm_of(solutions)


def best_first(ensembles: Sequence[Ensemble], criterion: str) -> list[Ensemble]:
    sign = -1 if criterion == WELFARE else 1
    return sorted(ensembles, key=lambda each: sign * each.mean_of(criterion))


def share_interval(hits: Floats | float, total: int) -> tuple[Floats, Floats]:
    """Return the 95% Clopper-Pearson interval for a share of `hits` in `total` trials."""
    low = scipy.special.betaincinv(hits, total - hits + 1, 0.025)
    high = scipy.special.betaincinv(hits + 1, total - hits, 0.975)
    return np.where(hits > 0, low, 0.0), np.where(hits < total, high, 1.0)


def ranking(ensembles: Sequence[Ensemble]) -> pd.DataFrame:
    """Return each policy's share of wins and its regret, for each ranked outcome.

    Tied policies share a win. Regret in welfare is a share of lifetime consumption. The columns
    `curve_…` rank the well-mixed deterministic solutions of the same draws, so they hold no
    stochastic variation.
    """
    baseline, tables = ensembles[0].solution, {}
    if not ensembles[0].runs:
        raise InputError("A ranking counts wins over runs or draws. Here, read `differences`.")
    runs = {each.label: each.summaries for each in ensembles}
    solved = {each.label: each.at_draws("curve") for each in ensembles if each.has_agents}
    curves = {label: found for label, found in solved.items() if found is not None}
    for key in ranked_keys(baseline.scenario):
        wins, regrets = _wins_and_regrets(runs, key, baseline)
        low, high = share_interval(wins.sum().to_numpy(), len(wins))
        mean, margin = regrets.mean(), half_interval(regrets)
        table = {"wins": wins.mean(), "wins_low": low, "wins_high": high, "regret": mean}
        table |= {"regret_low": (mean - margin).clip(0), "regret_high": mean + margin}
        table["worst_regret"] = regrets.max()
        if len(curves) == len(runs):
            wins, regrets = _wins_and_regrets(curves, key, baseline)
            table |= {"curve_wins": wins.mean(), "curve_regret": regrets.mean()}
        tables[key] = pd.DataFrame(table)
    return pd.concat(tables, names=["quantity", "policy"])


def _wins_and_regrets(
    summaries: dict[str, pd.DataFrame], key: str, baseline: Solution
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return two tables, each with a row for each run and a column for each policy."""
    harms = pd.DataFrame({label: each[key] for label, each in summaries.items()})
    harms *= -1 if key == WELFARE else 1
    regrets = harms.sub(harms.min(axis=1), axis=0)
    best = regrets <= TIE_TOLERANCE * harms.abs()
    if key == WELFARE:
        regrets = outcomes_of(baseline.scenario).consumption_equivalent(regrets, baseline.path)
    return best.div(best.sum(axis=1), axis=0), regrets
