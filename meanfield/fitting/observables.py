"""The series of a model that can be observed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from meanfield.core.columns import CASES, DEATHS, IMPORTED, INFECTIONS, part_of
from meanfield.core.quantities import Floats
from meanfield.model.specification import disease_of
from meanfield.model.strata import strata_of
from meanfield.scenarios.base import Scenario
from meanfield.scenarios.compartmental import OdeScenario

ECONOMY = ("consumption", "hours", "output", "capital")
BEDS = ("bed_demand", "beds_in_use", "admitted", "turned_away")


class SeriesKind(NamedTuple):
    is_count: bool
    """True for a count, and False for an index such as consumption."""
    over_step: bool
    """True for a flow over a step, and False for a level at an instant."""


def observables(scenario: Scenario, path: pd.DataFrame) -> dict[str, SeriesKind]:
    disease = disease_of(scenario)
    counts = [*disease.compartments, "prevalence", *INFECTIONS, IMPORTED, *disease.flows]
    if isinstance(scenario, OdeScenario):
        counts += scenario.system.labels
        if scenario.ward:
            counts += BEDS
    found: dict[str, SeriesKind] = {}
    for group in ("", *strata_of(scenario).parts):
        added = [CASES, *([DEATHS] if disease_of(scenario).dead else [])]
        found |= {part_of(name, group): SeriesKind(True, True) for name in added}
        for name in (*counts, *ECONOMY, "bed_demand"):
            if (column := part_of(name, group)) in path:
                is_flow = bool(np.isnan(path[column].iloc[-1]))  # the last row starts no step
                found[column] = SeriesKind(name in counts, is_flow)
    return found


def column_of(scenario: Scenario, path: pd.DataFrame, name: str) -> Floats:
    """Return a column of the path. All cases and all deaths are added up from their parts."""
    if name in path:
        return path[name].to_numpy()
    whole, bracket, group = name.partition("[")
    parts = (*INFECTIONS, IMPORTED) if whole == CASES else disease_of(scenario).dead
    total = path.filter([part + bracket + group for part in parts]).to_numpy().sum(axis=1)
    return total if whole == CASES else np.diff(total, append=np.nan)
