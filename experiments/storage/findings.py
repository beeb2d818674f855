"""What a search or a sensitivity analysis found, beside the ensembles of its result."""

from __future__ import annotations

from typing import Any, NamedTuple

import pandas as pd

from experiments.storage.folder import Folder

NAME = "findings"


class Findings(NamedTuple):
    table: pd.DataFrame
    """Of numbers."""
    about: dict[str, Any]
    """Plain data. Under "policies", the text of those that the work chose, by label."""

    @classmethod
    def stored(cls, folder: Folder) -> Findings | None:
        found = folder.read_part(NAME)
        return found and cls(*found)

    def store(self, folder: Folder) -> None:
        folder.write_part(NAME, self.table, self.about)
