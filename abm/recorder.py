"""A town's `datacollector`: the columns of its path, and whatever else a user reports."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import mesa
import pandas as pd

from meanfield.errors import InputError

CLOCKS = ("steps", "time") if hasattr(mesa.Model(rng=0), "time") else ("steps",)


class Recorder(mesa.DataCollector):
    """A row for each step. The path's columns are read from the model when someone asks for them,
    since a row's flows are known only after the next step."""

    def __init__(self, model: Any, given: mesa.DataCollector | None = None) -> None:
        """With none `given`, it has the model's own reporters."""
        self._people_only, self._by_hand = given is None, False
        given = given or mesa.DataCollector(
            model.model_reporters, model.agent_reporters, model.agenttype_reporters
        )
        taken = {*model.solution.path.columns, "time", "run"}
        for name in given.model_reporters:
            if not isinstance(name, str) or name in taken:
                raise InputError(
                    f"A model reporter cannot be named {name!r}. Choose a text other than `run`, "
                    "`time` and the path's columns, which are recorded already."
                )
        self._model, self._busy = model, True
        self._path: pd.DataFrame | None = None
        reporters = {"time": "now", **given.model_reporters}
        super().__init__(reporters, given.agent_reporters, given.agenttype_reporters)
        self.tables, self._busy = given.tables, False

    @property
    def model_vars(self) -> dict[str, Any]:
        if self._busy:
            return self._collected
        self.collect_start()
        if self._path is None:
            self._path = self._model.path().iloc[self._model.rules.start.row :]
        return {
            "time": [],
            **{name: self._path[name].array for name in self._path},
        } | self._collected

    @model_vars.setter
    def model_vars(self, lists: dict[str, list[Any]]) -> None:
        self._collected = lists

    def collect(self, model: Any) -> None:
        """Collecting again replaces the step's row."""
        row, self._by_hand = len(model.counts) - 1, True
        for values in self._collected.values():
            values[:] = [*values, *[None] * row][:row]  # it may have joined in the middle of a run
        del getattr(self, "_collection_steps", [])[row:]
        # Mesa files agents' records by its clocks, which it moves on before a step begins.
        clocks = {name: getattr(model, name) for name in CLOCKS}
        self._busy, self._path = True, None
        try:
            for name, value in clocks.items():
                setattr(model, name, type(value)(row))
            super().collect(model)
        finally:
            self._busy = False
            for name, value in clocks.items():
                setattr(model, name, value)

    def collect_start(self) -> None:
        """As late as can be, so that it sees what a subclass or a script has set up."""
        if not self._model.has_begun:
            self.collect(self._model)

    def collect_end(self) -> None:
        self.collect(self._model)
        self._by_hand = False

    def amend(self) -> None:
        """A subclass that collected for itself may have reset its counters since."""
        self._path = None
        if not self._by_hand:
            self.collect_end()

    def own_columns(self) -> dict[str, list[Any]]:
        """The user's variables, with gaps where a run still followed the curve."""
        self.collect_start()
        gaps = [float("nan")] * self._model.rules.start.row
        return {name: gaps + values for name, values in self._collected.items() if name != "time"}

    def _record_agents(self, model: Any) -> Any:
        people = SimpleNamespace(agents=model.people)
        return super()._record_agents(people if self._people_only else model)
