"""The table of a SIR-Macro path and its summary, the same for the equilibrium and for agents."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from meanfield.macro.equations import WEEKLY_EXIT, Allocation, ByHealth, Economy, output
from meanfield.macro.equilibrium import Equilibrium
from meanfield.macro.setting import Setting
from meanfield.solution import INFECTIONS

COMPARTMENTS = ("S", "I", "R", "D")
UTILITIES = ("utility_s", "utility_i", "utility_r")
HOURS = ("hours_s", "hours_i", "hours_r")
CHOICES = ("risk_price", *HOURS)
OWN_CHOICES = tuple(f"own_{name}" for name in CHOICES)
"""Those of the equilibrium in lasting venues, where agents are to go by that."""
FLOWS = (
    *INFECTIONS,
    "recoveries",
    "deaths",
    "vaccinations",
    "consumption",
    "hours",
    "output",
    "containment",
    "taxes",
    "transfers",
    *UTILITIES,
)
"""Per initial person and week; money and hours in units of a pre-epidemic person's week."""


def path_table(economy: Economy, columns: Mapping[str, Any]) -> pd.DataFrame:
    """Compartments (one entry more than the weeks) and `FLOWS` as a path."""
    table = {name: np.asarray(columns[name], dtype=float) for name in COMPARTMENTS}
    table["prevalence"] = table["I"]
    table["mortality"] = economy.death(table["I"]) / WEEKLY_EXIT
    table |= {name: np.append(columns[name], np.nan) for name in FLOWS}
    index = pd.Index(np.arange(len(table["I"]), dtype=float), name="time")
    return pd.DataFrame(np.column_stack([*table.values()]), index=index, columns=[*table])


def accounts(economy: Economy, people: ByHealth, week: Allocation) -> dict[str, Any]:
    """The economic `FLOWS` when everyone in the same health acts alike."""
    consumption = people.dot(week.consumption)
    return {
        "consumption": consumption,
        "hours": people.dot(week.hours),
        "output": output(people, week.hours),
        "containment": week.containment,
        "taxes": week.containment * consumption,
        "transfers": week.transfer * sum(people),
        **dict(zip(UTILITIES, economy.utilities(week), strict=True)),
    }


def deterministic_path(
    setting: Setting, shares: ByHealth, weeks: Allocation, cases: Iterable[Any]
) -> pd.DataFrame:
    """The path of an infinite population, from its weekly cases in each channel."""
    economy = setting.economy
    people = ByHealth(*(share[:-1] for share in shares))
    deaths = economy.death(people.i) * people.i
    dead = setting.dead + np.append(0, deaths.cumsum())
    columns = {
        **dict(zip(COMPARTMENTS, [*shares, dead], strict=True)),
        **dict(zip(INFECTIONS, cases, strict=True)),
        "recoveries": economy.recovery * people.i,
        "deaths": deaths,
        "vaccinations": np.zeros(setting.weeks),
        **accounts(economy, people, weeks),
    }
    return path_table(economy, columns)


def equilibrium_path(result: Equilibrium) -> pd.DataFrame:
    """With the price of risk and the hours of each kind of person, for agents to go by."""
    meetings = (result.people.s * result.people.i)[:-1]
    cases = [part * meetings for part in result.setting.all_weeks.exposure(result.weeks)]
    path = deterministic_path(result.setting, result.people, result.weeks, cases)
    choices = zip(CHOICES, (result.risk_price, *result.weeks.hours), strict=True)
    return path.assign(**{name: np.append(values, np.nan) for name, values in choices})


def summarise(path: pd.DataFrame, uncounted: float) -> dict[str, float]:
    """All of a summary but welfare. `uncounted` start in I without being first cases."""
    infected = path["I"].to_numpy()
    consumption = path["consumption"].to_numpy()[:-1]
    containment = path["containment"].to_numpy()[:-1]
    summary = {
        "peak_infected": infected.max(),
        "peak_time": infected.argmax(),
        "ever_infected": infected[0] - uncounted + weekly_cases(path).sum(),
        "deaths": path["D"].iloc[-1] - path["D"].iloc[0],
        "peak_mortality": path["mortality"].max(),
        "consumption_trough": consumption.min() - 1,
        "trough_time": consumption.argmin(),
        "peak_containment": containment.max(),
        "containment_peak_time": containment.argmax(),
        "initial_containment": containment[0],
    }
    return {name: float(value) for name, value in summary.items()}


def weekly_cases(path: pd.DataFrame) -> Any:
    return sum(path[name].to_numpy()[:-1] for name in INFECTIONS)
