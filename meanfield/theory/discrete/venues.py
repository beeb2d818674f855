"""SIR-Macro among infinitely many people in fixed venues.

For each kind of venue there is a table of how many venues have s susceptible and i infected
members. The other members only hold seats. A susceptible person has the risk of their own venue,
plus in every other channel the mean risk of the susceptible. This is exact with one kind of venue.
With more it is approximate, because the week's risks add up rather than multiply.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import scipy

from meanfield.core.columns import CHANNELS
from meanfield.core.quantities import Floats, Ints, Numbers
from meanfield.economy.conditions import WeeklyPolicy
from meanfield.economy.environment import Environment
from meanfield.economy.equations import ROW, WEEKLY_EXIT, ByHealth, Conditions
from meanfield.economy.week import DEATH, RISKS
from meanfield.model.strata import strata_of
from meanfield.policy.policies import Policy
from meanfield.scenarios.base import Solution
from meanfield.scenarios.macro import MacroScenario
from meanfield.solvers.economy.equilibrium import solve_policy
from meanfield.solvers.economy.sweeps import Equilibrium, sweep_by_week
from meanfield.theory.fixed_venues import VenueKind

MAX_VENUE_SIZE = 300
"""People in larger venues are split between this size and an infinite one, which is right to first
order in 1/size."""
NEGLIGIBLE = 1e-13
"""Counts of the infected are cut off where less than this part of all cases lies beyond."""
MAX_WEEKS = 2000


def macro_limit(
    solution: Solution[MacroScenario], kinds: list[VenueKind], boost: float
) -> tuple[pd.DataFrame, float, list[str]]:
    """Return the path, with no error or warnings. People choose hours as in `solution`."""
    scenario = solution.scenario
    fixed = replace(scenario.environment, meetings=partial(Venues, kinds, boost))
    weekly, prices = WeeklyPolicy(scenario, fixed, solution.policy), np.zeros((scenario.weeks, 1))
    result = sweep_by_week(
        fixed, weekly.conditions, prices, scenario.behaviour_along(solution.path).hours
    )
    return result.path(strata_of(scenario), weekly.columns(scenario.weeks)), 0.0, []


def own_equilibrium(
    scenario: MacroScenario, policy: Policy, kinds: list[VenueKind], boost: float
) -> Equilibrium:
    """Return the equilibrium in which people foresee the epidemic in the fixed venues."""
    fixed = replace(scenario.environment, meetings=partial(Venues, kinds, boost))
    return solve_policy(scenario, fixed, policy).equilibrium


def macro_growth(scenario: MacroScenario, kinds: list[VenueKind], boost: float) -> float:
    """Return the log of the weekly growth factor while cases are few, with no containment."""
    environment, (s, i, r) = scenario.environment, scenario.environment.start
    people, now = np.array([s + i, np.full_like(i, 1e-200), r]), environment.free[0]
    hours = environment.week.hours(people, now, 0.0)
    venues, rises = Venues(kinds, boost, replace(environment, start=people)), [0.0]
    for _ in range(MAX_WEEKS):
        risk = venues(people, now, environment.week.outcome(people, now, hours)).sum()
        rises.append(1 - WEEKLY_EXIT + risk * people.item(0) / people.item(1))
        people[1] *= rises[-1]
        if abs(rises[-1] - rises[-2]) < 1e-10 or not 1e-280 < people.item(1) < 1e-12:
            break
    return float(np.log(rises[-1]))


class Venues:
    """The state of all fixed venues. Each call returns a week's risk in each channel, and advances
    the venues by that week. `boost` scales transmission."""

    def __init__(self, kinds: list[VenueKind], boost: float, environment: Environment) -> None:
        self.boost = boost
        self.tables = [_Table(kind, environment) for kind in kinds]

    def __call__(self, people: Floats, conditions: Floats, outcome: Floats) -> Floats:
        infected = people.item(1)
        exposure = self.boost * outcome[RISKS, 0] / (infected or 1)
        met = np.full(len(CHANNELS), infected)
        for table in self.tables:
            met[table.kind.channel] = table.infected_met()
        risks = exposure * met
        leaving = min(Conditions(*conditions).recovery.item() + outcome.item(DEATH), 1)
        for table in self.tables:
            channel = table.kind.channel
            elsewhere = risks.sum() - risks[channel]
            table.advance(elsewhere + exposure[channel] * table.infected_around(), leaving)
            if protection := conditions.item(ROW.protection):
                table.chances = _binomial(table.s, table.s.T, 1 - protection) @ table.chances
        return risks[:, None]


class _Table:
    """The distribution of one kind of venue.

    `chances[n, s, i]` is the probability of s susceptible and i infected in a venue of the n-th
    size.
    """

    def __init__(self, kind: VenueKind, environment: Environment) -> None:
        self.kind, start = kind, ByHealth(*environment.start[:, 0])
        kept = np.minimum((MAX_VENUE_SIZE - 1) / np.maximum(kind.sizes - 1, 1), 1)
        # The last row stands for an infinite venue. It follows one member, who is like the rest.
        self.sizes = np.append(np.minimum(kind.sizes, MAX_VENUE_SIZE), 1)[:, None, None]
        self.people = np.append(kind.people * kept, kind.people @ (1 - kept))[:, None, None]
        self.s = np.arange(self.sizes.max() + 1)[:, None]
        i, spared = self.s.T, start.s / (start.s + start.r + environment.dead.item())
        self.chances = _binomial(i, self.sizes, start.i) * _binomial(self.s, self.sizes - i, spared)
        self._trim()

    def infected_around(self) -> Floats:
        """The infected share of the other seats, weighted for attendance."""
        around = np.arange(self.chances.shape[2]) / np.maximum(self.sizes - 1, 1)
        around[-1] = self.chances[-1, :, 1].sum()
        return around / self.kind.attendance

    def infected_met(self) -> float:
        """Return the mean of `infected_around` among the susceptible."""
        susceptible = self.chances * self.s * (self.people / self.sizes)
        total = susceptible.sum()
        return float((susceptible * self.infected_around()).sum() / total) if total else 0.0

    def advance(self, risk: Floats, leaving: float) -> None:
        """Apply a week's infections and exits from I. Both depend on the infected at its start."""
        sizes, rows, counts = self.chances.shape
        i, risk = np.arange(counts), risk.clip(0, 1 - 1e-12)
        staying = _binomial(i, i[:, None], 1 - leaving)
        spared = np.exp(self.s * np.log1p(-risk))
        infecting, odds = self.chances * spared, risk / (1 - risk)
        enough = NEGLIGIBLE * self.chances[:, :, 1:].sum()
        outcomes = []
        for new in range(rows):
            outcomes.append(infecting @ staying)
            infecting = infecting[:, 1:] * (self.s[1 : rows - new] / (new + 1) * odds)
            if infecting.sum() <= enough and new > 2 * rows * risk[:, :, 0].max():
                break
        self.chances = np.zeros((sizes, rows, counts + len(outcomes)))
        for new, outcome in enumerate(outcomes):
            self.chances[:, : rows - new, new : new + counts] += outcome
        self._trim()

    def _trim(self) -> None:
        mass = self.chances.sum(axis=(0, 1))
        kept = np.flatnonzero(mass > NEGLIGIBLE * mass[1:].sum())
        self.chances = self.chances[:, :, : kept.max(initial=1) + 1]


def _binomial(successes: Ints, tries: Ints, chance: Numbers) -> Floats:
    failures = np.maximum(tries - successes, 0)
    ways = (
        scipy.special.gammaln(np.maximum(tries, 0) + 1)
        - scipy.special.gammaln(successes + 1)
        - scipy.special.gammaln(failures + 1)
    )
    logs = ways + scipy.special.xlogy(successes, chance) + scipy.special.xlog1py(failures, -chance)
    return np.where(successes <= tries, np.exp(logs), 0)
