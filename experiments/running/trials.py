"""Trials: the outcomes of one policy at one parameter draw, deterministically or in one run.

Outcomes are stored, so a search is resumed by asking for the same trials again.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import groupby
from typing import Literal, NamedTuple

import pandas as pd

from abm.engines import Engine
from experiments.running.tasks import run_seconds, runs_of, warning_flags
from experiments.running.work import Work
from experiments.running.workspace import Workspace
from experiments.storage.files import digest
from meanfield.core.columns import CONTAINMENT
from meanfield.core.errors import InputError, SolverError
from meanfield.fitting.draws import Draw, solve_at
from meanfield.policy.policies import Policy
from meanfield.scenarios.base import NOT_CONVERGED, Scenario, Solution
from meanfield.solving.objectives import costs, group_outcomes
from meanfield.solving.optimal import Optimal
from meanfield.solving.solve import solve_parsed
from meanfield.theory.limits import limit_of

TASK_SECONDS = 2.0
SOLVE_SECONDS, PLANNER_SECONDS = 0.1, 2.0
STORE_SECONDS = 3.0
Answer = dict[str, float] | str
"""A trial's outcomes, or the error message if it failed."""


class Case(NamedTuple):
    draw: Draw
    run: int | Literal["curve", "limit"]
    """A run's number, or a deterministic model: "curve" is well mixed, "limit" keeps the venues."""


class Trial(NamedTuple):
    label: str
    """The name that identifies the policy in stored trials."""
    policy: Policy | Optimal
    case: Case

    @property
    def key(self) -> str:
        return digest([self.label, dict(self.case.draw), self.case.run])[:20]


class Setup(NamedTuple):
    scenario: Scenario
    agents: int
    seed: int
    engine: Engine
    lever: str = CONTAINMENT
    """The intervention whose effort is counted."""
    by_group: bool = False
    """Whether each group's outcomes are wanted too."""


def plans_of(space: Workspace) -> dict[str, Policy | Optimal]:
    """Return each arm's policy. An optimum that does not depend on the draw is solved here."""
    return {
        arm.label: solve_parsed(arm.scenario, arm.policy).policy
        if isinstance(arm.policy, Optimal)
        and (arm.policy.other or not space.design.uncertainty.informed)
        else arm.policy
        for arm in space.design.arms
    }


class Trials(Work[tuple[str, Trial], dict[str, Answer]]):
    """The trials of a search or an analysis. An item is a trial's storage key and the trial."""

    label = "Trials"

    def __init__(self, space: Workspace, setup: Setup) -> None:
        self._space, self.setup = space, setup
        self._known: dict[str, Answer] = {}
        self._unstored: dict[str, Answer] = {}
        self._stored_at = time.monotonic()

    @classmethod
    @contextmanager
    def open(cls, space: Workspace, setup: Setup) -> Iterator[Trials]:
        trials = cls(space, setup)
        trials._read()
        try:
            yield trials
        finally:
            trials._store()

    def answers(self, trials: Sequence[Trial]) -> list[Answer]:
        keys = [trial.key for trial in trials]
        self.complete(self._space, [*dict(zip(keys, trials, strict=True)).items()])
        return [self._known[key] for key in keys]

    def outcomes(self, trials: Sequence[Trial]) -> pd.DataFrame:
        """Return a row of outcomes for each trial. Raise `InputError` if any trial failed."""
        answers = self.answers(trials)
        for answer in answers:
            if isinstance(answer, str):
                raise InputError(answer)
        return pd.DataFrame(answers)

    def is_known(self, item: tuple[str, Trial]) -> bool:
        return item[0] in self._known

    def largest_batch(self, items: Sequence[tuple[str, Trial]]) -> float:
        is_planned = any(isinstance(trial.policy, Optimal) for _, trial in items)
        seconds = PLANNER_SECONDS if is_planned else SOLVE_SECONDS
        _, first = items[0]
        if not isinstance(first.case.run, str):
            seconds = max(seconds, run_seconds(self.setup.agents, self.setup.engine))
        return TASK_SECONDS / seconds

    def task_for(self, batch: Sequence[tuple[str, Trial]]) -> Callable[[], dict[str, Answer]]:
        return partial(_answer, self.setup, [trial for _, trial in batch])

    def keep(self, outcome: dict[str, Answer]) -> None:
        self._known |= outcome
        self._unstored |= outcome
        if time.monotonic() > self._stored_at + STORE_SECONDS:  # a file for each would be too many
            self._store()

    def _read(self) -> None:
        folder = self._space.folder
        for name in folder.part_names("batch-*") if folder else ():
            table, about = folder.read_part(name)  # type: ignore[union-attr, misc]
            self._known |= dict(zip(about["keys"], table.to_dict("records"), strict=True))
            self._known |= about["failed"]
        if self._known:
            self._space.messages.append(
                f"{len(self._known):,} trials were already in {self._space.path}."
            )

    def _store(self) -> None:
        found = self._unstored
        self._stored_at = time.monotonic()
        if found and self._space.folder:
            rows = {key: each for key, each in found.items() if not isinstance(each, str)}
            about = {"keys": [*rows], "failed": {k: found[k] for k in found if k not in rows}}
            name = f"batch-{digest(sorted(found))[:12]}"
            self._space.folder.write_part(name, pd.DataFrame([*rows.values()]), about)
        self._unstored = {}  # cleared last, so that a write which Ctrl-C cuts short is repeated


def _answer(setup: Setup, trials: list[Trial]) -> dict[str, Answer]:
    found: dict[str, Answer] = {}
    # Consecutive runs with the same policy and draw share one deterministic solution.
    for _, alike in groupby(trials, lambda t: (t.label, t.case.draw, str(t.case.run).isdigit())):
        group = list(alike)
        try:
            solution = _solved(setup, group[0])
        except (InputError, SolverError) as error:
            found |= {trial.key: str(error) for trial in group}
            continue
        found |= {trial.key: _outcomes(setup, solution, trial.case.run) for trial in group}
    return found


def _solved(setup: Setup, trial: Trial) -> Solution:
    scenario = setup.scenario
    draw, run = trial.case
    solution = solve_at(draw, scenario.well_mixed() if run == "curve" else scenario, trial.policy)
    if solution.status == NOT_CONVERGED:
        raise SolverError(solution.warnings[0])
    return limit_of(solution, scenario.mixing) if run == "limit" else solution


def _outcomes(setup: Setup, solution: Solution, run: int | str) -> dict[str, float]:
    summary, path = solution.summary, solution.path
    if not isinstance(run, str):
        runs = runs_of(solution, setup.agents, setup.seed, setup.engine, [run])
        summary = {key: runs.summaries[0][key] for key in summary}
        path = pd.DataFrame(runs.values[0], path.index, runs.columns)
    if setup.by_group:
        summary = summary | group_outcomes(solution.scenario, path)
    return summary | costs(solution.scenario, path, setup.lever) | warning_flags(solution)
