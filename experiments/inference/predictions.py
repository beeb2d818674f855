"""Posterior predictive distributions of the observations, and their errors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from experiments.inference.likelihood import Likelihood
from meanfield.core.quantities import Floats
from meanfield.fitting.measurement import Series, Values
from meanfield.fitting.predictor import predictor_of

QUANTILES = {"low": 0.05, "lower": 0.25, "median": 0.5, "upper": 0.75, "high": 0.95}


def predicted(likelihood: Likelihood, scores: Floats, rng: np.random.Generator) -> list[Floats]:
    """Simulate new data for each series, with a row for each row of `scores`."""
    problem = likelihood.problem
    values = problem.unknowns.values(scores)
    if likelihood.is_filtered:
        runs = (each.expected for each in likelihood.filtered(scores, rng, predicts=True))
        expected = [*map(np.array, zip(*runs, strict=True))]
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
