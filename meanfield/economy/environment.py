"""What SIR-Macro is solved for: an economy, who is in it at the start, and the weeks ahead."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from meanfield.core.quantities import Floats
from meanfield.core.timetables import Timetable
from meanfield.economy.equations import (
    ROW,
    TRANSMISSION,
    WEEKLY_EXIT,
    ByHealth,
    Conditions,
    Economy,
)
from meanfield.economy.week import Week
from meanfield.model.groups import flatten_initial
from meanfield.model.specification import Specification, economy_of
from meanfield.model.strata import Strata, strata_of

WEEKLY = ("transmission", "base_fatality", "kappa", "vaccine_rate", "treatment_rate")
"""The parameters that may follow a schedule. Each week takes their mean over that week."""
STARTING = ("initial.I", "initial.R", "initial.D")

GroupValues = Mapping[str, Sequence[Any]]
"""Each parameter's value in each group: a number, a `Timetable`, or None if it is unset."""
Meetings = Callable[[Floats, Floats, Floats], Floats]
"""Gives the risk in each channel, from a week's people, conditions and well-mixed outcome. It is
called once for each week, in order."""


@dataclass(frozen=True, eq=False)
class Environment:
    """Everything that people know in advance, except the policy."""

    economy: Economy
    start: Floats
    """S, I and R, by group."""
    dead: Floats
    """Each group's share of the dead at the start."""
    free: Floats
    """Each week's packed conditions with no policy."""
    meetings: Callable[[Environment], Meetings] | None = None
    """Makes fresh `Meetings` for each pass through the weeks, if people are not well mixed."""

    @property
    def weeks(self) -> int:
        return len(self.free)

    @cached_property
    def week(self) -> Week:
        return Week(self.economy)

    @cached_property
    def free_terms(self) -> Conditions:
        """The conditions with no policy, by name. Each is an array by week and group."""
        return Conditions(*self.free.swapaxes(0, 1))

    @cached_property
    def terminal_values(self) -> ByHealth:
        return self.economy.terminal_values(self.free_terms)


def group_values(scenario: Specification) -> dict[str, list[Any]]:
    """The parameters from which `environment_from` builds an environment."""
    own = [
        flatten_initial(each.parameter_values()) | each.timetables()
        for each in strata_of(scenario).scenarios
    ]
    names = (*WEEKLY, *STARTING, "discount_annual", "weekly_income", "value_of_life")
    return {name: [each.get(name) for each in own] for name in names}


def environment_from(
    scenario: Specification, values: GroupValues, initial_share: float, weeks: int
) -> Environment:
    """Build an environment from these values and not the scenario's own. None counts as 0."""
    strata = strata_of(scenario)
    shares = strata.shares
    weekly = {name: _weekly(values[name], weeks) for name in WEEKLY}
    infected, recovered, dead = np.array([[x or 0.0 for x in values[name]] for name in STARTING])
    infected += initial_share
    start = np.array([1 - infected - recovered - dead, infected, recovered]) * shares
    fatality = weekly["base_fatality"]
    free = np.zeros((weeks, len(ROW), len(shares)))
    free[:, TRANSMISSION] = (
        weekly["transmission"][:, None] * np.array(scenario.channel_shares)[:, None]
    )
    free[:, ROW.productivity] = 1
    free[:, ROW.base_death] = WEEKLY_EXIT * fatality
    # Congestion raises each group's fatality in proportion to what it is with empty hospitals.
    free[:, ROW.congestion] = weekly["kappa"] * _relative(fatality, shares)
    free[:, ROW.vaccine_rate] = weekly["vaccine_rate"]
    free[:, ROW.treatment_rate] = weekly["treatment_rate"]
    incomes = weekly_incomes(strata, values["weekly_income"])
    beta = np.array(values["discount_annual"]) ** (1 / 52)
    economy = Economy(
        transmission=float(weekly["transmission"][0] @ shares),
        channel_shares=scenario.channel_shares,
        shares=shares,
        weights=strata.weights,
        incomes=incomes / (shares @ incomes),
        log_income=math.log(shares @ incomes),
        kappa=float(shares @ [at_start(each) for each in values["kappa"]]),
        life_premium=_life_premiums(values["value_of_life"], incomes, beta),
        beta=beta,
        aware=float(economy_of(scenario).behaviour != "unaware"),
    )
    return Environment(economy, start, dead * shares, free)


def weekly_incomes(strata: Strata, given: Sequence[float] | Floats) -> Floats:
    """Each group's income, from its `weekly_income` and its relative `income`."""
    relative = np.array([group.values.get("income", 1.0) for group in strata.groups])
    return given * (relative / (strata.shares @ relative))


def _life_premiums(given: Sequence[float | None], incomes: Floats, beta: Floats) -> Floats:
    """What must be added to each group's weekly utility, to give it this value of life."""
    values = np.array(given, dtype=float)  # in which None is NaN
    return np.nan_to_num((1 - beta) * values / incomes - (np.log(incomes) - 1 / 2))


def initial_shares(strata: Strata, compartment: str) -> Floats:
    """The share of each group that `initial` puts in a compartment."""
    return np.array([each.initial.get(compartment, 0.0) for each in strata.scenarios])


def at_start(value: float | Timetable | None) -> float:
    return value.starting_from(0).at(0) if isinstance(value, Timetable) else value or 0.0


def _weekly(values: Sequence[float | Timetable | None], weeks: int) -> Floats:
    """A parameter by week and group. One row stands for all weeks if it follows no schedule."""
    if not any(isinstance(value, Timetable) for value in values):
        return np.array([[value or 0.0 for value in values]])
    weekly = np.empty((weeks, len(values)))
    for group, value in enumerate(values):
        if not isinstance(value, Timetable):
            weekly[:, group] = value or 0.0
            continue
        table = value.starting_from(0)
        weekly[:, group] = table.at_each(np.arange(float(weeks)))
        for week in {math.floor(time) for time in table.times if time % 1 and time < weeks}:
            weekly[week, group] = table.mean_between((week, week + 1))[0]
    return weekly


def _relative(values: Floats, shares: Floats) -> Floats:
    """Each row relative to its mean over the groups, or ones if that mean is 0."""
    means = (values @ shares)[:, None]
    return np.divide(values, means, out=np.ones_like(values), where=means > 0)
