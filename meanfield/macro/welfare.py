"""Welfare along a path, the same for the equilibrium and for agents."""

from __future__ import annotations

import numpy as np
import pandas as pd

from meanfield.macro.equations import EVERYONE, ByHealth, Economy
from meanfield.macro.equilibrium import values_along
from meanfield.macro.paths import FLOWS, UTILITIES, weekly_cases


def realised_welfare(economy: Economy, path: pd.DataFrame) -> float:
    """Mean discounted utility as lived, plus the survivors' values at the horizon."""
    people = path[["S", "I", "R"]].to_numpy()
    weekly = (people * path[list(UTILITIES)].to_numpy())[:-1].sum(axis=1)
    at_horizon = people[-1] @ economy.terminal_values(len(path) - 1)
    return float(np.append(weekly, at_horizon) @ economy.beta ** np.arange(len(path)))


def expected_welfare(
    economy: Economy, path: pd.DataFrame, utility: ByHealth | None = None
) -> float:
    """The value recursion at the chances seen on a path without discoveries.

    With no prospect of one, this equals `realised_welfare`.
    """
    weekly = {name: path[name].to_numpy()[:-1] for name in ("S", "I", *FLOWS)}
    leaving = [weekly_cases(path), weekly["recoveries"], weekly["deaths"], weekly["vaccinations"]]
    present = np.array([weekly["S"], weekly["I"], weekly["I"], weekly["S"]])
    chances = np.divide(leaving, present, out=np.zeros_like(present), where=present > 0)
    values = values_along(
        economy,
        utility or ByHealth(*(weekly[name] for name in UTILITIES)),
        tuple(chances),
        economy.terminal_values(len(path) - 1, utility),
    )
    return float(ByHealth(*(path[name].iloc[0] for name in "SIR")).dot(values)[0])


def discounted_life_weeks(economy: Economy, path: pd.DataFrame) -> float:
    """How much welfare rises when log consumption rises by 1 in every week of every life."""
    return expected_welfare(economy, path, EVERYONE)
