"""The competitive equilibrium under a given policy.

Given the price of risk λτ in each week, the economy and the epidemic run forwards. Given that run,
the values, and so the prices, follow backwards. An equilibrium is a fixed point of this sweep.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from meanfield.core.errors import SolverError
from meanfield.core.quantities import Floats
from meanfield.economy.conditions import WeeklyPolicy
from meanfield.economy.environment import Environment
from meanfield.economy.equations import ByHealth, Conditions
from meanfield.model.specification import Specification
from meanfield.policy.policies import Policy, has_feedback
from meanfield.solvers.economy.anderson import Iteration, fixed_points
from meanfield.solvers.economy.sweeps import (
    EXCESS,
    HIGHEST,
    PRICE,
    Equilibrium,
    compiled_sweep,
    equilibrium_from,
    impossible_week,
    sweep_by_week,
)

TOLERANCE = 1e-11
"""The largest change between sweeps in the transfer, and in λτ over 1% of the value of a life."""
MAX_SWEEPS = 300
MAX_RETREATS = 20
MAX_FEEDBACK_ROUNDS = 40


class EquilibriumProblem:
    """The map whose fixed point is an equilibrium.

    Its unknowns are each week's price of risk (`PRICE`) and transfer (`EXCESS`), by group.
    """

    def __init__(
        self,
        environment: Environment,
        conditions: Floats,
        by_week: bool = False,
        is_repeated: bool = False,
    ) -> None:
        self._is_repeated = is_repeated
        self.environment, self.conditions, self._by_week = environment, conditions, by_week
        self._terminal = terminal = environment.terminal_values
        self._units = np.array([[max(1.0, np.abs(terminal.r).max() / 100)], [1.0]])
        self._possible: Floats | None = None
        self.failure: SolverError | None = None
        """Why the last sweep was impossible, if it was."""

    def guess_at(self, prices: Floats | None = None) -> Floats:
        """A guess with these prices, or else with the price of risk at the horizon."""
        if prices is None:
            prices = self._price_if(self._terminal)
        guess = np.zeros((len(self.conditions), 2, self.conditions.shape[2]))
        guess[:, PRICE] = prices
        return guess / self._units

    def iterate(self, guess: Floats) -> Iteration[Callable[[], Equilibrium]] | None:
        """Sweep once. If the guess gives a chance above 1, move it towards one that did not."""
        for _ in range(MAX_RETREATS + 1):
            try:
                answer, result = self._sweep(guess * self._units)
            except SolverError as error:
                if self._possible is None:  # people are most careful if they expect cases to die
                    worst = self._terminal._replace(i=0 * self._terminal.i)
                    self._possible = self.guess_at(self._price_if(worst))
                self.failure, guess = error, (guess + self._possible) / 2
            else:
                self.failure, self._possible = None, guess
                return Iteration(guess, answer / self._units, result)
        return None

    def _sweep(self, guess: Floats) -> tuple[Floats, Callable[[], Equilibrium]]:
        environment, prices = self.environment, guess[:, PRICE]
        if self._by_week:  # this sweep finds each week's transfer itself
            result = sweep_by_week(environment, self.conditions, prices)
            return np.stack([result.implied_price, guess[:, EXCESS]], axis=1), lambda: result
        weeks = compiled_sweep(environment, self.conditions, guess, self._is_repeated)
        if not (is_possible := weeks[:, HIGHEST, 0] <= 1).all():
            raise impossible_week(int(is_possible.argmin()))
        return weeks[:, :HIGHEST], partial(
            equilibrium_from, environment, self.conditions, prices, weeks
        )

    def _price_if(self, later: ByHealth) -> Floats:
        last_week = Conditions(*self.environment.free[-1])
        return self.environment.economy.risk_price(later, last_week)


def solve_schedule(
    environment: Environment, conditions: Floats | None = None, guess: Floats | None = None
) -> Equilibrium:
    """The perfect-foresight equilibrium under these conditions, from a `guess` of the prices."""
    conditions = environment.free if conditions is None else conditions
    # The slower sweep by week leaves only the prices unknown, which helps under extreme parameters.
    for by_week in (True,) if environment.meetings else (False, True):
        problem = EquilibriumProblem(environment, conditions, by_week)
        (result,), _ = _solved([problem], problem.guess_at(guess), TOLERANCE, MAX_SWEEPS)
        if result:
            result.check()
            return result
    raise problem.failure or SolverError(
        f"The equilibrium did not converge in {MAX_SWEEPS} sweeps. Try a lower `kappa`."
    )


def solve_similar(
    problems: Sequence[EquilibriumProblem], tolerance: float, most: int
) -> list[Equilibrium | None]:
    """The equilibria of similar problems, such as the draws of a fit. None stands for a failure.

    The first is solved alone. The others start from its solution and its Anderson memory.
    """
    if not problems:
        return []
    first, *others = problems
    (solved,), memory = _solved([first], first.guess_at(), tolerance, most)
    found: list[Equilibrium | None] = [None] * len(others)
    if solved:
        guess = first.guess_at(solved.risk_price)
        guess[:, EXCESS] = solved.weeks.transfer - solved.terms.normal_transfer
        found, _ = _solved(others, guess, tolerance, most, memory)
    for number, problem in enumerate(others):
        if found[number] is None:
            (found[number],), _ = _solved([problem], problem.guess_at(), tolerance, most)
    return [solved, *found]


def _solved(
    problems: Sequence[EquilibriumProblem],
    guess: Floats,
    tolerance: float,
    most: int,
    memory: Floats | None = None,
) -> tuple[list[Equilibrium | None], Floats | None]:
    with np.errstate(all="ignore"):
        results, memory = fixed_points(
            lambda number, at: problems[number].iterate(at),
            len(problems),
            guess,
            tolerance,
            most,
            memory,
        )
    return [result() if result else None for result in results], memory


class UnderPolicy(NamedTuple):
    equilibrium: Equilibrium
    policy: WeeklyPolicy
    """It holds the levels that the rules really set."""
    surprises: int
    """The weeks in which a rule with feedback does what people did not expect."""


def solve_policy(scenario: Specification, environment: Environment, policy: Policy) -> UnderPolicy:
    """The equilibrium under any policy.

    Under a rule with feedback, people expect a schedule and price risk by its equilibrium. The rule
    then acts on the epidemic that results. The expectation is revised until it confirms itself.
    Switches fall on whole weeks, so it may cycle instead. Then the expectation that errs in the
    fewest weeks stands.
    """
    weekly = WeeklyPolicy(scenario, environment, policy)
    expected = solve_schedule(environment, weekly.scheduled())
    if not has_feedback(policy):
        return UnderPolicy(expected, weekly, 0)
    tried: dict[bytes, UnderPolicy] = {}
    while expected.conditions.tobytes() not in tried and len(tried) < MAX_FEEDBACK_ROUNDS:
        weekly = WeeklyPolicy(scenario, environment, policy)
        outcome = sweep_by_week(environment, weekly.conditions, expected.risk_price)
        surprises = int((outcome.conditions != expected.conditions).any(axis=(1, 2)).sum())
        tried[expected.conditions.tobytes()] = UnderPolicy(outcome, weekly, surprises)
        if surprises:
            expected = solve_schedule(environment, outcome.conditions, expected.risk_price)
    best = min(tried.values(), key=lambda attempt: attempt.surprises)
    best.equilibrium.check(rational=not best.surprises)
    return best
