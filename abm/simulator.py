"""What every engine can do. Ensembles and the particle filter step through these interfaces."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import pandas as pd

from meanfield.core.quantities import Floats, Ints


class Simulator(Protocol):
    """One run, which moves forwards through the rows of its path.

    Stopping at a row and going on gives the same run as going straight to the end.
    """

    @property
    def first_row(self) -> int:
        """The row in which agents start. Earlier rows are those of the deterministic model."""

    def advance_to(self, row: int) -> None:
        """Simulate up to the time of this row."""

    def path(self) -> pd.DataFrame:
        """Return the rows so far, laid out like `Solution.path`."""

    def run(self) -> pd.DataFrame:
        """Advance to the horizon, and return the path."""


class Particles(Protocol):
    """Many runs of one model that advance together, and that can be resampled."""

    def advance_to(self, row: int) -> None:
        """Simulate every run up to the time of this row."""

    def latest_columns(self, names: Sequence[str]) -> Floats:
        """Return these columns, from the row where the last advance began to the row it reached.

        The array is by column, run and row. A flow's last row is not known yet.
        """

    def keep_runs(self, runs: Ints) -> None:
        """Go on with copies of these runs, in place of the present ones."""
