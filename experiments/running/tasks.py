"""Batches of runs: the unit of work that is sent to a worker and stored."""

from __future__ import annotations

import gc
import math
import warnings
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.engines import Engine, is_mesa, simulate
from experiments.ensemble import Ensemble, Runs, require_same_columns
from meanfield.errors import InputError, ResultWarning
from meanfield.fitting.draws import Draw, policy_at, scenario_at
from meanfield.solution import Solution
from meanfield.solving import solve_parsed

BATCH_SECONDS = 0.5
"""Long enough to hide the cost of a task and a file, short enough to lose little in a crash."""
BATCH_BYTES = 16e6
MOST_IN_A_BATCH = 50


class Task(NamedTuple):
    arm: int
    solution: Solution
    agents: int
    seed: int
    engine: Engine
    numbers: list[int]
    draw: Draw | None = None
    """Of a fit's posterior, for a task of one run."""


def perform(task: Task) -> tuple[int, Runs]:
    with warnings.catch_warnings(action="ignore", category=ResultWarning):  # the result has them
        if task.draw:
            scenario, policy = task.solution.scenario, task.solution.policy
            own = solve_parsed(scenario_at(task.draw, scenario), policy_at(task.draw, policy))
            task = task._replace(solution=own)
        paths = [_checked_run(task, number) for number in task.numbers]
    if is_mesa(task.engine):
        gc.collect()  # a Mesa model is one large reference cycle
    for path in paths:
        require_same_columns([*paths[0]], [*path])
    values = np.array([path.to_numpy(float, na_value=np.nan) for path in paths])
    return task.arm, Runs.of(task.solution, task.agents, task.numbers, [*paths[0].columns], values)


def _checked_run(task: Task, number: int) -> pd.DataFrame:
    path = simulate(task.solution, task.agents, task.seed, number, task.engine)
    if len(path) != len(task.solution.path):
        raise InputError(
            f"Run {number} stopped at time {path.index[-1]:g}, but an ensemble's runs must all "
            "reach the horizon. Leave `running` to the model."
        )
    for name in path.select_dtypes(exclude=["number", "bool"]):
        if not all(value is None or isinstance(value, Real | np.bool_) for value in path[name]):
            raise InputError(f"In an ensemble, the reporter {name!r} must give one number a step.")
    return path


def plan_tasks(
    ensembles: Sequence[Ensemble], seed: int, engines: Sequence[Engine], jobs: int
) -> list[Task]:
    """The missing runs. Ensembles take turns, so an interrupted comparison is still paired."""

    def tasks_of(arm: int, ensemble: Ensemble) -> Iterator[Task]:
        missing, engine = ensemble.missing(), engines[arm]
        _ = ensemble.handover  # solves the curve that runs follow here, and not in every task
        seconds = 0.01 + ensemble.agents * (2e-4 if is_mesa(engine) else 2e-7)
        most = min(BATCH_SECONDS / seconds, BATCH_BYTES / (8 * ensemble.solution.path.size))
        size = max(1, min(int(most), MOST_IN_A_BATCH, math.ceil(len(missing) / (2 * jobs))))
        for first in range(0, len(missing), size := 1 if ensemble.draw_of else size):
            numbers = missing[first : first + size]
            draw = ensemble.draw_of(numbers[0]) if ensemble.draw_of else None
            yield Task(arm, ensemble.solution, ensemble.agents, seed, engine, numbers, draw)

    turns = zip_longest(*(tasks_of(arm, ensemble) for arm, ensemble in enumerate(ensembles)))
    return [task for turn in turns for task in turn if task]
