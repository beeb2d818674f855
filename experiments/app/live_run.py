"""The run that one browser tab shows, and what its controls do to it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from abm import MacroModel
from abm.population import fit_to_agents
from meanfield.errors import InputError
from meanfield.loading import load_scenario
from meanfield.solving import solve


@dataclass(frozen=True)
class Settings:
    """What a run starts from."""

    scenario: str = "us"
    policy: str = "none"
    agents: int = 2000
    mixing: str = "mixed"
    behaviour: str = "responsive"
    seed: int = 0


class LiveRun:
    """A `MacroModel` that is stepped, overruled and started again."""

    settings: Settings
    model: MacroModel
    notes: list[str]
    path: pd.DataFrame
    previous: pd.DataFrame | None
    """The path that Reset discarded."""
    overruled_from: int | None
    """The first week that ran under the lever."""

    def __init__(self, settings: Settings) -> None:
        self._start(settings)

    def change(self, **keys: Any) -> None:
        """Start again with other settings. If they cannot be run, the current run stays."""
        discarded = self.model
        self._start(replace(self.settings, **keys))
        discarded.close()

    def reset(self) -> None:
        """Start again with the same seed, and keep the run so far to compare with."""
        previous = self.path if self.model.week else self.previous
        self.change()
        self.previous = previous

    def step(self) -> None:
        if not self.model.running:
            return
        if self.lever is not None and self.overruled_from is None:
            self.overruled_from = self.model.week
        self.model.step()
        self.path = self.model.path()

    @property
    def lever(self) -> float | None:
        """The containment rate that overrules the policy, if any."""
        return self.model.government.lever

    def move_lever(self, rate: float | None) -> None:
        self.model.government.lever = rate

    def close(self) -> None:
        self.model.close()

    def _start(self, settings: Settings) -> None:
        if settings.seed < 0:
            raise InputError(f"A seed cannot be negative. Give 0 or more, not {settings.seed}.")
        scenario = load_scenario(
            settings.scenario, mixing=settings.mixing, behaviour=settings.behaviour
        )
        scenario, notes = fit_to_agents(scenario, settings.agents)
        solution = solve(scenario, settings.policy)
        self.model = MacroModel(solution, settings.agents, settings.seed)
        self.settings = settings
        self.notes = [*notes, *solution.warnings]
        self.path = self.model.path()
        self.previous = self.overruled_from = None
