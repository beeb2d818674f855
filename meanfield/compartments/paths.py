"""A declared model's path table and group summaries, for deterministic and agent runs alike."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from meanfield.compartments.system import System
from meanfield.core.columns import CONTAINMENT, IMPORTED, INFECTIONS, POLICY_PREFIX
from meanfield.core.quantities import Columns, Floats
from meanfield.model.specification import Specification, disease_of
from meanfield.model.strata import strata_of


def tabulate(
    scenario: Specification,
    system: System,
    times: Floats,
    shares: Floats,
    accumulators: Floats,
    levers: Mapping[str, Floats],
) -> pd.DataFrame:
    """Build the table of a path.

    `shares` has a row for each time. `accumulators` (flows summed over a step) and `levers` have a
    row for each step, so their columns end in NaN.
    """
    strata, times = strata_of(scenario), times[: len(shares)]
    in_group = np.equal.outer(system.group_of, range(len(strata)))
    disease = disease_of(scenario)
    by_state = {state: shares[:, np.equal(system.states, state)] for state in system.states}
    parts = {
        name: np.sum([by_state[state] for state in disease.states_of(name)], axis=0)
        for name in disease.compartments
    }
    parts["prevalence"] = (shares * system.infectious) @ in_group
    accumulated = dict(
        zip(system.accumulator_names, system.by_group(accumulators).swapaxes(0, 1), strict=True)
    )
    steps = {name: accumulated[name] for name in (*infection_columns(system), *system.labels)}
    steps[CONTAINMENT] = strata.stack_groups(levers.__getitem__, CONTAINMENT)
    parts |= {name: np.vstack([x, np.full(len(strata), np.nan)]) for name, x in steps.items()}

    # Reports leave the stages out, but agents who take over from a path need them.
    parts |= {state: values for state, values in by_state.items() if state not in parts}

    table = {name: values.sum(axis=1) for name, values in parts.items()}
    table[CONTAINMENT] = strata.mean(parts[CONTAINMENT])
    table |= {
        name: np.append(x, np.nan) for name, x in levers.items() if name.startswith(POLICY_PREFIX)
    }
    people_flows = {
        flow.label for flow, moves in zip(system.flows, system.moves_people, strict=True) if moves
    }
    not_people = {*disease.not_people, *disease.states_of(*disease.not_people)}
    not_by_group = (not_people | {*system.labels}) - people_flows
    by_group = {name: values for name, values in parts.items() if name not in not_by_group}
    table |= strata.split_groups(by_group, {CONTAINMENT: strata.shares})
    for name in (name for name in parts if name in not_by_group and strata.place_names):
        by_place = parts[name].reshape(len(times), len(strata.places), -1).sum(axis=2)
        table |= dict(zip(strata.place_columns(name), by_place.T, strict=True))
    index = pd.Index(times, name="time")
    return pd.DataFrame(np.column_stack([*table.values()]), index=index, columns=[*table])


def summarise_groups(
    scenario: Specification, system: System, times: Floats, column: Columns
) -> dict[str, Floats]:
    """Return the peak, attack rate and deaths by run, for each of the strata's `parts`."""
    strata = strata_of(scenario)
    group_column, people = strata.by_part(column), system.people
    in_group = strata.membership[system.group_of] * people[:, None]
    start = np.transpose([column(name)[:, 0] for name in system.compartments])
    sizes = start @ in_group
    # A run's first cases may differ from the scenario's: they are whole agents, and a user may
    # have changed them.
    intended_start = system.initial_state(strata.initial_shares)
    intended = intended_start * system.infected @ in_group / (strata.shares @ strata.membership)
    given = strata.part_means(strata.initial_shares)
    first_cases = given + start * system.infected @ in_group / sizes - intended
    prevalence = group_column("prevalence")
    cases = np.sum([group_column(name)[:, :-1] for name in infection_columns(system)], axis=(0, 2))
    summary = {
        "peak_infected": prevalence.max(axis=1) / sizes,
        "peak_time": times[prevalence.argmax(axis=1)],
        "ever_infected": first_cases + cases / sizes,
    }
    if dead := [group_column(name) for name in disease_of(scenario).dead]:
        summary["deaths"] = sum(each[:, -1] - each[:, 0] for each in dead) / sizes
    return summary


def infection_columns(system: System) -> tuple[str, ...]:
    """Return the columns that count infections: one for each channel, and imports if any."""
    return (*INFECTIONS, IMPORTED) if system.is_import.any() else INFECTIONS
