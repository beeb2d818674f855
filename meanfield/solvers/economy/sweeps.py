"""One sweep: the epidemic forwards at given prices of risk, and then the values backwards.

A sweep is one compiled call if the weeks' conditions are known and people meet at random. Otherwise
it goes through the same equations week by week.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce

import casadi
import numpy as np
import pandas as pd

from meanfield.core.buffers import Buffered
from meanfield.core.errors import SolverError
from meanfield.core.quantities import Floats
from meanfield.economy import paths
from meanfield.economy.conditions import LastWeek
from meanfield.economy.environment import Environment
from meanfield.economy.equations import Allocation, ByHealth, Chances, Conditions, output, total
from meanfield.economy.week import (
    CONDITION_ROWS,
    OUTCOME_ROWS,
    RISKS,
    allocation_of,
    following_rows,
    outcome_rows,
    response_rows,
    stacked,
    symbolic_economy,
    symbols,
    value_rows,
)
from meanfield.model.strata import Strata

RESIDUAL_TOLERANCE = 1e-7
WORTH_WRITING_OUT = 3000
"""The largest sweep, in weeks times pairs of groups, whose loop over the weeks is unrolled. That
takes longer to build and is quicker to run, which pays if it is repeated often, as in a fit."""

PRICE, EXCESS, HIGHEST = 0, 1, 2
PEOPLE, VALUES, OUTCOME = slice(3, 6), slice(6, 9), slice(9, 9 + OUTCOME_ROWS)
"""Rows of each week of a compiled sweep. The first two are the price of risk and the transfer's
excess that the sweep implies. `PEOPLE` are those of the following week."""

Weekly = Callable[[int, Floats, LastWeek], Floats]
"""Gives a week's conditions, from its number, its people and the flows of the week before."""


@dataclass(frozen=True)
class Equilibrium:
    """The result of a sweep, as arrays by week and group.

    `people` and `values` have one more row, for the horizon.
    """

    environment: Environment
    conditions: Floats
    people: ByHealth
    weeks: Allocation
    risks: Floats
    """The chance of infection, by channel, week and group."""
    risk_price: Floats
    values: ByHealth

    @property
    def welfare(self) -> float:
        return float(self.people.dot(self.values)[0].sum())

    @cached_property
    def terms(self) -> Conditions:
        return Conditions(*self.conditions.swapaxes(0, 1))

    @property
    def implied_price(self) -> Floats:
        later = ByHealth(*(value[1:] for value in self.values))
        return self.environment.economy.risk_price(later, self.terms)

    def path(self, strata: Strata, others: Mapping[str, Floats]) -> pd.DataFrame:
        """The table of this equilibrium. `others` has further columns, by week."""
        people = ByHealth(*(share[:-1] for share in self.people))
        flows = paths.weekly_flows(people, self.weeks, self.risks, self.terms)
        flows |= paths.utilities(self.environment.economy, self.weeks)
        flows[paths.CAPPED] = np.zeros(1)
        dead = np.vstack([self.environment.dead, flows["deaths"]]).cumsum(axis=0)
        parts = dict(zip(paths.COMPARTMENTS, [*self.people, dead], strict=True))
        return paths.path_table(self.environment, strata, parts | flows, others)

    @property
    def choices(self) -> Floats:
        """The price of risk and the three kinds of hours, by week, kind and group."""
        return np.stack([self.risk_price, *self.weeks.hours], axis=1)

    def choice_columns(self, strata: Strata, names: tuple[str, ...]) -> dict[str, Floats]:
        """The `choices` as columns of a path, from which agents read them."""
        columns = [column for name in names for column in strata.columns(name)]
        return dict(zip(columns, self.choices.reshape(len(self.risk_price), -1).T, strict=True))

    def residuals(self, rational: bool = True) -> dict[str, float]:
        """The largest error in each equilibrium condition, in the form that the paper gives.

        The sweeps use other forms, and never use market clearing, so these are real checks.
        """
        economy, now, (n, c, transfer) = self.environment.economy, self.terms, self.weeks
        people = ByHealth(*(share[:-1] for share in self.people))
        price = self.implied_price if rational else self.risk_price
        mu = now.containment
        in_shops = now.pi_consumption * ((people.i * c.i) @ economy.weights[0])
        at_work = now.pi_work * ((people.i * n.i) @ economy.weights[1])
        marginal_income = (1 / c.s + price * in_shops) / (1 + mu)
        taxes, living = economy.incomes * mu * people.dot(c), people.living
        returned = (1 - now.equality) * taxes + total(now.equality * taxes) * living / total(living)
        errors = {
            "susceptible hours": n.s
            - np.maximum(0, now.wages.s * marginal_income + price * at_work),
            "infected hours": n.i - now.wages.i / ((1 + mu) * c.i),
            "recovered hours": n.r - now.wages.r / ((1 + mu) * c.r),
            "government budget": returned - economy.incomes * transfer * living,
            "goods market": (people.dot(c) - output(people, n, now)) @ economy.incomes,
        }
        return {name: float(np.max(np.abs(error))) for name, error in errors.items()}

    def check(self, rational: bool = True) -> None:
        for name, error in self.residuals(rational).items():
            if not error < RESIDUAL_TOLERANCE:
                raise SolverError(f"The equilibrium misses the {name} condition by {error:.1g}.")


def impossible_week(week: int) -> SolverError:
    return SolverError(
        f"In week {week} the chance of infection or of leaving I exceeds 1. "
        "Lower `kappa`, `transmission` or `initial_share`."
    )


def sweep_by_week(
    environment: Environment,
    weekly: Floats | Weekly,
    prices: Floats,
    choose: Callable[[int, Floats, Floats], Floats] | None = None,
) -> Equilibrium:
    """What happens when people price risk at `prices`, or `choose` their hours in another way.

    `weekly` holds each week's conditions, or is a function that gives them.
    """
    economy, equations, people = environment.economy, environment.week, environment.start
    meet = environment.meetings(environment) if environment.meetings else None
    states: list[Floats] = [people]
    conditions: list[Floats] = []
    outcomes: list[Floats] = []

    def last_week() -> dict[str, Floats]:
        lived = allocation_of(outcomes[-1]), outcomes[-1][RISKS], Conditions(*conditions[-1])
        return paths.weekly_flows(ByHealth(*states[-2]), *lived)

    for week, price in enumerate(prices):
        now = weekly(week, people, last_week) if callable(weekly) else weekly[week]
        hours = choose(week, people, now) if choose else equations.hours(people, now, price)
        outcome = equations.outcome(people, now, hours)
        if meet:
            outcome[RISKS] = meet(people, now, outcome)
        following = equations.following(people, now, outcome[RISKS])
        people, highest_chance = following[:3], following[3, 0]
        if not highest_chance <= 1:
            raise impossible_week(week)
        states.append(people)
        conditions.append(now)
        outcomes.append(outcome)
    path, rows = ByHealth(*np.array(states).swapaxes(0, 1)), np.array(outcomes).swapaxes(0, 1)
    weeks, terms = allocation_of(rows), np.array(conditions)
    chances = Chances.of(rows[RISKS].sum(axis=0), path.i[:-1], Conditions.of(terms))
    values = equations.values(economy.utilities(weeks), chances, environment.terminal_values)
    return Equilibrium(environment, terms, path, weeks, rows[RISKS], prices, values)


def compiled_sweep(
    environment: Environment, conditions: Floats, guess: Floats, is_repeated: bool
) -> Floats:
    """Sweep in one compiled call, from a `guess` of each week's `PRICE` and `EXCESS`."""
    sweep = _compiled_sweep(len(conditions), conditions.shape[2], is_repeated)
    inputs = environment.economy.inputs
    return sweep(environment.start, environment.terminal_values, conditions, guess, inputs)


def equilibrium_from(
    environment: Environment, conditions: Floats, prices: Floats, weeks: Floats
) -> Equilibrium:
    """The result of a compiled sweep at these prices."""
    people = np.concatenate([environment.start[None], weeks[:, PEOPLE]]).swapaxes(0, 1)
    values = np.concatenate([weeks[:, VALUES], [environment.terminal_values]]).swapaxes(0, 1)
    outcome = weeks[:, OUTCOME].swapaxes(0, 1)
    lived = allocation_of(outcome), outcome[RISKS]
    return Equilibrium(
        environment, conditions, ByHealth(*people), *lived, prices, ByHealth(*values)
    )


@lru_cache(maxsize=16)
def _compiled_sweep(weeks: int, groups: int, is_repeated: bool) -> Buffered:
    forward, backward = _one_week(groups)
    start, terminal = (casadi.MX.sym(name, 3 * groups) for name in ("start", "terminal"))
    conditions = casadi.MX.sym("conditions", CONDITION_ROWS * groups, weeks)
    guesses = casadi.MX.sym("guesses", 2 * groups, weeks)
    inputs = casadi.MX.sym("inputs", forward.nnz_in(3))
    people, checks, outcomes, lived = forward.mapaccum(weeks)(start, conditions, guesses, inputs)
    values, prices = backward.mapaccum(weeks)(terminal, lived[:, ::-1], conditions[:, ::-1], inputs)
    rows = casadi.vertcat(prices[:, ::-1], checks, people, values[:, ::-1], outcomes)
    function = casadi.Function("sweep", [start, terminal, conditions, guesses, inputs], [rows])
    if is_repeated and weeks * groups**2 <= WORTH_WRITING_OUT:
        function = function.expand()
    by_week = [(weeks, count, groups) for count in (CONDITION_ROWS, 2, OUTCOME.stop)]
    return Buffered(
        function, [(3, groups), (3, groups), *by_week[:2], (inputs.numel(),), by_week[2]]
    )


@lru_cache(maxsize=8)
def _one_week(groups: int) -> tuple[casadi.Function, casadi.Function]:
    """The steps of the forward pass and of the backward pass."""
    inputs, economy = symbolic_economy(groups)
    (state, people), (terms, now), (guess, guessed) = (
        symbols(rows, groups) for rows in (3, CONDITION_ROWS, 2)
    )
    *hours, excess, _ = response_rows(economy, people, now, guessed[:1], guessed[1:])
    outcome = outcome_rows(economy, people, now, hours)
    *following, highest = following_rows(economy, people, now, outcome[RISKS])
    chances = Chances.of(reduce(np.add, outcome[RISKS]), people[1], Conditions(*now))
    lived = [*economy.utilities(allocation_of(outcome)), *chances]
    outputs = [*map(stacked, (following, [excess, highest], outcome, lived))]
    forward = casadi.Function("forward", [state, terms, guess, inputs], outputs, {"cse": True})

    (later, values), (week, its_rows) = symbols(3, groups), symbols(len(lived), groups)
    price = economy.risk_price(ByHealth(*values), Conditions(*now))
    outputs = [stacked(value_rows(economy, values, its_rows)), stacked([price])]
    return forward, casadi.Function("backward", [later, week, terms, inputs], outputs)
