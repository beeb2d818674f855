"""The scatter of runs against what theory predicts, and what it means for a user's study."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from abm.population.initial_state import initial_cases
from experiments.convergence.verdict import main_wave
from experiments.ensembles.ensemble import Ensemble
from meanfield.core.quantities import Floats
from meanfield.model.strata import initial_share_of
from meanfield.scenarios.base import Solution
from meanfield.theory.extinction import extinction_chance
from meanfield.theory.noise import noise_obstacle, predicted_sd

Z95 = 1.959964
ADVISED = ("peak_infected", "ever_infected", "deaths")


def band_check(ensemble: Ensemble) -> dict[str, float]:
    """Return how often prevalence is inside its predicted 95% band during the main wave, and the
    ratio of its observed standard deviation to the predicted one."""
    limit = ensemble.solution.path["prevalence"].to_numpy()
    wave = main_wave(limit)
    sd = predicted_sd(ensemble.solution, ensemble.agents)["prevalence"].to_numpy()[wave]
    runs = ensemble.column("prevalence")[:, wave]
    inside = (np.abs(runs - limit[wave]) <= Z95 * sd).mean(axis=1)
    return {
        "coverage": inside.mean(),
        "coverage_se": inside.std(ddof=1) / math.sqrt(len(inside)),
        "sd_ratio": math.sqrt(runs.var(axis=0, ddof=1).sum() / (sd**2).sum()),
    }


def aligned_mean(ensemble: Ensemble, limit: Floats) -> Floats:
    """Mean prevalence of the major outbreaks, each shifted in time to peak with `limit`.

    Peaks are located on smoothed runs, since aligning raw maxima would stack up their noise.
    """
    runs = ensemble.column("prevalence")[~ensemble.summaries["extinct"].to_numpy()]
    if not len(runs):
        return np.full(len(limit), np.nan)
    window = 1 + 2 * (np.sum(limit > 0.8 * limit.max()) // 2)
    shifts = (
        uniform_filter1d(runs, window).argmax(axis=1) - uniform_filter1d(limit, window).argmax()
    )
    places = np.clip(np.arange(len(limit)) + shifts[:, None], 0, len(limit) - 1)
    return np.take_along_axis(runs, places, axis=1).mean(axis=0)


def small_numbers(ensemble: Ensemble, limit: Solution) -> dict[str, float]:
    """Measure how often runs die out, and how that and random timing change the averages."""
    scenario, curve = ensemble.solution.scenario, limit.path["prevalence"].to_numpy()
    cases = initial_cases(scenario, ensemble.agents)
    major = ~ensemble.summaries["extinct"].to_numpy()
    attack, runs = ensemble.summaries["ever_infected"], ensemble.column("prevalence")
    predictable = not noise_obstacle(ensemble.solution)
    chance = extinction_chance(ensemble.solution, cases, ensemble.agents) if predictable else np.nan
    return {
        "agents": ensemble.agents,
        "first_cases": cases,
        "extinct_predicted": chance,
        "extinct_observed": 1 - major.mean(),
        "attack_curve": limit.summary["ever_infected"],
        "attack_all_runs": attack.mean(),
        "attack_outbreaks": attack[major].mean(),
        "peak_curve": curve.max(),
        "peak_all_runs": runs.mean(axis=0).max(),
        "peak_outbreaks": runs[major].mean(axis=0).max() if major.any() else np.nan,
        "peak_aligned": aligned_mean(ensemble, curve).max(),
    }


def advice(
    given: Solution, largest: Ensemble, sizes: Sequence[int], accuracy: float
) -> pd.DataFrame:
    """Return the agents that one run needs to be within `accuracy` of the limit 95% of the time,
    and the runs that a mean needs for the same at each size.

    The scatter is predicted at the `given` scenario's own initial share where the theory holds,
    and otherwise scaled from the `largest` ensemble.
    """
    keys = [key for key in ADVISED if given.summary.get(key)]
    if noise_obstacle(given):
        table = largest.statistics().loc[keys]
        relative_sd = table["sd"] * math.sqrt(largest.agents) / table["mean"].replace(0, np.inf)
        share = initial_share_of(largest.solution.scenario)
    else:
        sd = predicted_sd(given, 1)
        at_peak = sd["prevalence"].loc[given.path["prevalence"].idxmax()]
        scatter = pd.Series({**sd.iloc[-1], "peak_infected": at_peak})
        relative_sd = scatter[keys] / pd.Series(given.summary)[keys]
        share = initial_share_of(given.scenario)
    # With fewer first cases, runs die out or drift in time, which no number of runs averages away.
    fewest = math.ceil(20 / share - 1e-6)
    needed = (Z95 * relative_sd / accuracy) ** 2
    table = pd.DataFrame({"agents_for_one_run": np.ceil(needed).clip(lower=fewest)})
    for size in sorted({fewest, *(size for size in sizes if size > fewest)}):
        table[f"runs_of_{size}"] = np.ceil(needed / size).clip(lower=1)
    return table.astype(int).rename_axis("quantity")
