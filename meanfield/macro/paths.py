"""The table of a SIR-Macro path and its summary, the same for the equilibrium and for agents."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from meanfield.macro.equations import EVERYONE, WEEKLY_EXIT, Allocation, ByHealth, Economy, output
from meanfield.macro.equilibrium import Equilibrium, values_along
from meanfield.solution import INFECTIONS

if TYPE_CHECKING:
    from meanfield.macro.scenario import MacroScenario

COMPARTMENTS = ("S", "I", "R", "D")
UTILITIES = ("utility_s", "utility_i", "utility_r")
HOURS = ("hours_s", "hours_i", "hours_r")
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


def path_table(scenario: MacroScenario, columns: Mapping[str, Any]) -> pd.DataFrame:
    """Compartments (one entry more than the weeks) and `FLOWS` as a path."""
    table = {name: np.asarray(columns[name], dtype=float) for name in COMPARTMENTS}
    table["prevalence"] = table["I"]
    table["mortality"] = scenario.economy.death(table["I"]) / WEEKLY_EXIT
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
    scenario: MacroScenario, shares: ByHealth, weeks: Allocation, cases: Iterable[Any]
) -> pd.DataFrame:
    """The path of an infinite population, from its weekly cases in each channel."""
    economy = scenario.economy
    people = ByHealth(*(share[:-1] for share in shares))
    deaths = economy.death(people.i) * people.i
    columns = {
        **dict(zip(COMPARTMENTS, [*shares, np.append(0, deaths.cumsum())], strict=True)),
        **dict(zip(INFECTIONS, cases, strict=True)),
        "recoveries": economy.recovery * people.i,
        "deaths": deaths,
        "vaccinations": np.zeros(scenario.weeks),
        **accounts(economy, people, weeks),
    }
    return path_table(scenario, columns)


def equilibrium_path(scenario: MacroScenario, result: Equilibrium) -> pd.DataFrame:
    """With the price of risk and the hours of each kind of person, for agents to go by."""
    meetings = (result.people.s * result.people.i)[:-1]
    cases = [part * meetings for part in result.economy.exposure(result.weeks)]
    path = deterministic_path(scenario, result.people, result.weeks, cases)
    choices = zip(("risk_price", *HOURS), (result.risk_price, *result.weeks.hours), strict=True)
    return path.assign(**{name: np.append(values, np.nan) for name, values in choices})


def summarise(scenario: MacroScenario, path: pd.DataFrame) -> dict[str, float]:
    infected = path["I"].to_numpy()
    consumption = path["consumption"].to_numpy()[:-1]
    containment = path["containment"].to_numpy()[:-1]
    welfare = realised_welfare if scenario.discovery == "random" else expected_welfare
    summary = {
        "peak_infected": infected.max(),
        "peak_time": infected.argmax(),
        "ever_infected": infected[0] + _weekly_cases(path).sum(),
        "deaths": path["D"].iloc[-1],
        "peak_mortality": path["mortality"].max(),
        "consumption_trough": consumption.min() - 1,
        "trough_time": consumption.argmin(),
        "peak_containment": containment.max(),
        "containment_peak_time": containment.argmax(),
        "initial_containment": containment[0],
        "welfare": welfare(scenario, path),
    }
    return {name: float(value) for name, value in summary.items()}


def realised_welfare(scenario: MacroScenario, path: pd.DataFrame) -> float:
    """Mean discounted utility as lived, plus the survivors' values at the horizon."""
    economy, people = scenario.economy, path[["S", "I", "R"]].to_numpy()
    weekly = (people * path[list(UTILITIES)].to_numpy())[:-1].sum(axis=1)
    at_horizon = people[-1] @ economy.terminal_values(scenario.weeks)
    return float(np.append(weekly, at_horizon) @ economy.beta ** np.arange(len(path)))


def expected_welfare(
    scenario: MacroScenario, path: pd.DataFrame, utility: ByHealth | None = None
) -> float:
    """The value recursion at the chances seen on a path without discoveries.

    With no prospect of one, this equals `realised_welfare`.
    """
    weekly = {name: path[name].to_numpy()[:-1] for name in ("S", "I", *FLOWS)}
    leaving = [_weekly_cases(path), weekly["recoveries"], weekly["deaths"]]
    present = np.array([weekly["S"], weekly["I"], weekly["I"]])
    chances = np.divide(leaving, present, out=np.zeros_like(present), where=present > 0)
    values = values_along(
        scenario.economy,
        utility or ByHealth(*(weekly[name] for name in UTILITIES)),
        tuple(chances),
        scenario.economy.terminal_values(scenario.weeks, utility),
    )
    return float(weekly["S"][0] * values.s[0] + weekly["I"][0] * values.i[0])


def discounted_life_weeks(scenario: MacroScenario, path: pd.DataFrame) -> float:
    """How much welfare rises when log consumption rises by 1 in every week of every life."""
    return expected_welfare(scenario, path, EVERYONE)


def _weekly_cases(path: pd.DataFrame) -> Any:
    return sum(path[name].to_numpy()[:-1] for name in INFECTIONS)
