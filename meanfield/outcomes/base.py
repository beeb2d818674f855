"""What every model says about the outcomes of a path."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from meanfield.core.quantities import Columns, Floats, Numbers, Quantity
from meanfield.model.specification import Specification, disease_of, given_places
from meanfield.model.strata import Division, strata_of
from meanfield.outcomes.periods import first_rows

ARRIVAL = "arrival_time"


class Outcomes(ABC):
    """The outcomes of one scenario. They are the same for a deterministic path and for a run."""

    needs_plan = False
    """Whether the `derived_columns` of a run need the deterministic path."""

    of_whole_horizon: tuple[str, ...] = ("welfare",)
    """The outcomes that have no meaning for a part of the horizon."""

    def __init__(self, scenario: Specification) -> None:
        self.scenario = scenario

    @abstractmethod
    def summarise(self, path: pd.DataFrame) -> dict[str, float]:
        """Return the value of each outcome."""

    @abstractmethod
    def summarise_groups(self, column: Columns) -> dict[str, Floats]:
        """Return the outcomes of several paths, by path and each of the strata's `parts`.

        They are in shares of that part. Each group and each place is one.
        """

    def summarise_up_to(
        self, path: pd.DataFrame, rows: int, whole: Mapping[str, Any]
    ) -> dict[str, float]:
        """Return the outcomes of a path's first rows. `whole` has those of the whole path."""
        kept = [*self.of_whole_horizon]
        if whole["peak_time"] <= path.index[rows - 1]:  # that peak may lie between two rows
            kept += ["peak_time", "peak_infected"]
        found = self.summarise(first_rows(path, rows))
        return found | {name: whole[name] for name in kept if name in found}

    def summarise_by(
        self, division: Division, column: Columns, rows: int | None
    ) -> dict[str, Floats]:
        """Return `summarise_groups` for the groups or the places, of the first rows or of all."""
        found = whole = self.summarise_groups(column)
        if rows is not None:
            found = self.summarise_groups(lambda name: column(name)[:, :rows])
            found |= {name: whole[name] for name in self.of_whole_horizon if name in whole}
        strata = strata_of(self.scenario)
        kept = self.place_quantities() if division == "place" else self.group_quantities()
        numbers = strata.part_numbers(strata.names_by(division))
        return {name: values[:, numbers] for name, values in found.items() if name in kept}

    @abstractmethod
    def summary_quantities(self) -> dict[str, Quantity]:
        """Return the label and unit of each outcome, in the order of a table."""

    @abstractmethod
    def group_quantities(self) -> dict[str, Quantity]:
        """Return the label and unit of each outcome that a group has."""

    def place_quantities(self) -> dict[str, Quantity]:
        """Return the label and unit of each outcome that a place has."""
        return {ARRIVAL: Quantity("Time of the first case", "time")} | self.group_quantities()

    def arrival_times(self, first_cases: Floats, cases: Floats, times: Floats) -> dict[str, Floats]:
        """Return when each part has had a whole person's worth of cases, or NaN if never.

        The cases are shares of everyone, by path and part, and new ones also by step. Without
        places, there is no such outcome.
        """
        if not given_places(self.scenario):
            return {}
        so_far = np.hstack([first_cases[:, None], cases]).cumsum(axis=1)
        has_arrived = so_far * self.scenario.population >= 1 - 1e-6
        return {
            ARRIVAL: np.where(has_arrived.any(axis=1), times[has_arrived.argmax(axis=1)], np.nan)
        }

    @abstractmethod
    def path_quantities(self) -> dict[str, Quantity]:
        """Return the label and unit of each column that a report draws, in order."""

    def derived_columns(
        self, column: Columns, times: Floats, plan: pd.DataFrame | None, agents: int | None
    ) -> dict[str, Floats]:
        """Return the columns that follow from the epidemic, such as output or the beds in use.

        A column's first axis is the time, and it may have a second for the run. Runs give their
        number of `agents`, and the deterministic path whose `plan` they followed.
        """
        return {}

    def complete(
        self, path: pd.DataFrame, plan: pd.DataFrame | None = None, agents: int | None = None
    ) -> pd.DataFrame:
        """Return the path with its `derived_columns`."""
        times = path.index.to_numpy()
        derived = self.derived_columns(lambda name: path[name].to_numpy(), times, plan, agents)
        return path.assign(**derived) if derived else path

    def still_infected(self, path: pd.DataFrame) -> float:
        """Return the share of people who carry the infection at the end of the path."""
        disease = disease_of(self.scenario)
        ill = [name for name in disease.infected if name not in disease.not_people]
        return float(sum(path[name].iloc[-1] for name in ill))

    def consumption_lost(self, path: pd.DataFrame) -> float:
        """Return the consumption lost up to the horizon, in years of normal consumption."""
        raise NotImplementedError(f"{self.scenario.model} has no economy")

    def consumption_equivalent(self, welfare_gain: Numbers, baseline: pd.DataFrame) -> Numbers:
        """Return the permanent rise in the baseline's consumption that is worth this gain."""
        raise NotImplementedError(f"{self.scenario.model} has no measure of welfare")

    def group_equivalents(
        self, welfare_gains: Floats, baseline: pd.DataFrame, division: Division
    ) -> Floats:
        """Return each group's or place's `consumption_equivalent`. That is the gains' last axis."""
        raise NotImplementedError(f"{self.scenario.model} has no measure of a group's welfare")
