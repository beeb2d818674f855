"""The search for the optimal containment path, of everyone or of each group or place.

A search can end at a poor local optimum. So it runs from several starts, and each answer is
compared with every policy that was tried. IPOPT solves the stacked Ramsey problem of one place.
That problem grows too quickly with places, so they have a quasi-Newton search over the tax alone.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache, partial

import numpy as np

from meanfield.core.activities import working_on
from meanfield.core.errors import SolverError
from meanfield.core.quantities import Floats
from meanfield.economy.conditions import TAX
from meanfield.economy.environment import Environment
from meanfield.economy.next_generation import linearised, spectral_radius
from meanfield.solvers.economy.equilibrium import solve_schedule
from meanfield.solvers.economy.path_search import PathSearch
from meanfield.solvers.economy.ramsey_problem import (
    MAX_CONTAINMENT,
    ROUNDINGS,
    RamseyProblem,
    is_approximate,
)
from meanfield.solvers.economy.result import Equilibrium

CONSTANT_RATES = (0.05, 0.15, 0.3, 0.6, 1.2, 2.5, 5.0)
WELFARE_TOLERANCE = 1e-10
"""Differences in welfare below this share of the value of a life are rounding errors."""
SUPPRESSED = 0.1
"""A wave is held back while it stays under this part of its peak with no containment."""
HOPELESS = 3
"""A start that loses this many times as much welfare as an optimum is not pursued."""
FEW_GROUPS = 3
"""IPOPT gives more digits of the tax, but with more groups than this it is too slow."""
LocalSearch = Callable[[Equilibrium], Equilibrium | None]
"""Gives the local optimum near a start, or None if it finds none."""


def optimal_equilibrium(
    environment: Environment, conditions: Floats, targeted: bool = False
) -> tuple[Equilibrium, int]:
    """The best optimum found beside these `conditions`, and the number of starts that led to none.

    A `targeted` search starts from the optimal path for everyone, so its result is never worse.
    """
    free = solve_schedule(environment, conditions)
    constants = [free]
    for rate in CONSTANT_RATES:
        constants.append(under(rate, constants[-1]))
    starts = [under(rates, free) for rates in starting_paths(free, np.ones(free.people.shape[2]))]
    starts.insert(1, _best(constants))
    optima, failures = _improved(starts, _local_search(environment, conditions, False))
    if targeted:
        distinct = {round(each.welfare, 4): each for each in optima}
        aimed, more = _improved([*distinct.values()], _local_search(environment, conditions, True))
        optima, failures = optima + aimed, failures + more
    return _best([free, *optima]), failures


def starting_paths(free: Equilibrium, members: Floats) -> list[Floats]:
    """Return two paths for these strata: one that follows their wave, and one that holds it back.

    Holding the wave back until the horizon may be a separate local optimum.
    """
    wave = free.people[:-1, free.environment.chain.infectious].sum(axis=1) @ members[:, None]
    following = 0.5 * wave / max(wave.max(), 1e-300)
    return [following, _holding_rates(free, SUPPRESSED * free.prevalence.max())]


def members_of_places(environment: Environment) -> Floats:
    """Return a row for each place, with 1 for its strata."""
    structure = environment.households.structure
    return np.eye(structure.places).repeat(structure.groups // structure.places, axis=1)


def _local_search(environment: Environment, conditions: Floats, targeted: bool) -> LocalSearch:
    """Return the quasi-Newton search for places or many groups, and otherwise IPOPT's."""
    places = members_of_places(environment)
    everyone = places.sum(axis=0)
    problem = cache(partial(RamseyProblem, environment, conditions, targeted))

    def by_ipopt(start: Equilibrium) -> Equilibrium | None:
        return _nearby_optimum(problem(), 100 * _tolerance(environment), start)

    if len(places) == 1 and len(everyone) <= FEW_GROUPS:
        return by_ipopt
    aimed_at = places if len(places) > 1 else np.eye(len(everyone))
    search = PathSearch(aimed_at if targeted else everyone[None], everyone)

    def by_either(start: Equilibrium) -> Equilibrium | None:
        found = search.optimum_near(start)
        if found and not is_approximate(found):
            return found
        # Where people stop work, IPOPT can find a better path.
        optima = [*filter(None, (found, by_ipopt(start)))]
        return _best(optima) if optima else None

    return search.optimum_near if len(places) > 1 else by_either


def _tolerance(environment: Environment) -> float:
    return float(WELFARE_TOLERANCE * environment.terminal_values[environment.chain.immune].max())


def _improved(starts: list[Equilibrium], search: LocalSearch) -> tuple[list[Equilibrium], int]:
    """The local optima near the starts, and the number of starts that led to none."""
    environment, chain = starts[0].environment, starts[0].environment.chain
    steady = environment.start[chain.living].sum(axis=0) @ environment.terminal_values[chain.immune]
    optima: list[Equilibrium] = []
    failures = 0
    for number, start in enumerate(sorted(starts, key=lambda start: -start.welfare), start=1):
        # With redistribution, an optimum can be above the steady state.
        if optima and steady - start.welfare > HOPELESS * (steady - _best(optima).welfare) > 0:
            continue
        with working_on(f"Searching for the optimal policy, attempt {number} of {len(starts)}"):
            optimum = search(start)
        if optimum:
            optima.append(optimum)
        else:
            failures += 1
    if not optima or _best(optima).welfare < _best(starts).welfare - _tolerance(environment):
        raise SolverError(
            "No optimum better than a constant rate and the other starts was found: the search "
            "did not converge. Try another horizon."
        )
    return optima, failures


def _nearby_optimum(
    problem: RamseyProblem, tolerance: float, near: Equilibrium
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
            near = under(rates, near)
            if abs(near.welfare - claimed_welfare) < tolerance:
                return near
            if is_approximate(near):
                approximate.append(near)
    return _best(approximate) if approximate else None


def under(rates: Floats | float, near: Equilibrium) -> Equilibrium:
    conditions = near.conditions.copy()
    conditions[:, TAX] = rates
    return solve_schedule(near.environment, conditions, near.prices)


def _best(results: list[Equilibrium]) -> Equilibrium:
    return max(results, key=lambda result: result.welfare)


@lru_cache(maxsize=1)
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
