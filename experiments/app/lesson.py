"""All that one browser tab holds, and the work that is waiting to be done for it.

Slow work is announced first and done at the next tick, in slices, so that the page responds.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import pandas as pd

from experiments.app.clock import Clock
from experiments.app.live_run import LiveRun
from experiments.app.peers import RUNS_FOR_A_BAND, Peers
from experiments.app.pile import Pile
from experiments.app.scales import Scales
from experiments.app.settings import Settings
from meanfield.scenarios.base import Solution
from meanfield.theory.limits import limit_of

SLICE_SECONDS = 0.25


class EarlierRun(NamedTuple):
    """The previous run, which is drawn pale for comparison."""

    settings: Settings
    solution: Solution
    path: pd.DataFrame
    clock: Clock
    first_row: int
    used_lever: bool


class Task(NamedTuple):
    label: str
    do: Callable[[], None]


class Lesson:
    def __init__(self, settings: Settings) -> None:
        self.settings = self.wanted = settings
        """The controls show what is `wanted`. The next task applies it."""
        self.solution = settings.solve()
        self.limit = _own_limit(self.solution)
        self.run = LiveRun(self.solution, settings.agents, settings.seed)
        self.peers = Peers(self.solution, settings.agents)
        self.earlier: EarlierRun | None = None
        self.wants_many = False
        self.pile: Pile | None = None
        """The runs of the view "Many runs", or None while one run is shown."""
        self._kept_pile: Pile | None = None
        self.refit_axes()

    @property
    def on_stage(self) -> LiveRun | Pile:
        """The run or runs that the page shows."""
        return self.pile or self.run

    @property
    def is_settled(self) -> bool:
        """Whether all changes to the controls have been applied."""
        return self.wanted == self.settings and self.wants_many == bool(self.pile)

    def request(self, **keys: object) -> None:
        self.wanted = self.wanted.changed(**keys)

    def show_many(self, many: bool) -> None:
        self.wants_many = many

    def next_task(self) -> Task | None:
        if not self.is_settled:
            return Task("Solving the equations", self._apply)
        peers = self.pile.next_needing_runs() if self.pile else self.peers
        if peers is None or len(peers) >= RUNS_FOR_A_BAND:
            return None
        label = (
            f"Making the band for {peers.agents:,} people: {len(peers)} of {RUNS_FOR_A_BAND} runs"
        )
        return Task(label, partial(_add_runs, peers))

    def reset(self) -> None:
        """Start again with the same seed."""
        if self.pile:
            self.pile.shown = 0
        else:
            self._replace_run(LiveRun(self.solution, self.settings.agents, self.settings.seed))

    def refit_axes(self) -> None:
        self.scales = Scales(room=2, time_room=1.4)
        self.pile_scales = Scales(room=1.4, time_room=1)

    def close(self) -> None:
        self.run.close()

    def _apply(self) -> None:
        try:
            if self.wanted != self.settings:
                self._start(self.wanted)
            if self.wants_many:
                self._kept_pile = self._kept_pile or Pile(self.solution, self.settings.seed)
        finally:
            self.pile = self._kept_pile if self.wants_many else None
            self.wanted, self.wants_many = self.settings, bool(self.pile)

    def _start(self, settings: Settings) -> None:
        """Start a run with new settings. What can fail comes first, so a failure changes
        nothing."""
        same = settings.same_equations(self.settings)
        solution = self.solution if same else settings.solve()
        limit, peers = _own_limit(solution), self.peers
        if not same or settings.agents != peers.agents:
            peers = Peers(solution, settings.agents)
        self._replace_run(LiveRun(solution, settings.agents, settings.seed))
        if solution.scenario.model != self.solution.scenario.model:
            self.earlier = None
            self.refit_axes()
        if not same or settings.seed != self.settings.seed:
            self._kept_pile = None
        self.settings, self.solution, self.limit, self.peers = settings, solution, limit, peers

    def _replace_run(self, run: LiveRun) -> None:
        last, self.run = self.run, run
        if last.has_begun:
            lever = last.first_lever_row is not None
            self.earlier = EarlierRun(
                self.settings, last.solution, last.path, last.clock, last.first_row, lever
            )
        last.close()


def _own_limit(solution: Solution) -> Solution | None:
    """Return the mean-field limit of the scenario's mixing, or None if that is well mixed."""
    limit = limit_of(solution, solution.scenario.mixing)
    return None if limit is solution else limit


def _add_runs(peers: Peers) -> None:
    end = time.monotonic() + SLICE_SECONDS
    peers.add_run()
    while len(peers) < RUNS_FOR_A_BAND and time.monotonic() < end:
        peers.add_run()
