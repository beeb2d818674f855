"""The competitive equilibrium under a given policy.

Given the price of risk λτ in each week, the economy and the epidemic run forwards; given that run,
the values, and so the prices, follow backwards. An equilibrium is a fixed point of the two sweeps.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from meanfield.core.errors import SolverError
from meanfield.core.quantities import Floats
from meanfield.economy.environment import Environment
from meanfield.economy.equations import PROTECTION, Allocation, ByHealth, Conditions, output, total
from meanfield.economy.week import DEATH, RISKS, allocation_of

PRICE_TOLERANCE = 1e-11
"""On the change in λτ between sweeps, relative to the value of a life."""
RESIDUAL_TOLERANCE = 1e-7
MAX_SWEEPS = 300
MAX_RETREATS = 20
SWEEPS_REMEMBERED = 6
MAX_TRIGGER_ROUNDS = 40

Weekly = Callable[[int, float], Floats]
"""From the week and its prevalence to its conditions."""


@dataclass(frozen=True)
class Equilibrium:
    """Arrays by week and group. `people` and `values` have one more row, for the horizon."""

    environment: Environment
    conditions: Floats
    people: ByHealth
    weeks: Allocation
    risks: Floats
    """By channel first."""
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
        return self.environment.economy.risk_price(later, self.terms.protection)

    def residuals(self, rational: bool = True) -> dict[str, float]:
        """The largest error in each condition, as the paper writes them. The sweeps use other
        forms, and never use market clearing, so these are real checks."""
        economy, now, (n, c, transfer) = self.environment.economy, self.terms, self.weeks
        people = ByHealth(*(share[:-1] for share in self.people))
        price, mu = self.implied_price if rational else self.risk_price, now.containment
        in_shops = now.pi_consumption * ((people.i * c.i) @ economy.weights[0])
        at_work = now.pi_work * ((people.i * n.i) @ economy.weights[1])
        marginal_income = (1 / c.s + price * in_shops) / (1 + mu)
        taxes, living = economy.incomes * mu * people.dot(c), sum(people)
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


def sweep(
    environment: Environment,
    weekly: Floats | Weekly,
    prices: Floats,
    choose: Callable[[int, Floats, Floats], Floats] | None = None,
) -> Equilibrium:
    """What happens when people price risk at `prices`, or `choose` hours in another way, and the
    values that result. `weekly` is each week's conditions, or gives them."""
    economy, equations, people = environment.economy, environment.week, environment.start
    meet = environment.meetings(environment) if environment.meetings else None
    states, conditions, outcomes = [people], [], []
    for week, price in enumerate(prices):
        now = weekly(week, people[1].sum()) if callable(weekly) else weekly[week]
        hours = choose(week, people, now) if choose else equations.hours(people, now, price)
        outcome = equations.outcome(people, now, hours)
        if meet:
            outcome[RISKS] = meet(people, now, outcome)
        following = equations.following(people, now, outcome[RISKS])
        if not following[3, 0] <= 1:
            raise SolverError(
                f"In week {week} the chance of infection or of leaving I exceeds 1. "
                "Lower `kappa`, `transmission` or `initial_share`."
            )
        states.append(people := following[:3])
        conditions.append(now)
        outcomes.append(outcome)

    path, rows = ByHealth(*np.array(states).swapaxes(0, 1)), np.array(outcomes).swapaxes(0, 1)
    weeks, infection, terms = allocation_of(rows), rows[RISKS].sum(axis=0), np.array(conditions)
    vaccination = (1 - infection) * terms[:, PROTECTION]
    chances = infection, economy.recovery, rows[DEATH], vaccination
    terminal = economy.terminal_values(environment.weeks)
    values = equations.values(economy.utilities(weeks), chances, terminal)
    return Equilibrium(environment, terms, path, weeks, rows[RISKS], prices, values)


def solve_schedule(
    environment: Environment, conditions: Floats | None = None, guess: Floats | None = None
) -> Equilibrium:
    """The perfect-foresight equilibrium, by Anderson acceleration of the sweeps."""
    economy, weeks = environment.economy, environment.weeks
    conditions = environment.free() if conditions is None else conditions
    terminal = economy.terminal_values(weeks)
    prices = np.tile(economy.risk_price(terminal), (weeks, 1)) if guess is None else guess
    tolerance = PRICE_TOLERANCE * max(1.0, np.abs(terminal.r).max() / 100)
    answers: list[Floats] = []
    gaps: list[Floats] = []
    if_cases_died = terminal._replace(i=0 * terminal.i)
    possible = np.tile(economy.risk_price(if_cases_died), (weeks, 1))
    for _ in range(MAX_SWEEPS):
        result = _sweep_towards(environment, conditions, prices, possible)
        prices = possible = result.risk_price
        implied = result.implied_price
        if np.max(np.abs(implied - prices)) < tolerance:
            result.check()
            return result
        answers = [*answers[-SWEEPS_REMEMBERED:], implied.ravel()]
        gaps = [*gaps[-SWEEPS_REMEMBERED:], (implied - prices).ravel()]
        weights = np.linalg.lstsq(np.diff(gaps, axis=0).T, gaps[-1], rcond=None)[0]
        prices = implied - (weights @ np.diff(answers, axis=0)).reshape(implied.shape)
    raise SolverError(
        f"The equilibrium did not converge in {MAX_SWEEPS} sweeps. Try a lower `kappa`."
    )


def _sweep_towards(
    environment: Environment, conditions: Floats, prices: Floats, possible: Floats
) -> Equilibrium:
    """A guess may drive people to impossible risks. Then retreat towards `possible` prices."""
    for _ in range(MAX_RETREATS):
        with suppress(SolverError):
            return sweep(environment, conditions, prices)
        prices = (prices + possible) / 2
    return sweep(environment, conditions, prices)


def solve_trigger(
    environment: Environment, unfired: Floats, fresh: Callable[[], Weekly]
) -> tuple[Equilibrium, int]:
    """The outcome of triggers, and the number of weeks in which they surprise people.

    People expect a schedule, at first the `unfired` one, and price risk by its equilibrium; the
    triggers act on the prevalence that results. The expectation is revised until it confirms
    itself. Switches fall on whole weeks, so it may cycle instead; then the expectation that errs in
    the fewest weeks stands.
    """
    expected = solve_schedule(environment, unfired)
    tried: dict[bytes, tuple[Equilibrium, int]] = {}
    while expected.conditions.tobytes() not in tried and len(tried) < MAX_TRIGGER_ROUNDS:
        outcome = sweep(environment, fresh(), expected.risk_price)
        surprises = int((outcome.conditions != expected.conditions).any(axis=(1, 2)).sum())
        tried[expected.conditions.tobytes()] = outcome, surprises
        expected = solve_schedule(environment, outcome.conditions, expected.risk_price)
    outcome, surprises = min(tried.values(), key=lambda attempt: attempt[1])
    outcome.check(rational=not surprises)
    return outcome, surprises
