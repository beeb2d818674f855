"""The particle filter beside pypomp's, on one model, and the time of the boarding school's fit."""

import os

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"

import subprocess
import sys
import tempfile
import time
from statistics import mean, median
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pypomp
from pypomp.random import fast_binomial

from abm.counts.filter import Filter
from benchmarks.measure import timed, verdict
from experiments.inference.likelihood import generator
from meanfield import Infection, Transition, declare
from meanfield.fitting.data_source import EXAMPLES
from meanfield.fitting.problem import Question

BOYS, PARTICLES, STEPS_A_DAY, REPEATS = 763, 10_000, 12, 9
RATES = {"beta": 2.8, "to_bed": 1.0, "from_bed": 0.48}
REPORTED = 0.95
COMMAND = (
    "fit sir boarding-school --observe in_bed=I --estimate beta=normal:2,1 --estimate "
    "gamma=normal:0.4,0.5 --set population=763 --set initial_share=1/763"
)


def our_filter() -> Any:
    flows = (
        Infection("S", "I", "beta"),
        Transition("I", "B", "to_bed"),
        Transition("B", "C", "from_bed"),
    )
    keys = {"population": BOYS, "initial_share": 1 / BOYS, "days": 14}
    model = declare("school", compartments=[*"SIBC"], parameters=RATES, transitions=flows, **keys)
    observe = [("in_bed", f"B:reported={REPORTED}")]
    problem, _ = Question("boarding-school", observe, noise="poisson").to_problem(model)
    run, rng = Filter(problem, 1 / STEPS_A_DAY), generator(0)
    return lambda: run({}, PARTICLES, rng).log_likelihood


def their_filter() -> Any:
    def rinit(theta_: Any, key: Any, covars: Any = None, t0: Any = None) -> Any:
        return {"S": BOYS - 1.0, "I": 1.0, "B": 0.0}

    def rproc(X_: Any, theta_: Any, key: Any, covars: Any, t: Any, dt: Any) -> Any:
        rates = [theta_["beta"] * X_["I"] / (BOYS - 1), theta_["to_bed"], theta_["from_bed"]]
        heads = jnp.array([X_["S"], X_["I"], X_["B"]])
        ill, down, up = fast_binomial(key, heads, -jnp.expm1(-jnp.array(rates) * dt))
        return {"S": X_["S"] - ill, "I": X_["I"] + ill - down, "B": X_["B"] + down - up}

    def dmeas(Y_: Any, X_: Any, theta_: Any, covars: Any = None, t: Any = None) -> Any:
        return jax.scipy.stats.poisson.logpmf(Y_["in_bed"], REPORTED * X_["B"] + 1e-10)

    data = pd.read_csv(EXAMPLES["boarding-school"], comment="#", index_col="day", dtype=float)
    parts = {"rinit": rinit, "rproc": rproc, "dmeas": dmeas, "nstep": STEPS_A_DAY}
    theta = pypomp.PompParameters(RATES)
    model = pypomp.Pomp(ys=data, theta=theta, statenames=[*"SIB"], t0=0.0, **parts)
    keys = map(jax.random.key, range(100))

    def run() -> float:
        model.pfilter(PARTICLES, key=next(keys))
        return float(np.ravel(model.results_history[-1].logLiks)[0])

    return run


def main() -> None:
    filters = {"epiecon": our_filter(), "pypomp": their_filter()}
    turns = [{name: timed(run) for name, run in filters.items()} for _ in range(1 + REPEATS)][1:]
    seconds = {name: median(turn[name][0] for turn in turns) for name in filters}
    for name in filters:
        height = mean(turn[name][1] for turn in turns)
        print(f"{name}: {seconds[name]:.3f} s a filter, log-likelihood {height:.2f}")
    verdict("times as fast as pypomp", seconds["pypomp"] / seconds["epiecon"], at_least=6)
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "experiments", *COMMAND.split(), "--out", folder]
        wall, _ = timed(lambda: subprocess.run(command, check=True, capture_output=True), time.time)
    print(f"The boarding school's posterior and report: {wall:.1f} s of wall time (about 15)")


if __name__ == "__main__":
    main()
