"""What the posterior predicts of each observation, and how good that is."""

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
    """For each series, new data by draw."""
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
    if series.noise == "negbin":
        means = rng.gamma(size := series.size(values), means / size)
    return rng.poisson(means) + 0 * expected


def tabulated(
    series: Sequence[Series], samples: Sequence[Floats], rng: np.random.Generator
) -> pd.DataFrame:
    """A row for each observation. `residual` is its place among the predictions, as a normal score,
    with ties broken at random (Dunn and Smyth, 1996)."""
    tables = []
    for number, (each, drawn) in enumerate(zip(series, samples, strict=True)):
        drawn = np.sort(drawn[np.isfinite(drawn).all(axis=1)], axis=0)
        if not len(drawn):  # as when no filter gets through the data
            drawn = np.full((1, len(each.values)), np.nan)
        seen, count = each.observed, len(drawn)
        ties = ((drawn == seen).sum(axis=0) + 1) * rng.uniform(0.001, 0.999, len(seen))
        spread = (2 * np.arange(1, count + 1) - count - 1) @ drawn / count**2
        table = {
            "series": number,
            "start": each.starts,
            "end": each.ends,
            "observed": seen,
            "fitted": np.arange(len(seen)) < each.used,
            "mean": drawn.mean(axis=0),
            **dict(zip(QUANTILES, np.quantile(drawn, [*QUANTILES.values()], axis=0), strict=True)),
            "residual": ndtri(((drawn < seen).sum(axis=0) + ties) / (count + 1)) + 0 * drawn[0],
            "crps": np.abs(drawn - seen).mean(axis=0) - spread,
        }
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)


def held_out(series: Sequence[Series], tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Mean errors on the later data. The naive forecast is that the last fitted value lasts."""
    rows = {}
    for each in series:
        if 0 < each.used < len(each.values):
            later = tables[each.label].iloc[each.used :]
            exposure = np.subtract(each.ends, each.starts) * each.coverage
            exposure = exposure if each.is_count and each.over_step else np.ones(len(exposure))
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
    """The series that are only set beside the model."""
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
    return table["observed"].between(table["low"], table["high"])
