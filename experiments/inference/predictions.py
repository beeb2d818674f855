"""Posterior predictive distributions of the observations, and their errors."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from experiments.inference.likelihood import PREDICTING, Likelihood, generator
from experiments.running.work import Calls
from experiments.running.workspace import Workspace
from meanfield.core.quantities import Floats
from meanfield.fitting.measurement import Series, Values
from meanfield.fitting.predictor import predictor_of

QUANTILES = {"low": 0.05, "lower": 0.25, "median": 0.5, "upper": 0.75, "high": 0.95}
DRAWS, FILTERS, BATCHES = 1000, 250, 4
"""How many draws predict with the deterministic model and with a filter, and in how many calls."""
FIRST_FILTERS, ROWS_A_FILTER = 16, 100
"""With nothing estimated: the filters that show how many are needed, and the rows from each."""


def simulated(likelihood: Likelihood, scores: Floats, seed: int, space: Workspace) -> list[Floats]:
    """Simulate new data for each series, in rows, from the posterior's `scores`."""

    def from_draws(count: int, rows_each: int = 1, first_batch: int = 0) -> list[Floats]:
        batches = np.array_split(scores[np.arange(count) % len(scores)], min(BATCHES, count))
        calls = [
            partial(predicted, likelihood, batch, generator(seed, PREDICTING, number), rows_each)
            for number, batch in enumerate(batches, first_batch)
        ]
        return [*map(np.vstack, zip(*Calls("Predictions", calls).outcomes(space), strict=True))]

    if not likelihood.is_filtered:
        return from_draws(DRAWS)
    if likelihood.problem.unknowns:
        return from_draws(FILTERS)
    # All filters have the same parameters, so fewer will do if each gives many rows.
    first = from_draws(FIRST_FILTERS, ROWS_A_FILTER)
    if (missing := max(map(filters_needed, first)) - FIRST_FILTERS) <= 0:
        return first
    return [*map(np.vstack, zip(first, from_draws(missing, ROWS_A_FILTER, BATCHES), strict=True))]


def filters_needed(drawn: Floats) -> int:
    """Return how many filters like those behind `drawn` are worth `FILTERS` with one row each.

    A filter's rows share its Monte Carlo error, the more so the fewer particles survive. The
    variance of the filters' means, over that of single rows, says how many filters are worth one
    independent row. The value for which that is highest decides.
    """
    by_filter = drawn.reshape(-1, ROWS_A_FILTER, drawn.shape[1])
    alive = by_filter[np.isfinite(by_filter).all(axis=(1, 2))]
    if 2 * len(alive) < len(by_filter):  # too few got through the data to judge by
        return FILTERS
    between, overall = alive.mean(axis=1).var(axis=0, ddof=1), alive.var(axis=(0, 1))
    ratios = np.divide(between, overall, out=np.zeros_like(overall), where=overall > 0)
    return math.ceil(FILTERS * min(ratios.max(), 1))


def predicted(
    likelihood: Likelihood, scores: Floats, rng: np.random.Generator, rows_each: int = 1
) -> list[Floats]:
    """Simulate new data for each series, with a row for each row of `scores`.

    If nothing is estimated, a filter may give several rows, `rows_each`.
    """
    problem = likelihood.problem
    values = problem.unknowns.values(scores)
    if likelihood.is_filtered:
        runs = (each.expected for each in likelihood.filtered(scores, rng, rows_each))
        expected = [*map(np.vstack, zip(*runs, strict=True))]
    else:
        expected = predictor_of(problem).expected(values, len(scores))
    return [with_noise(*pair, values, rng) for pair in zip(problem.series, expected, strict=True)]


def with_noise(
    series: Series, expected: Floats, values: Values, rng: np.random.Generator
) -> Floats:
    if series.noise == "exact":
        return expected.round()
    if series.noise == "normal":
        return expected + series.option("sd", values) * rng.normal(size=expected.shape)
    means = np.nan_to_num(expected).clip(0, 1e12)
    if series.noise == "binomial":
        return rng.binomial(np.array(series.tested, int), series.chance(means)) + 0 * expected
    if series.noise == "negbin":
        size = series.size(values)
        means = rng.gamma(size, means / size)
    return rng.poisson(means) + 0 * expected  # the sum keeps NaN where `expected` has it


def tabulated(
    series: Sequence[Series], samples: Sequence[Floats], rng: np.random.Generator
) -> pd.DataFrame:
    """Summarise the predictions, with a row for each observation.

    `residual` is the randomised quantile residual (Dunn and Smyth, 1996), and `crps` is the
    continuous ranked probability score.
    """
    tables = []
    for number, (each, drawn) in enumerate(zip(series, samples, strict=True)):
        drawn = np.sort(drawn[np.isfinite(drawn).all(axis=1)], axis=0)
        if not len(drawn):  # as when no filter gets through the data
            drawn = np.full((1, len(each.values)), np.nan)
        seen, count = each.observed, len(drawn)
        ties = ((drawn == seen).sum(axis=0) + 1) * rng.uniform(0.001, 0.999, len(seen))
        quantile = ((drawn < seen).sum(axis=0) + ties) / (count + 1)
        # Half the mean distance between two draws, which this formula takes from sorted draws.
        spread = (2 * np.arange(1, count + 1) - count - 1) @ drawn / count**2
        table = {
            "series": number,
            "start": each.starts,
            "end": each.ends,
            "observed": seen,
            "fitted": np.arange(len(seen)) < each.used,
            "mean": drawn.mean(axis=0),
            **dict(zip(QUANTILES, np.quantile(drawn, [*QUANTILES.values()], axis=0), strict=True)),
            "residual": ndtri(quantile) + 0 * drawn[0],  # NaN if there are no predictions
            "crps": np.abs(drawn - seen).mean(axis=0) - spread,
        }
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)


def held_out(series: Sequence[Series], tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the mean errors on held-out data. The naive forecast repeats the last fitted value."""
    rows = {}
    for each in series:
        if 0 < each.used < len(each.values):
            later = tables[each.label].iloc[each.used :]
            exposure = np.subtract(each.ends, each.starts) * each.coverage
            exposure = exposure if each.is_count and each.over_step else np.ones(len(exposure))
            if each.tested:
                exposure = np.maximum(each.tested, 1)
            naive = exposure[each.used :] * each.values[each.used - 1] / exposure[each.used - 1]
            rows[each.label] = {
                "observations": len(later),
                "mean_observed": later["observed"].mean(),
                "error": (later["observed"] - later["median"]).abs().mean(),
                "naive_error": (later["observed"] - naive).abs().mean(),
                "crps": later["crps"].mean(),
                "inside_band": inside(later).mean(),
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("series")


def not_fitted(series: Sequence[Series], tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Compare the predictions with each series that was given but not fitted."""
    rows = {}
    for label in (each.label for each in series if not each.fitted):
        seen, model = tables[label]["observed"], tables[label]["median"]
        rows[label] = {
            "observations": len(seen),
            "mean_observed": seen.mean(),
            "mean_predicted": model.mean(),
            "error": (seen - model).abs().mean(),
            "correlation": seen.corr(model) if min(seen.std(), model.std()) > 0 else np.nan,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("series")


def inside(table: pd.DataFrame) -> pd.Series:
    """Whether each observation lies in its 90% predictive interval."""
    return table["observed"].between(table["low"], table["high"])
