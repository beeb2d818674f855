"""Whether 90% intervals hold the truth nine times in ten, under the right noise and a wrong one.

Each data set has parameters from the priors and negative binomial noise. It is made here, with
SciPy's solver and NumPy's draws.
"""

import warnings

import joblib
import numpy as np
import pandas as pd
from scipy import stats
from scipy.integrate import solve_ivp

import epiecon

DATA_SETS, PEOPLE, FIRST_CASES, DAYS = 100, 20_000, 20, 30
MEDIANS, SD_OF_LOG, DISPERSION_RATE = {"beta": 0.8, "gamma": 0.3}, 0.2, 10
FALSE_ALARMS = 0.001


def covered(number: int, noise: str) -> dict[str, bool]:
    rng = np.random.default_rng([2020, number])
    truth = {name: rng.lognormal(np.log(median), SD_OF_LOG) for name, median in MEDIANS.items()}
    truth["cases.reported"], size = rng.uniform(0.2, 0.8), 1 / rng.exponential(1 / DISPERSION_RATE)

    def change(_: float, state: np.ndarray) -> list[float]:
        cases = truth["beta"] * state[0] * state[1] / PEOPLE
        return [-cases, cases - truth["gamma"] * state[1]]

    start, days = [PEOPLE - FIRST_CASES, FIRST_CASES], np.arange(DAYS + 1)
    susceptible = solve_ivp(change, (0, DAYS), start, t_eval=days, rtol=1e-10, atol=1e-10).y[0]
    means = -np.diff(susceptible) * truth["cases.reported"]
    data = pd.DataFrame(
        {"day": days[:-1], "new": rng.negative_binomial(size, size / (size + means))}
    )
    priors = {name: f"lognormal:{median},{SD_OF_LOG}" for name, median in MEDIANS.items()}
    priors["cases.reported"] = "uniform:0.2,0.8"
    if noise == "negbin":
        priors["cases.dispersion"], truth["cases.dispersion"] = (
            f"exponential:{DISPERSION_RATE}",
            1 / size,
        )
    keys = {"population": PEOPLE, "initial_share": FIRST_CASES / PEOPLE, "record_every": 1}
    with warnings.catch_warnings(action="ignore", category=epiecon.ResultWarning):
        fit = epiecon.fit(
            "sir",
            data,
            "new=cases",
            priors,
            noise=noise,
            seed=number,
            jobs=1,
            progress=False,
            **keys,
        )
    low, high = fit.draws.quantile(0.05), fit.draws.quantile(0.95)
    found = {name: low[name] <= value <= high[name] for name, value in truth.items()}
    return found | {"converged": fit.status == "converged", "misfit": bool(fit.misfits)}


def main() -> None:
    for noise in ("negbin", "poisson"):
        work = (joblib.delayed(covered)(number, noise) for number in range(DATA_SETS))
        counts = pd.DataFrame(joblib.Parallel(-1)(work)).sum()
        intervals = counts.drop(["converged", "misfit"])
        lowest = min(stats.binomtest(n, DATA_SETS, 0.9).pvalue for n in intervals)
        passes = lowest > FALSE_ALARMS / len(intervals)
        print(f"{noise}, of {DATA_SETS}: {counts.to_dict()}; {'holds' if passes else 'FAILS'}")


if __name__ == "__main__":
    main()
