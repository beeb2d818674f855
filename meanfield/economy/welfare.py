"""Welfare along paths, the same for the equilibrium and for agents.

Columns are by run, time and group. Each group's result is its part of the mean over everyone.
"""

from __future__ import annotations

import numpy as np

from meanfield.core.quantities import Columns, Floats
from meanfield.economy.equations import EVERYONE, ByHealth, Economy
from meanfield.economy.paths import UTILITIES, weekly_cases
from meanfield.economy.week import week_of


def realised_welfare(economy: Economy, column: Columns) -> Floats:
    """Mean discounted utility as lived, plus the survivors' values at the horizon."""
    people = ByHealth(*map(column, "SIR"))
    weekly = people.dot(ByHealth(*map(column, UTILITIES)))
    rows = weekly.shape[1]
    weekly[:, -1] = people.dot(economy.terminal_values(rows - 1))[:, -1]
    return (weekly * economy.beta ** np.arange(rows)[:, None]).sum(axis=1)


def expected_welfare(economy: Economy, column: Columns, utility: ByHealth | None = None) -> Floats:
    """The value recursion at the chances seen on a path without discoveries.

    With no prospect of one, this equals `realised_welfare`.
    """
    people, ends = ByHealth(*map(column, "SIR")), ("recoveries", "deaths", "vaccinations")
    leaving = [weekly_cases(column), *(column(name)[:, :-1] for name in ends)]
    present = np.array([people.s, people.i, people.i, people.s])[:, :, :-1]
    chances = np.divide(leaving, present, out=np.zeros_like(present), where=present > 0)
    lived = np.array([column(name)[:, :-1] for name in UTILITIES])
    terminal = economy.terminal_values(present.shape[2], utility)
    values = [
        np.array(week_of(economy).values(utility or lived[:, run], chances[:, run], terminal))[:, 0]
        for run in range(len(people.s))
    ]
    return (np.array(people)[:, :, 0].swapaxes(0, 1) * values).sum(axis=1)


def discounted_life_weeks(economy: Economy, column: Columns) -> Floats:
    """How much welfare rises when log consumption rises by 1 in every week of every life."""
    return expected_welfare(economy, column, EVERYONE)
