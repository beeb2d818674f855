"""The Nash equilibrium among governments, by iterated best responses.

Each government commits at the start to the path of the tax that is best for its own residents,
given the others' paths. That is an open-loop equilibrium.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from meanfield.core.activities import working_on
from meanfield.core.errors import SolverError
from meanfield.core.quantities import Floats
from meanfield.economy.environment import Environment
from meanfield.solvers.economy.equilibrium import solve_schedule
from meanfield.solvers.economy.path_search import TOLERANCE, PathSearch
from meanfield.solvers.economy.planner import members_of_places, starting_paths, under
from meanfield.solvers.economy.result import Equilibrium

MAX_ROUNDS = 40
SETTLED = 3e-5
"""The paths have settled when no government changes log(1 + μ) by more in a round."""
NEGLIGIBLE_GAIN = 1e-9
"""In an equilibrium, no deviation that was tried gains this share of the value of a life."""
ROUGH = 1e-3
"""The tolerance of a search that only looks for another local optimum."""


class NashEquilibrium(NamedTuple):
    equilibrium: Equilibrium
    deviations: list[Equilibrium]
    """For each place, the outcome of the best deviation that was found."""
    failures: int
    """The number of searches for a distant deviation that did not converge."""


def nash_equilibrium(environment: Environment, conditions: Floats) -> NashEquilibrium:
    """Return the equilibrium that best responses reach from no containment.

    Once the paths have settled, each government also searches from distant paths. If one gains by
    that, the rounds go on. Raise `SolverError` if they do not end.
    """
    places = members_of_places(environment)
    searches = [PathSearch(members[None], members) for members in places]
    current = free = solve_schedule(environment, conditions)
    tolerance = NEGLIGIBLE_GAIN * environment.terminal_values[environment.chain.immune].max()
    change = 1.0
    for number in range(1, MAX_ROUNDS + 1):
        # While the others still move, an exact response would be wasted.
        before, precision = current, float(np.clip(change / 300, TOLERANCE, ROUGH))
        with working_on(f"Best responses of the governments, round {number}"):
            for search in searches:
                current = _response(search, current, precision)
        change = np.abs(np.log1p(current.now.tax) - np.log1p(before.now.tax)).max()
        if change > SETTLED and not _gains_nothing(searches, before, current, tolerance):
            continue
        if precision > TOLERANCE:  # rough responses can stand still short of an equilibrium
            change = 0.0
            continue
        with working_on("Checking that no government gains by another path"):
            tried = [
                _deviations(x, own, current, free) for x, own in zip(searches, places, strict=True)
            ]
        best = [
            max(filter(None, own), key=x.welfare) for x, own in zip(searches, tried, strict=True)
        ]
        gains = [x.welfare(own) - x.welfare(current) for x, own in zip(searches, best, strict=True)]
        if max(gains) <= tolerance:
            return NashEquilibrium(current, best, sum(own.count(None) for own in tried))
        current, change = best[int(np.argmax(gains))], 1.0
    raise SolverError(
        f"No Nash equilibrium was found: after {MAX_ROUNDS} rounds of best responses, a government "
        f"still changed its tax by about {change:.2g}. There may be none with fixed paths. Try "
        "another horizon, or compare `optimal` and `targeted`."
    )


def _gains_nothing(
    searches: list[PathSearch], before: Equilibrium, after: Equilibrium, tolerance: float
) -> bool:
    """Whether a round left every place's welfare as it was. Paths may move where it is flat."""
    return all(abs(x.welfare(after) - x.welfare(before)) < tolerance / 10 for x in searches)


def _response(search: PathSearch, start: Equilibrium, tolerance: float) -> Equilibrium:
    if not (found := search.optimum_near(start, tolerance)):
        raise SolverError(
            "No Nash equilibrium was found: the search for one government's best response did not "
            "converge. Try another horizon, or compare `optimal` and `targeted`."
        )
    return found


def _deviations(
    search: PathSearch, members: Floats, current: Equilibrium, free: Equilibrium
) -> list[Equilibrium | None]:
    """Return one government's local optima, from its present path and from distant ones."""
    found: list[Equilibrium | None] = [current, _response(search, current, TOLERANCE)]
    for rates in starting_paths(free, members):
        start = under(np.where(members, rates, current.now.tax), current)
        found.append(search.optimum_near(start, ROUGH))
    return found
