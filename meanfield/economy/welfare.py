"""Welfare along paths, the same for the equilibrium and for agents.

Columns are by run, time and group. Each group's result is its part of the mean over everyone.
"""

from __future__ import annotations

import numpy as np

from meanfield.core.quantities import Columns, Floats
from meanfield.economy.environment import Environment
from meanfield.economy.equations import EVERYONE, ByHealth, Chances, Conditions
from meanfield.economy.paths import UTILITIES, weekly_cases


def realised_welfare(environment: Environment, column: Columns) -> Floats:
    """Mean discounted utility as lived, plus the survivors' values at the horizon."""
    people = ByHealth(*map(column, "SIR"))
    weekly = people.dot(ByHealth(*map(column, UTILITIES)))
    economy, rows = environment.economy, weekly.shape[1]
    terminal = economy.terminal_values(Conditions.of(environment.free[: rows - 1]))
    weekly[:, -1] = people.dot(terminal)[:, -1]
    return (weekly * economy.beta ** np.arange(rows)[:, None]).sum(axis=1)


def expected_welfare(
    environment: Environment, column: Columns, utility: ByHealth | None = None
) -> Floats:
    """Welfare by the Bellman equations, at the chances that a path without discoveries shows.

    If no discovery is expected, this equals `realised_welfare`.
    """
    people = ByHealth(*map(column, "SIR"))
    events = [weekly_cases(column)]
    events += [column(name)[:, :-1] for name in ("recoveries", "deaths", "vaccinations")]
    at_risk = np.array([people.s, people.i, people.i, people.s])[:, :, :-1]
    seen = np.divide(events, at_risk, out=np.zeros_like(at_risk), where=at_risk > 0)
    lived = np.array([column(name)[:, :-1] for name in UTILITIES])
    weeks = Conditions.of(environment.free[: at_risk.shape[2]])
    terminal = environment.economy.terminal_values(weeks, utility)
    values = []
    for run in range(len(people.s)):
        chances = Chances._make((*seen[:, run], weeks.vaccine_rate, weeks.treatment_rate))
        found = environment.week.values(utility or lived[:, run], chances, terminal)
        values.append(np.array(found)[:, 0])
    return (np.array(people)[:, :, 0].swapaxes(0, 1) * values).sum(axis=1)


def discounted_life_weeks(environment: Environment, column: Columns) -> Floats:
    """How much welfare rises when log consumption rises by 1 in every week of every life."""
    return expected_welfare(environment, column, EVERYONE)
