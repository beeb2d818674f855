"""The table of a declared model's path and its groups' summaries, for the curve and for agents."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from meanfield.compartments.system import System
from meanfield.core.columns import CONTAINMENT, IMPORTED, INFECTIONS, POLICY_PREFIX
from meanfield.core.quantities import Columns, Floats
from meanfield.model.specification import Specification
from meanfield.model.strata import strata_of


def tabulate(
    scenario: Specification,
    system: System,
    times: Floats,
    shares: Floats,
    accumulators: Floats,
    levers: Mapping[str, Floats],
) -> pd.DataFrame:
    """A path from the compartments at each time, and each step's `System.accumulators` and levers."""
    strata, times = strata_of(scenario), times[: len(shares)]
    whose = np.equal.outer(system.group_of, range(len(strata)))
    parts = {name: shares[:, system.among([name])] for name in system.declaration.compartments}
    parts["prevalence"] = (shares * system.infectious) @ whose
    counted = dict(
        zip(system.accumulator_names, system.by_group(accumulators).swapaxes(0, 1), strict=True)
    )
    steps = {name: counted[name] for name in (*infection_columns(system), *system.labels)}
    steps[CONTAINMENT] = strata.gathered(levers.__getitem__, CONTAINMENT)
    parts |= {name: np.vstack([x, np.full(len(strata), np.nan)]) for name, x in steps.items()}

    table = {name: values.sum(axis=1) for name, values in parts.items()}
    table[CONTAINMENT] = strata.mean(parts[CONTAINMENT])
    table |= {
        name: np.append(x, np.nan) for name, x in levers.items() if name.startswith(POLICY_PREFIX)
    }
    of_people = {
        flow.label for flow, moves in zip(system.flows, system.moves_people, strict=True) if moves
    }
    shared = {*scenario.not_people, *system.labels} - of_people
    table |= strata.spread({name: values for name, values in parts.items() if name not in shared})
    index = pd.Index(times, name="time")
    return pd.DataFrame(np.column_stack([*table.values()]), index=index, columns=[*table])


def summarise_groups(
    scenario: Specification, system: System, times: Floats, column: Columns
) -> dict[str, Floats]:
    strata = strata_of(scenario)
    own, people = strata.by_group(column), system.people
    whose = np.equal.outer(system.group_of, range(len(strata))) & people[:, None]
    start = np.transpose([column(name)[:, 0] for name in system.compartments])
    sizes = start @ whose
    # A run's first cases are whole agents, and a user may have changed them.
    meant = system.initial_state(scenario.initial_share) * system.infected @ whose / strata.shares
    first_cases = scenario.initial_share + start * system.infected @ whose / sizes - meant
    prevalence = own("prevalence")
    cases = np.sum([own(name)[:, :-1] for name in infection_columns(system)], axis=(0, 2))
    summary = {
        "peak_infected": prevalence.max(axis=1) / sizes,
        "peak_time": times[prevalence.argmax(axis=1)],
        "ever_infected": first_cases + cases / sizes,
    }
    if dead := [own(name) for name in scenario.dead_compartments]:
        summary["deaths"] = sum(each[:, -1] - each[:, 0] for each in dead) / sizes
    return summary


def infection_columns(system: System) -> tuple[str, ...]:
    """The columns of a path that count infections: one for each channel, and any for imports."""
    return *INFECTIONS, *([IMPORTED] if system.is_import.any() else [])
