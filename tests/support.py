"""What several test modules need."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from abm import simulate
from abm.population.initial_state import in_whole_agents
from meanfield import Infection, Transition, declare, load_scenario, solve
from meanfield.core.columns import columns_of
from meanfield.economy.welfare import realised_welfare
from meanfield.model.strata import strata_of
from meanfield.theory.handover import may_take_over

ALPHA = 0.001
"""The false-alarm rate of each statistical test, after allowing for all of its comparisons."""
ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "experiments"]


def seeds(count, *arguments, quick, slow):
    """Parameters that begin with a seed. The first are quick, the next slow, and the rest are
    left to the validation tests."""
    marks = [[]] * quick + [[pytest.mark.slow]] * slow + [[pytest.mark.validation]] * count
    return [pytest.param(seed, *arguments, marks=marks[seed]) for seed in range(count)]


def solved(preset, agents, policy="none", **keys):
    """With at least 20 first cases unless a share is given, so that agents start at time 0."""
    scenario = load_scenario(preset, **keys).agents_reference()
    if may_take_over(scenario, agents):
        scenario = scenario.replace(initial_share=min(20, agents // 2) / agents)
    return solve(in_whole_agents(scenario, agents), policy)


def summaries(solution, agents, runs, engine="fast", seed=0):
    paths = (simulate(solution, agents, seed, run, engine) for run in range(runs))
    return pd.DataFrame(map(solution.scenario.summarise, paths))


def lived_welfare(solution, path):
    scenario = solution.scenario
    return realised_welfare(
        scenario.environment, strata_of(scenario).by_group(columns_of(path))
    ).sum()


def same_distributions(first, second):
    """Kolmogorov-Smirnov and Welch tests of each column, with Bonferroni's correction."""
    p_values = [
        test(first[name], second[name]).pvalue
        for name in first
        for test in (stats.ks_2samp, lambda a, b: stats.ttest_ind(a, b, equal_var=False))
    ]
    return min(p_values) > ALPHA / len(p_values)


def mean_is(samples, expected, allowance=0.0, comparisons=1):
    """Student's test for each column, around `expected` give or take `allowance`."""
    samples = np.asarray(samples, dtype=float)
    critical = stats.t.isf(ALPHA / 2 / comparisons / samples[0].size, len(samples) - 1)
    margin = critical * stats.sem(samples) + allowance
    return bool(np.all(np.abs(samples.mean(axis=0) - expected) <= margin))


def follows(counts, chances):
    """Pearson's test, pooling the outcomes expected fewer than 10 times."""
    counts = np.asarray(counts, dtype=float)
    expected = np.asarray(chances) * counts.sum()
    rare = expected < 10
    if rare.any():
        counts, expected = (np.append(a[~rare], a[rare].sum()) for a in (counts, expected))
    used = (counts > 0) | (expected > 0)
    return stats.chisquare(counts[used], expected[used]).pvalue > ALPHA


def epiecon(*arguments, **options):
    """The command in a fresh process."""
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)


def contents(folder):
    return {path: path.read_bytes() for path in sorted(folder.rglob("*")) if path.is_file()}


def sir(*extra, beta=0.3, more="", **keys):
    """A declared SIR with ten infectious days, and `more` compartments of one letter each."""
    transitions = [Infection("S", "I", beta), Transition("I", "R", 0.1), *extra]
    return declare("mine", compartments=list(f"SIR{more}"), transitions=transitions, **keys)
