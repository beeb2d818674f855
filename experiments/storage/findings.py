"""What a search or a sensitivity analysis found, beside the ensembles of its result."""

from __future__ import annotations

from typing import Any, NamedTuple

import pandas as pd

from experiments.storage.folder import Folder

NAME = "findings"


class Findings(NamedTuple):
    table: pd.DataFrame
    """A row of numbers for each policy or point that was tried."""
    about: dict[str, Any]
    """Data for JSON. Its entry "policies" holds the text of each chosen policy, by label."""

    @classmethod
    def stored(cls, folder: Folder) -> Findings | None:
        found = folder.read_part(NAME)
        return found and cls(*found)

    def store(self, folder: Folder) -> None:
        folder.write_part(NAME, self.table, self.about)
