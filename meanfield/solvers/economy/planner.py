"""The search for the optimal containment path, of everyone or of each group.

IPOPT can report success at a poor local optimum. So it runs from several starts, and each answer is
solved again by the sweeps and compared with every policy that was tried.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from meanfield.core.errors import SolverError
from meanfield.core.quantities import Floats
from meanfield.economy.conditions import TAX
from meanfield.economy.environment import Environment
from meanfield.economy.next_generation import linearised, spectral_radius
from meanfield.solvers.economy.equilibrium import solve_schedule
from meanfield.solvers.economy.ramsey_problem import MAX_CONTAINMENT, RamseyProblem
from meanfield.solvers.economy.result import Equilibrium

CONSTANT_RATES = (0.05, 0.15, 0.3, 0.6, 1.2, 2.5, 5.0)
WELFARE_TOLERANCE = 1e-10
"""Differences in welfare below this share of the value of a life are rounding errors."""
ROUNDINGS = (1e-2, 1e-3)
"""How much the corner at zero hours is smoothed, in each try. IPOPT seldom takes a sharper one."""
SUPPRESSED = 0.1
"""A wave is held back while it stays under this part of its peak with no containment."""
HOPELESS = 3
"""A start that loses this many times as much welfare as an optimum is not pursued."""


def optimal_equilibrium(
    environment: Environment, conditions: Floats, targeted: bool = False
) -> tuple[Equilibrium, int]:
    """The best optimum found beside these `conditions`, and the number of starts that led to none.

    A `targeted` search starts from the optimal path for everyone, so its result is never worse.
    """
    free = solve_schedule(environment, conditions)
    constants = [free]
    for rate in CONSTANT_RATES:
        constants.append(_under(rate, constants[-1]))
    prevalence = free.prevalence[:, None]
    starts = [_under(0.5 * prevalence[:-1] / prevalence.max(), free), _best(constants)]
    # Holding the wave back until the horizon may be a separate local optimum.
    starts.append(_under(_holding_rates(free, SUPPRESSED * prevalence.max()), free))

    optima, failures = _improved(starts, RamseyProblem(environment, conditions, False))
    if targeted:
        distinct = {round(each.welfare, 4): each for each in optima}
        aimed, more = _improved([*distinct.values()], RamseyProblem(environment, conditions, True))
        optima, failures = optima + aimed, failures + more
    return _best([free, *optima]), failures


def _improved(starts: list[Equilibrium], problem: RamseyProblem) -> tuple[list[Equilibrium], int]:
    """The local optima near the starts, and the number of starts that led to none."""
    steady, tolerance = problem.steady_welfare, WELFARE_TOLERANCE * problem.steady_value.max()
    optima: list[Equilibrium] = []
    failures = 0
    for start in sorted(starts, key=lambda start: -start.welfare):
        # With redistribution, an optimum can be above the steady state.
        if optima and steady - start.welfare > HOPELESS * (steady - _best(optima).welfare) > 0:
            continue
        if optimum := _nearby_optimum(start, problem, 100 * tolerance):
            optima.append(optimum)
        else:
            failures += 1
    if not optima or _best(optima).welfare < _best(starts).welfare - tolerance:
        raise SolverError(
            "No optimum better than a constant rate and the other starts was found (IPOPT: "
            f"{problem.maximiser.status}). Try another horizon."
        )
    return optima, failures


def is_approximate(optimum: Equilibrium) -> bool:
    """Whether anyone almost stops work, so that IPOPT's smoothing of that corner matters."""
    hours = optimum.outcome.hours[optimum.environment.chain.classes_at_risk]
    return bool(hours.min() < 10 * ROUNDINGS[0])


def _nearby_optimum(
    near: Equilibrium, problem: RamseyProblem, tolerance: float
) -> Equilibrium | None:
    """The local optimum near an equilibrium, or None if IPOPT finds none.

    The sweeps must confirm its welfare, unless the smoothed corner explains the difference.
    """
    approximate = []
    with suppress(SolverError):
        for rounding in ROUNDINGS:
            if not (found := problem.improve(near, rounding)):
                break
            claimed_welfare, rates = found
            near = _under(rates, near)
            if abs(near.welfare - claimed_welfare) < tolerance:
                return near
            if is_approximate(near):
                approximate.append(near)
    return _best(approximate) if approximate else None


def _under(rates: Floats | float, near: Equilibrium) -> Equilibrium:
    conditions = near.conditions.copy()
    conditions[:, TAX] = rates
    return solve_schedule(near.environment, conditions, near.prices)


def _best(results: list[Equilibrium]) -> Equilibrium:
    return max(results, key=lambda result: result.welfare)


def _holding_rates(free: Equilibrium, ceiling: float) -> Floats:
    """The rates under which the first cases reach `ceiling` only at the horizon."""
    environment, step = free.environment, free.environment.step
    first_cases = environment.start[environment.chain.infected].sum()
    growth = math.exp(max(0, math.log(ceiling / first_cases)) / environment.steps)
    rates = np.expm1(np.linspace(math.log1p(MAX_CONTAINMENT / 2), 0, 20))
    people = np.tile(environment.start, (len(rates), 1, 1))
    distinct, places = np.unique(free.conditions, axis=0, return_inverse=True)
    needed = []
    for now in distinct:
        conditions = np.tile(now, (len(rates), 1, 1))
        conditions[:, TAX] = rates[:, None]
        outcomes = step.outcome(people, conditions, step.hours(people, conditions, 0.0))
        factors = spectral_radius(np.add(*linearised(environment, people, conditions, outcomes)))
        needed.append(np.interp(growth, factors, rates))
    return np.array(needed)[places.ravel(), None]
