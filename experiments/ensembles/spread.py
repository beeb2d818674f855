"""Split the variance of the runs into parameter uncertainty and stochastic variation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from abm.population.initial_state import initial_cases
from experiments.ensembles.ensemble import Ensemble
from experiments.ensembles.rankings import share_interval
from meanfield.core.errors import InputError
from meanfield.core.quantities import Bools, Floats
from meanfield.theory.extinction import extinction_chance, lifting_matters

RESAMPLES = 1000
FEW_EXTINCTIONS = 20
"""A count this small has a standard deviation of over a fifth of its mean."""
NEGLIGIBLE_CHANCE, MANY_CASES = 1e-5, 100
COUNTS_OF_HARM = ("deaths", "turned_away", "ever_infected", "peak_infected")


def spread(ensembles: Sequence[Ensemble]) -> pd.DataFrame:
    """Split the variance of each outcome into parameter uncertainty and stochastic variation.

    Each draw is run twice. The difference between these twin runs is stochastic variation alone.
    """
    if any(each.at_draws("twin") is None for each in ensembles):
        raise InputError(
            "`spread` needs runs of agents with parameter uncertainty, counted up to the horizon. "
            "Give `uncertain`, and leave out `until`."
        )
    keys = [*ensembles[0].solution.summary]
    pairs = {
        e.label: np.array([e.summaries[keys], pd.DataFrame(e.at_draws("twin"))[keys]], dtype=float)
        for e in ensembles
    }
    first, *others = pairs
    tables = {
        each.label: _with_rare_extinction(each, pairs[each.label], keys) for each in ensembles
    }
    is_rare = {each.label: rare_extinction_chance(each) > 0 for each in ensembles}
    for label in others:
        table = _split(pairs[label] - pairs[first]).set_axis(keys)
        if is_rare[first] or is_rare[label]:  # how often only one of a pair dies out is unknown
            table[["doubt_share", "low", "high"]] = np.nan
        tables[f"{label} minus {first}"] = table
    return pd.concat(tables, names=["policy", "quantity"])


def rare_extinction_chance(ensemble: Ensemble) -> float:
    """Return the chance of dying out, if that happens too seldom for the runs to measure it.

    Otherwise return 0. The chance is the branching process's where that applies.
    """
    died_out, solution = _died_out(ensemble), ensemble.solution
    if died_out.sum() >= FEW_EXTINCTIONS or died_out.mean() > 0.25:
        return 0.0
    chance = died_out.mean()
    is_from_the_start = not ensemble.handover and solution.scenario.mixing == "mixed"
    if is_from_the_start and not lifting_matters(solution):
        cases = initial_cases(solution.scenario, ensemble.agents)
        if cases < MANY_CASES:
            chance = max(chance, extinction_chance(solution, cases, ensemble.agents))
    return float(chance) if chance > NEGLIGIBLE_CHANCE else 0.0


def _died_out(ensemble: Ensemble) -> Bools:
    """Return whether each run died out, by twin and run."""
    twins = pd.DataFrame(ensemble.at_draws("twin"))
    return np.array([ensemble.summaries["extinct"], twins["extinct"]], dtype=bool)


def _with_rare_extinction(ensemble: Ensemble, pairs: Floats, keys: list[str]) -> pd.DataFrame:
    """Split the variance. A rare extinction counts by its chance, and not by how often it came.

    One run that dies out can outweigh all other variation. So a sample with none, or with one too
    many, would give a share that is far off, and a bootstrap of that sample would not show it.
    """
    died_out, chance = _died_out(ensemble), rare_extinction_chance(ensemble)
    outbreaks = pairs[:, ~died_out.any(axis=0)]
    if not chance or outbreaks.shape[1] < 2:
        return _split(pairs).set_axis(keys)
    table = _split(outbreaks).set_axis(keys)
    if died_out.any():
        without_outbreak = pairs[died_out].mean(axis=0)
    else:  # such a run has almost no cases. Its other outcomes are unknown.
        without_outbreak = np.where(np.isin(keys, COUNTS_OF_HARM), 0.0, np.nan)
    squared_gap = (outbreaks.mean(axis=(0, 1)) - without_outbreak) ** 2
    variance, among_outbreaks = table["sd"] ** 2, table["chance_sd"] ** 2

    def added(chance: float) -> Floats:
        return chance * (1 - chance) * squared_gap

    lowest, highest = map(float, share_interval(died_out.sum(), died_out.size))
    with np.errstate(all="ignore"):
        table["low"] *= variance / (variance + added(max(highest, chance)))
        table["high"] *= variance / (variance + added(min(lowest, chance)))
        table["doubt_share"] *= variance / (variance + added(chance))
    table["chance_sd"] = (among_outbreaks + added(chance)) ** 0.5
    table["sd"] = (variance + added(chance)) ** 0.5
    return table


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
