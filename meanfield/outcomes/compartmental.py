"""The outcomes that every compartmental model has."""

from __future__ import annotations

import numpy as np
import pandas as pd

from meanfield.compartments.paths import infection_columns, summarise_groups
from meanfield.compartments.system import System
from meanfield.core.columns import CONTAINMENT, IMPORTED, INFECTIONS
from meanfield.core.quantities import COMMON_SUMMARY, Columns, Floats, Quantity
from meanfield.model.specification import Specification, disease_of, given_places
from meanfield.model.strata import strata_of
from meanfield.outcomes.base import Outcomes

LABELS = {
    "S": "Susceptible",
    "E": "Exposed",
    "A": "Asymptomatic",
    "I": "Infected",
    "R": "Recovered",
    "D": "Dead",
}


class CompartmentalOutcomes(Outcomes):
    def __init__(self, scenario: Specification, system: System, times: Floats) -> None:
        super().__init__(scenario)
        self._system, self._times, self._disease = system, times, disease_of(scenario)
        self._strata = strata_of(scenario)

    def summarise(self, path: pd.DataFrame) -> dict[str, float]:
        system, initial_share = self._system, self._strata.initial_share
        infections = [name for name in (*INFECTIONS, IMPORTED) if name in path]
        # A run's first cases are whole agents, and a user may have changed them.
        start = [path[name].iloc[0] for name in system.compartments]
        excess = (start - system.initial_state(self._strata.initial_shares)) @ (
            system.infected & system.people
        )
        summary = {
            "peak_infected": path["prevalence"].max(),
            "peak_time": path["prevalence"].idxmax(),
            "ever_infected": initial_share + excess + np.nansum(path[infections].to_numpy()),
        }
        if self._disease.dead:
            dead = (path[name].to_numpy() for name in self._disease.dead)
            summary["deaths"] = sum(shares[-1] - shares[0] for shares in dead)
        return {name: float(value) for name, value in summary.items()}

    def summarise_groups(self, column: Columns) -> dict[str, Floats]:
        by_part, disease = self._strata.by_part(column), self._disease
        found = summarise_groups(self.scenario, self._system, self._times, column)
        if not given_places(self.scenario):
            return found
        ill = (name for name in disease.infected if name not in disease.not_people)
        first_cases = np.sum([by_part(name)[:, 0] for name in ill], axis=0)
        cases = np.sum([by_part(name)[:, :-1] for name in infection_columns(self._system)], axis=0)
        return self.arrival_times(first_cases, cases, self._times) | found

    def summary_quantities(self) -> dict[str, Quantity]:
        return self.group_quantities()

    def group_quantities(self) -> dict[str, Quantity]:
        """Return the outcomes of the epidemic alone. Groups share any beds and any output."""
        deaths = {"deaths": Quantity("Deaths", "share")} if self._disease.dead else {}
        return COMMON_SUMMARY | deaths

    def path_quantities(self) -> dict[str, Quantity]:
        found = {
            name: Quantity(LABELS.get(name, name), "share") for name in self._disease.compartments
        }
        for name in self._disease.not_people:
            found[name] = Quantity(f"{name}, for each person", "number")
        return found | {CONTAINMENT: Quantity("Containment", "fraction")}
