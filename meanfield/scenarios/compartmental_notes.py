"""R0 of a compartmental model, and the warnings that come with its solution."""

import math
from collections.abc import Iterator

import pandas as pd

from meanfield.compartments import threshold
from meanfield.compartments.system import System
from meanfield.model.specification import Specification
from meanfield.scenarios.path_warnings import trough_warnings, unfinished_warnings


def path_warnings(scenario: Specification, system: System, path: pd.DataFrame) -> Iterator[str]:
    yield from unfinished_warnings(path, f"{scenario.time_unit}s")
    strains = system.declaration.roles.strains
    for strain in strains:
        where = f" in {', '.join(strain[:3])}" if len(strains) > 1 else ""
        if found := trough_warnings(path[list(strain)].sum(axis=1), scenario.population, where):
            yield from found
            break


def r0_details(system: System, when_settled: bool) -> tuple[dict[str, float], tuple[str, ...]]:
    """R0 for a solution's `details`, and a note if it holds only at the start."""
    at_start = threshold.reproduction_number(system, threshold.disease_free_start(system))
    details, reasons = {"r0": at_start}, []
    if threshold.drifts(system):
        settled = threshold.reproduction_number(system, threshold.settled_state(system))
        if when_settled:
            details = {"r0": settled}
        elif not math.isclose(settled, at_start, rel_tol=1e-6):
            details["r0_settled"] = settled
            reasons.append(
                "the population changes even with no infection, and where it would settle R0 is "
                f"{settled:.4g}"
            )
        else:
            reasons.append("the population changes even with no infection")
    if system.follows_clock:
        reasons.append("rates change with time")
    if _placed(system):
        reasons.append("people are where `initial` puts them")
    note = f"R0 = {details['r0']:.4g} is the value at the start: {'; '.join(reasons)}."
    return details, (note,) if reasons else ()


def _placed(system: System) -> list[str]:
    """The compartments in which `initial` puts people."""
    shares = (pair for each in system.model.groups for pair in each.initial.items())
    return sorted(
        {name for name, share in shares if share} - {*system.declaration.roles.not_people}
    )


def uncounted_warnings(system: System) -> Iterator[str]:
    infected = system.declaration.roles.infected
    if uncounted := [name for name in _placed(system) if name in infected]:
        yield (
            f"Those whom `initial` puts in {', '.join(uncounted)} are not counted in "
            "`ever_infected`. The first cases are `initial_share`."
        )
