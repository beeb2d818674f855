"""The table of a SIR-Macro path and its summary, the same for the equilibrium and for agents."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from meanfield.core.columns import CASES, INFECTIONS
from meanfield.core.quantities import Columns, Floats, Numbers
from meanfield.economy.environment import Environment
from meanfield.economy.equations import (
    WEEKLY_EXIT,
    Allocation,
    ByHealth,
    Conditions,
    Economy,
    output,
)
from meanfield.model.strata import Strata

COMPARTMENTS = ("S", "I", "R", "D")
UTILITIES = ("utility_s", "utility_i", "utility_r")
HOURS = ("hours_s", "hours_i", "hours_r")
CHOICES = ("risk_price", *HOURS)
OWN_CHOICES = tuple(f"own_{name}" for name in CHOICES)
"""The choices of the equilibrium in fixed venues, which agents follow if `risk_price = "limit"`."""
CAPPED = "capped"
"""The column that counts susceptible agents whose chance of infection would have passed 1."""
EVENTS = (*INFECTIONS, "recoveries", "deaths", "vaccinations")
ACTIVITY = ("consumption", "hours", "output")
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
"""These are for each initial person and week. Money and hours are 1 before the epidemic."""


def path_table(
    environment: Environment, strata: Strata, given: Mapping[str, Any], others: Mapping[str, Floats]
) -> pd.DataFrame:
    """Build the table of a path.

    `given` has the compartments and `FLOWS` by time and group, with money in each group's own
    units. Compartments have one row more than flows. `others` has further columns, by week.
    """
    parts = {name: given[name] for name in COMPARTMENTS}
    economy, rows = environment.economy, len(parts["I"])
    weeks = Conditions.of(environment.free.take(range(rows), axis=0, mode="clip"))
    parts |= {"prevalence": parts["I"], "mortality": weeks.death(parts["I"]) / WEEKLY_EXIT}
    for name in FLOWS:
        parts[name] = np.full(parts["I"].shape, np.nan)
        parts[name][:-1] = given[name] * economy.incomes if name in MONEY else given[name]

    table = {name: values.sum(axis=1) for name, values in parts.items()}
    weights = {"mortality": economy.shares, "containment": economy.shares}
    for name, health in zip(UTILITIES, "SIR", strict=True):
        weights[name] = np.where(table[health][:, None] > 1e-200, parts[health], economy.shares)
    table |= {name: strata.mean(parts[name], each) for name, each in weights.items()}
    table |= {name: np.append(values, np.nan) for name, values in others.items()}
    table |= strata.split_groups(parts)
    index = pd.Index(np.arange(rows, dtype=float), name="time")
    return pd.DataFrame(np.column_stack([*table.values()]), index=index, columns=[*table])


def accounts(people: ByHealth, week: Allocation, now: Conditions) -> dict[str, Floats]:
    """The flows of money and hours when everyone of a group in the same health acts alike."""
    consumption = people.dot(week.consumption)
    return {
        "consumption": consumption,
        "hours": people.dot(week.hours),
        "output": output(people, week.hours, now),
        "containment": now.containment,
        "taxes": now.containment * consumption,
        "transfers": week.transfer * people.living,
    }


def utilities(economy: Economy, week: Allocation) -> dict[str, Floats]:
    return dict(zip(UTILITIES, economy.utilities(week), strict=True))


def weekly_flows(
    people: ByHealth, week: Allocation, risks: Floats, now: Conditions
) -> dict[str, Floats]:
    """A week's events and accounts in the deterministic model, from the risks by channel."""
    cases = risks * people.s
    return {
        **dict(zip(INFECTIONS, cases, strict=True)),
        "recoveries": now.recovery * people.i,
        "deaths": now.death(people.i) * people.i,
        "vaccinations": now.protection * (people.s - cases.sum(axis=0)),
        **accounts(people, week, now),
    }


def observed_columns(
    names: Sequence[str], strata: Strata, given: Mapping[str, Floats], incomes: Floats
) -> Floats:
    """Some columns of many paths, by column, path and time. The last time of a flow is 0.

    `given` has the compartments and flows by path, time and group, with money in each group's
    units.
    """
    parts = {**given, "prevalence": given["I"]}
    columns = np.zeros((len(names), *given["I"].shape[:2]))
    for column, name in zip(columns, names, strict=True):
        whole = name.partition("[")[0]
        values = sum(given[each] for each in INFECTIONS) if whole == CASES else parts[whole]
        picked = strata.pick({whole: np.multiply(values, incomes if whole in MONEY else 1)}, name)
        column[:, : picked.shape[1]] = picked
    return columns


def summarise(column: Columns, uncounted: Numbers) -> dict[str, Floats]:
    """Every outcome except welfare, from columns whose second axis is time.

    `uncounted` is the share who start in I but do not count as first cases.
    """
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
    """Each group's outcomes in its own shares and money, and its lost consumption and hours."""
    sizes = group_sizes(strata, column)[:, None]

    def own(name: str) -> Floats:
        scale = 1 if name in ("mortality", "containment") else sizes
        return strata.stack_groups(column, name) / scale / (economy.incomes if name in MONEY else 1)

    living = (own("S") + own("I") + own("R"))[:, :-1]

    def weeks_gained(name: str) -> Floats:
        each = np.divide(own(name)[:, :-1], living, out=np.ones_like(living), where=living > 0)
        return (each - 1).sum(axis=1)

    changes = {f"{name}_weeks": weeks_gained(name) for name in ("consumption", "hours")}
    return summarise(own, uncounted) | changes


def group_sizes(strata: Strata, column: Columns) -> Floats:
    """Each group's share at the start, by run. Whole agents can make it differ from `shares`."""
    return np.sum([strata.stack_groups(column, name)[:, 0] for name in COMPARTMENTS], axis=0)


def weekly_cases(column: Columns) -> Floats:
    return reduce(np.add, (column(name)[:, :-1] for name in INFECTIONS))
