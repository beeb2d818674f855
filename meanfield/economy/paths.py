"""The table of a SIR-Macro path and its summary, the same for the equilibrium and for agents."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from meanfield.core.columns import INFECTIONS
from meanfield.core.quantities import Columns, Floats
from meanfield.economy.equations import (
    WEEKLY_EXIT,
    Allocation,
    ByHealth,
    Conditions,
    Economy,
    output,
)
from meanfield.model.strata import Strata
from meanfield.solvers.economy.equilibrium import Equilibrium

COMPARTMENTS = ("S", "I", "R", "D")
UTILITIES = ("utility_s", "utility_i", "utility_r")
HOURS = ("hours_s", "hours_i", "hours_r")
CHOICES = ("risk_price", *HOURS)
OWN_CHOICES = tuple(f"own_{name}" for name in CHOICES)
"""Those of the equilibrium in lasting venues, where agents are to go by that."""
CAPPED = "capped"
"""The susceptible agents whose chance of infection would have passed 1."""
EVENTS = (*INFECTIONS, "recoveries", "deaths", "vaccinations")
MONEY = ("consumption", "output", "taxes", "transfers")
FLOWS = (
    *EVENTS,
    "consumption",
    "hours",
    "output",
    "containment",
    "taxes",
    "transfers",
    *UTILITIES,
    CAPPED,
)
"""Per initial person and week; money and hours in units of a pre-epidemic person's week."""


def path_table(
    economy: Economy, strata: Strata, given: Mapping[str, Any], others: Mapping[str, Floats]
) -> pd.DataFrame:
    """A path from compartments and `FLOWS` by time and group, with money in each group's own
    units, and from `others` by week. Compartments have one row more than the weeks."""
    parts = {name: given[name] for name in COMPARTMENTS}
    parts |= {"prevalence": parts["I"], "mortality": economy.death(parts["I"]) / WEEKLY_EXIT}
    rows = len(parts["I"])
    for name in FLOWS:
        parts[name] = np.full(parts["I"].shape, np.nan)
        parts[name][:-1] = given[name] * economy.incomes if name in MONEY else given[name]

    table = {name: values.sum(axis=1) for name, values in parts.items()}
    weights = {"mortality": economy.shares, "containment": economy.shares}
    for name, health in zip(UTILITIES, "SIR", strict=True):
        weights[name] = np.where(table[health][:, None] > 1e-200, parts[health], economy.shares)
    table |= {name: strata.mean(parts[name], each) for name, each in weights.items()}
    table |= {name: np.append(values, np.nan) for name, values in others.items()}
    table |= strata.spread(parts)
    index = pd.Index(np.arange(rows, dtype=float), name="time")
    return pd.DataFrame(np.column_stack([*table.values()]), index=index, columns=[*table])


def accounts(
    economy: Economy, people: ByHealth, week: Allocation, now: Conditions
) -> dict[str, Any]:
    """The economic `FLOWS` when everyone of a group in the same health acts alike."""
    consumption = people.dot(week.consumption)
    return {
        "consumption": consumption,
        "hours": people.dot(week.hours),
        "output": output(people, week.hours, now),
        "containment": now.containment,
        "taxes": now.containment * consumption,
        "transfers": week.transfer * sum(people),
        **dict(zip(UTILITIES, economy.utilities(week), strict=True)),
    }


def deterministic_path(
    result: Equilibrium, strata: Strata, others: Mapping[str, Floats]
) -> pd.DataFrame:
    """The path of an infinite population."""
    economy, now = result.environment.economy, result.terms
    people = ByHealth(*(share[:-1] for share in result.people))
    flows = weekly_flows(economy, people, result.weeks, result.risks, now)
    dead = np.vstack([result.environment.dead, flows["deaths"]]).cumsum(axis=0)
    parts = dict(zip(COMPARTMENTS, [*result.people, dead], strict=True))
    return path_table(economy, strata, parts | flows | {CAPPED: 0.0}, others)


def weekly_flows(
    economy: Economy, people: ByHealth, week: Allocation, risks: Any, now: Conditions
) -> dict[str, Any]:
    """Of an infinite population, with these risks by channel."""
    cases = risks * people.s
    return {
        **dict(zip(INFECTIONS, cases, strict=True)),
        "recoveries": economy.recovery * people.i,
        "deaths": economy.death(people.i) * people.i,
        "vaccinations": now.protection * (people.s - cases.sum(axis=0)),
        **accounts(economy, people, week, now),
    }


def choices(result: Equilibrium, strata: Strata, names: tuple[str, ...]) -> dict[str, Floats]:
    """Each week's price of risk and the hours of each kind of person, for agents to go by."""
    return {
        column: values
        for name, each in zip(names, (result.risk_price, *result.weeks.hours), strict=True)
        for column, values in zip(strata.columns(name), each.T, strict=True)
    }


def summarise(column: Columns, uncounted: Any) -> dict[str, Floats]:
    """All of a summary but welfare, from columns whose second axis is time. `uncounted` start in I
    without being first cases."""
    infected, dead = column("I"), column("D")
    consumption, containment = (column(name)[:, :-1] for name in ("consumption", "containment"))
    return {
        "peak_infected": infected.max(axis=1),
        "peak_time": infected.argmax(axis=1),
        "ever_infected": infected[:, 0] - uncounted + weekly_cases(column).sum(axis=1),
        "deaths": dead[:, -1] - dead[:, 0],
        "peak_mortality": column("mortality").max(axis=1),
        "consumption_trough": consumption.min(axis=1) - 1,
        "trough_time": consumption.argmin(axis=1),
        "peak_containment": containment.max(axis=1),
        "containment_peak_time": containment.argmax(axis=1),
        "initial_containment": containment[:, 0],
    }


def summarise_groups(
    economy: Economy, strata: Strata, column: Columns, uncounted: Floats
) -> dict[str, Floats]:
    """The same in each group's own shares and money, with what its living consume and work."""
    sizes = group_sizes(strata, column)[:, None]

    def own(name: str) -> Floats:
        scale = 1 if name in ("mortality", "containment") else sizes
        return strata.gathered(column, name) / scale / (economy.incomes if name in MONEY else 1)

    living = sum(map(own, "SIR"))[:, :-1]  # type: ignore[index]

    def weeks_gained(name: str) -> Floats:
        each = np.divide(own(name)[:, :-1], living, out=np.ones_like(living), where=living > 0)
        return (each - 1).sum(axis=1)

    changes = {f"{name}_weeks": weeks_gained(name) for name in ("consumption", "hours")}
    return summarise(own, uncounted) | changes


def group_sizes(strata: Strata, column: Columns) -> Floats:
    """By run. Among agents they are whole people."""
    return np.sum([strata.gathered(column, name)[:, 0] for name in COMPARTMENTS], axis=0)


def weekly_cases(column: Columns) -> Any:
    return sum(column(name)[:, :-1] for name in INFECTIONS)
