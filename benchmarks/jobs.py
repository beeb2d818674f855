"""Jobs that `releases` times with two versions of epiecon, so they use public names alone.

    python -m benchmarks.jobs NAME [DATA_FOLDER]

It prints the seconds that the job took, and then what it found.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
import tomli_w

import abm
import epiecon
import meanfield
from benchmarks import states_2020, workload

Timing = tuple[float, object]


def w1() -> Timing:
    """The CPU seconds to build and run W1."""
    solution = meanfield.solve(workload.scenario(10**6, 0.02).replace(population=10**6))
    seconds = []
    for run in range(8):
        start = time.process_time()
        abm.simulate(solution, 10**6, 0, run)
        seconds.append(time.process_time() - start)
    return median(seconds[1:]), ""  # the first run loads the compiled kernel


def command(*words: str) -> Timing:
    """The wall time of a whole command, in the working folder."""
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "experiments", *words], check=True, capture_output=True)
    return time.perf_counter() - start, ""


def planner(regime: str) -> Timing:
    """The CPU seconds for an optimum of `us` with 16 ages, and its welfare."""
    scenario, start = workload.with_ages(meanfield.load_scenario("us")), time.process_time()
    solution = meanfield.solve(scenario, regime)
    return time.process_time() - start, solution.summary["welfare"]


def icu() -> Timing:
    keys = workload.with_ages(meanfield.load_scenario("seir-icu")).to_keys()
    Path("ages.toml").write_text(tomli_w.dumps({n: x for n, x in keys.items() if x is not None}))
    return command("solve", "ages.toml")


def scoring() -> Timing:
    """The CPU seconds to score 42 weekly counts of an SIR, by 200 particles in daily steps."""
    people, first_cases, weeks, rates = 38_000, 38, 42, {"beta": 0.16, "gamma": 0.1}
    rng, susceptible, infected = np.random.default_rng(0), [people - first_cases], first_cases
    for _ in range(7 * weeks):
        new = rng.binomial(susceptible[-1], -np.expm1(-rates["beta"] * infected / people))
        infected += new - rng.binomial(infected, -np.expm1(-rates["gamma"]))
        susceptible.append(susceptible[-1] - new)
    reports = rng.poisson(-np.diff(susceptible[::7]) / 2)
    score = partial(
        epiecon.fit,
        "sir",
        pd.DataFrame({"day": 7 * np.arange(weeks), "cases": reports}),
        {"cases": "cases:reported=0.5,dispersion=0.05"},
        engine="counts:1",
        particles=200,
        jobs=1,
        population=people,
        initial_share=first_cases / people,
        days=7 * weeks,
        record_every=1,
        **rates,
    )
    score()  # load the compiled kernels
    start = time.process_time()
    found = score().log_likelihood
    return time.process_time() - start, found


def state_fit(preset: str, data: str) -> Timing:
    """The wall time of one state's fit on all cores, report included, and its status."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        fit = states_2020.fit_state(preset, Path(data), Path(folder))
        return time.perf_counter() - start, f"{fit.status} after {fit.to_json()['steps']} steps"


JOBS: dict[str, Callable[..., Timing]] = {
    "W1": w1,
    "roraima": partial(command, "compare", "roraima", "--jobs", "2"),
    "optimal": partial(planner, "optimal"),
    "targeted": partial(planner, "targeted"),
    "icu": icu,
    "scoring": scoring,
    **{f"fit-{preset}": partial(state_fit, preset) for preset in states_2020.STATES},
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", epiecon.ResultWarning)
    print(*JOBS[sys.argv[1]](*sys.argv[2:]))
