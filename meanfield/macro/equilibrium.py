"""The competitive equilibrium under a given policy.

Given the price of risk λτ in each week, the economy and the epidemic run forwards; given that run,
the values, and so the prices, follow backwards. An equilibrium is a fixed point of the two sweeps.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from meanfield.errors import SolverError
from meanfield.macro.equations import (
    PRODUCTIVITY,
    Allocation,
    ByHealth,
    Economy,
    allocation_at,
    output,
    settle,
)
from meanfield.macro.setting import Setting, well_mixed
from meanfield.policies import NO_CONTAINMENT, Policy, Schedule, Trigger
from meanfield.quantities import Floats

PRICE_TOLERANCE = 1e-11
"""On the change in λτ between sweeps, relative to the value of a life."""
RESIDUAL_TOLERANCE = 1e-7
MAX_SWEEPS = 300
MAX_RETREATS = 20
SWEEPS_REMEMBERED = 6
MAX_TRIGGER_ROUNDS = 40


@dataclass(frozen=True)
class Equilibrium:
    """Arrays over weeks. `people` and `values` have one more entry, for the horizon."""

    setting: Setting
    people: ByHealth
    weeks: Allocation
    infection: Floats
    risk_price: Floats
    values: ByHealth

    @property
    def welfare(self) -> float:
        return float(self.people.dot(self.values)[0])

    @property
    def schedule(self) -> Schedule:
        return Schedule.from_path(self.weeks.containment)

    def residuals(self, rational: bool = True) -> dict[str, float]:
        """The largest error in each condition, as the paper writes them. The sweeps use other
        forms, and never use market clearing, so these are real checks."""
        economy, (n, c, transfer, mu) = self.setting.all_weeks, self.weeks
        people = ByHealth(*(share[:-1] for share in self.people))
        price = self.risk_price
        if rational:
            price = economy.risk_price(ByHealth(*(value[1:] for value in self.values)))
        pi_consumption, pi_work, _, _ = economy.pi_by_channel
        marginal_income = (1 / c.s + price * pi_consumption * people.i * c.i) / (1 + mu)
        errors = {
            "susceptible hours": n.s - marginal_income - price * pi_work * people.i * n.i,
            "infected hours": n.i - PRODUCTIVITY.i / ((1 + mu) * c.i),
            "recovered hours": n.r - 1 / ((1 + mu) * c.r),
            "government budget": mu * people.dot(c) - transfer * sum(people),
            "goods market": people.dot(c) - output(people, n),
        }
        return {name: float(np.max(np.abs(error))) for name, error in errors.items()}

    def check(self, rational: bool = True) -> None:
        for name, error in self.residuals(rational).items():
            if not error < RESIDUAL_TOLERANCE:
                raise SolverError(f"The equilibrium misses the {name} condition by {error:.1g}.")


def values_along(
    economy: Economy, utility: ByHealth, chances: tuple[Any, ...], terminal: ByHealth
) -> ByHealth:
    """Values in every week, from weekly utility and the chances that `Economy.values` takes."""
    values = [terminal]
    for week in np.column_stack(np.broadcast_arrays(*utility, *chances))[::-1].tolist():
        values.append(economy.values(ByHealth(*week[:3]), values[-1], *week[3:]))
    return ByHealth(*np.array(values[::-1]).T)


def sweep(
    setting: Setting,
    policy: Policy,
    prices: Floats,
    choose: Callable[[int, ByHealth, float], ByHealth] | None = None,
) -> Equilibrium:
    """What happens when people price risk at `prices`, or `choose` hours in another way, and the
    values that result."""
    people, containment = setting.start, 0.0
    meet = setting.meetings(setting) if setting.meetings else well_mixed
    states, rows = [people], []
    for week, (economy, price) in enumerate(zip(setting.economies, prices.tolist(), strict=True)):
        containment = policy.containment(week, people.i, containment)
        if choose:
            hours = choose(week, people, containment)
        else:
            hours = economy.equilibrium_hours(people, containment, price)
        allocation = settle(people, hours, containment)
        infection = meet(economy, allocation, people)
        if not (0 <= infection <= 1 and economy.recovery + economy.death(people.i) <= 1):
            raise SolverError(
                f"In week {week} the chance of infection or of leaving I exceeds 1. "
                "Lower `kappa`, `transmission` or `initial_share`."
            )
        people = economy.next_people(people, infection)
        states.append(people)
        rows.append((*hours, allocation.transfer, containment, infection))

    economy, path = setting.economy, ByHealth(*np.array(states).T)
    *hours_path, transfers, rates, infections = np.array(rows).T
    weeks = allocation_at(ByHealth(*hours_path), transfers, rates)
    chances = infections, economy.recovery, economy.death(path.i[:-1])
    terminal = economy.terminal_values(setting.weeks)
    values = values_along(economy, economy.utilities(weeks), chances, terminal)
    return Equilibrium(setting, path, weeks, infections, prices, values)


def solve_schedule(
    setting: Setting, schedule: Schedule = NO_CONTAINMENT, guess: Floats | None = None
) -> Equilibrium:
    """The perfect-foresight equilibrium, by Anderson acceleration of the sweeps."""
    economy, weeks = setting.economy, setting.weeks
    terminal = economy.terminal_values(weeks)
    prices = np.full(weeks, economy.risk_price(terminal)) if guess is None else guess
    tolerance = PRICE_TOLERANCE * max(1.0, abs(terminal.r) / 100)
    answers: list[Floats] = []
    gaps: list[Floats] = []
    possible = np.full(weeks, economy.risk_price(terminal._replace(i=0.0)))  # as if cases all died
    for _ in range(MAX_SWEEPS):
        result = _sweep_towards(setting, schedule, prices, possible)
        prices = possible = result.risk_price
        implied = economy.risk_price(result.values)[1:]
        if np.max(np.abs(implied - prices)) < tolerance:
            result.check()
            return result
        answers = [*answers[-SWEEPS_REMEMBERED:], implied]
        gaps = [*gaps[-SWEEPS_REMEMBERED:], implied - prices]
        weights = np.linalg.lstsq(np.diff(gaps, axis=0).T, gaps[-1], rcond=None)[0]
        prices = implied - weights @ np.diff(answers, axis=0)
    raise SolverError(
        f"The equilibrium did not converge in {MAX_SWEEPS} sweeps. Try a lower `kappa`."
    )


def _sweep_towards(
    setting: Setting, policy: Policy, prices: Floats, possible: Floats
) -> Equilibrium:
    """A guess may drive people to impossible risks. Then retreat towards `possible` prices."""
    for _ in range(MAX_RETREATS):
        with suppress(SolverError):
            return sweep(setting, policy, prices)
        prices = (prices + possible) / 2
    return sweep(setting, policy, prices)


def solve_trigger(setting: Setting, trigger: Trigger) -> tuple[Equilibrium, int]:
    """The outcome of a trigger, and the number of weeks in which it surprises people.

    People expect a schedule and price risk by its equilibrium; the trigger acts on the prevalence
    that results. The expectation is revised until it confirms itself. Switches fall on whole weeks,
    so it may cycle instead; then the expectation that errs in the fewest weeks stands.
    """
    expected = solve_schedule(setting)
    tried: dict[Schedule, tuple[Equilibrium, int]] = {}
    while expected.schedule not in tried and len(tried) < MAX_TRIGGER_ROUNDS:
        outcome = sweep(setting, trigger, expected.risk_price)
        surprises = int(np.sum(outcome.weeks.containment != expected.weeks.containment))
        tried[expected.schedule] = outcome, surprises
        expected = solve_schedule(setting, outcome.schedule, expected.risk_price)
    outcome, surprises = min(tried.values(), key=lambda attempt: attempt[1])
    outcome.check(rational=not surprises)
    return outcome, surprises
