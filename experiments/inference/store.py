"""A fit's own files in a result folder. With no folder, nothing is kept."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from experiments.inference.best_fit import CHAINS, StartingPoints
from experiments.storage.files import write_atomically
from experiments.storage.folder import Folder
from meanfield.core.quantities import Floats
from meanfield.scenarios.base import Scenario
from meanfield.solving.loading import FITTED_SCENARIO


@dataclass
class Outcome:
    """All that a fit finds: draws from the posterior, and the posterior predictive series."""

    draws: pd.DataFrame
    predictions: pd.DataFrame
    about: dict[str, Any]
    """Data for JSON: the status, each parameter's summary, the log-likelihood and the steps."""


@dataclass
class Store:
    folder: Folder | None
    names: list[str]
    reused: int = 0
    """The number of rounds that were read from the folder."""

    def read_start(self) -> StartingPoints | None:
        if not (found := self._read("start")):
            return None
        table, about = found
        shape = (CHAINS, -1, table.shape[1]) if self.names else (0, 0, 1)
        walkers = table.to_numpy().reshape(shape)
        return StartingPoints(**about | {"best": np.array(about["best"])}, walkers=walkers)

    def write_start(self, start: StartingPoints) -> None:
        about = asdict(start) | {"best": start.best.tolist()}
        self._write("start", self._walkers(about.pop("walkers")), about)

    def read_round(self, first: int, walkers: int) -> list[Floats]:
        """Each ensemble's walkers in the round that begins at this step, if it is stored."""
        if not (found := self._read(f"steps-{first:07}")):
            return []
        self.reused += 1
        return [*found[0].to_numpy().reshape(CHAINS, -1, walkers, len(self.names) + 1)]

    def write_round(self, first: int, walkers: Floats) -> None:
        self._write(f"steps-{first:07}", self._walkers(walkers))

    def read_outcome(self) -> Outcome | None:
        if not ((found := self._read("predictions")) and (draws := self._read("draws"))):
            return None
        return Outcome(draws[0][self.names], *found)

    def write_outcome(self, outcome: Outcome, best: Scenario) -> None:
        self._write("draws", outcome.draws.rename_axis("(draw)").reset_index())
        self._write("predictions", outcome.predictions, outcome.about)
        if self.folder:
            write_atomically(self.folder.path / FITTED_SCENARIO, best.to_toml().encode())

    def _walkers(self, walkers: Floats) -> pd.DataFrame:
        columns = [*self.names, "(log posterior)"]
        return pd.DataFrame(walkers.reshape(-1, len(columns)), columns=columns)

    def _read(self, name: str) -> tuple[pd.DataFrame, Any] | None:
        return self.folder.read_part(name) if self.folder else None

    def _write(self, name: str, table: pd.DataFrame, about: object = None) -> None:
        if self.folder:
            self.folder.write_part(name, table, about)
