"""How every result displays its report: in Python, in a notebook and in LaTeX."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NoReturn

import pandas as pd

from experiments.reporting.document import Document
from experiments.reporting.html import notebook_html
from experiments.reporting.latex import tabular
from meanfield.core.errors import InputError, unknown


class UnknownTable(InputError, KeyError):
    __str__ = InputError.__str__  # a KeyError would put it in quotes


class Tables(dict[str, pd.DataFrame]):
    def __missing__(self, name: str) -> NoReturn:
        raise UnknownTable(str(unknown("table", name, self)))

    def __repr__(self) -> str:
        return f"<tables: {', '.join(self)}>"


class Displayable(ABC):
    @cached_property
    def document(self) -> Document:
        return self._document()

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return Tables({name: table.data for name, table in self.document.tables.items()})

    def latex(self, name: str) -> str:
        """Return one of the `tables` as the report shows it, in a LaTeX `tabular`."""
        if name not in self.document.tables:
            raise unknown("table", name, self.document.tables)
        return tabular(self.document.tables[name])

    def _repr_html_(self) -> str:
        return notebook_html(self.document)

    @abstractmethod
    def _document(self) -> Document: ...
