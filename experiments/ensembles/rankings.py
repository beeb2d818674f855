"""Rank policies by their wins and regrets, and split the variance of the runs by its source."""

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
RESAMPLES = 1000


def ranked_keys(scenario: Scenario) -> list[str]:
    return [key for key in RANKED if key in outcomes_of(scenario).summary_quantities()]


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
    runs = {each.label: each.summaries for each in ensembles}
    curves = {e.label: found for e in ensembles if (found := e.at_draws("curve")) is not None}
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


def spread(ensembles: Sequence[Ensemble]) -> pd.DataFrame:
    """Split the variance of each outcome into parameter uncertainty and stochastic variation.

    Each draw is run twice. The difference between these twin runs is stochastic variation alone.
    """
    if any(each.at_draws("twin") is None for each in ensembles):
        raise InputError("These runs have no parameter uncertainty. Give `uncertain`.")
    keys = [*ensembles[0].solution.summary]
    pairs = {
        e.label: np.array([e.summaries[keys], pd.DataFrame(e.at_draws("twin"))[keys]], dtype=float)
        for e in ensembles
    }
    first, *others = pairs
    pairs |= {f"{label} minus {first}": pairs[label] - pairs[first] for label in others}
    tables = {label: _split(values).set_axis(keys) for label, values in pairs.items()}
    return pd.concat(tables, names=["policy", "quantity"])


def _split(pairs: Floats) -> pd.DataFrame:
    """Split the variance of values by twin, run and outcome. The interval bootstraps the draws."""

    def variances(sample: Floats) -> tuple[Floats, Floats]:
        stochastic = np.mean((sample[0] - sample[1]) ** 2, axis=0) / 2
        of_means = sample.mean(axis=0).var(axis=0) * np.divide(runs, runs - 1)
        return np.maximum(of_means - stochastic / 2, 0), stochastic

    def share(sample: Floats) -> Floats:
        uncertainty, stochastic = variances(sample)
        return uncertainty / (uncertainty + stochastic)

    runs, rng = pairs.shape[1], np.random.default_rng(0)
    pairs = pairs - pairs[0, 0]  # so that equal values have no variance, to the last bit
    with np.errstate(all="ignore"):
        uncertainty, stochastic = variances(pairs)
        shares = [share(pairs[:, rng.integers(runs, size=runs)]) for _ in range(RESAMPLES)]
        low, high = pd.DataFrame(shares).quantile([0.025, 0.975]).to_numpy()
        table = {
            "sd": (uncertainty + stochastic) ** 0.5,
            "doubt_sd": uncertainty**0.5,
            "chance_sd": stochastic**0.5,
        }
        return pd.DataFrame(table | {"doubt_share": share(pairs), "low": low, "high": high})
