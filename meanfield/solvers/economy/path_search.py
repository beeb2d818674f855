"""A quasi-Newton search for the best paths of the tax, with the equilibrium solved at each trial.

Its cost grows slowly with the number of strata, so it serves scenarios with groups or places.
"""

from __future__ import annotations

from itertools import count

import numpy as np
import scipy

from meanfield.core.activities import working_on
from meanfield.core.errors import SolverError
from meanfield.core.quantities import Floats
from meanfield.economy.conditions import TAX
from meanfield.economy.environment import Environment
from meanfield.solvers.economy.equilibrium import solve_schedule
from meanfield.solvers.economy.gradient import WelfareGradient
from meanfield.solvers.economy.ramsey_problem import MAX_CONTAINMENT, ROUNDINGS, is_approximate
from meanfield.solvers.economy.result import Equilibrium

TOLERANCE = 1e-6
"""The search ends when no scaled slope is larger. A tax is then about this close to the best."""
ACCEPTABLE = 1e-3
"""Rounding errors may stop the search sooner. It counts as converged below this."""
MAX_ITERATIONS, REMEMBERED = 400, 30


class PathSearch:
    """Seeks the highest mean welfare of the strata for which `is_counted` is 1.

    `payers` has a row for each path, with 1 for the strata that pay it. The other taxes are fixed.
    """

    def __init__(self, payers: Floats, is_counted: Floats) -> None:
        self._payers, self._is_counted = payers, is_counted
        self._gradient = WelfareGradient(is_counted)
        self.welfare = self._gradient.welfare

    def optimum_near(self, start: Equilibrium, tolerance: float = TOLERANCE) -> Equilibrium | None:
        """Return the local optimum that is reached from `start`, or None if the search fails.

        Where people stop work, welfare has a kink, at which the search can stall. It then goes on
        with that corner smoothed, and returns the exact equilibrium under the paths that it finds.
        """
        try:
            found, has_converged = self._climb(start, tolerance)
            if has_converged or not is_approximate(found):
                return found if has_converged else None
            approximate = []
            for rounding in ROUNDINGS:
                smoothed = _solved_in(start.environment.smoothed(rounding), found)
                found, has_converged = self._climb(smoothed, max(tolerance, ACCEPTABLE))
                if has_converged:
                    approximate.append(_solved_in(start.environment, found))
        except SolverError:
            return None
        return max([*approximate, start], key=self.welfare) if approximate else None

    def _climb(self, start: Equilibrium, tolerance: float) -> tuple[Equilibrium, bool]:
        """Return where L-BFGS-B stops, and whether welfare is flat there."""
        scales, latest, origin = self._scales(start), start, self.welfare(start)
        highest, trials = np.log1p(MAX_CONTAINMENT) * scales.ravel(), count(1)

        def solved(unknowns: Floats) -> Equilibrium:
            conditions, is_fixed = start.conditions.copy(), ~self._payers.any(axis=0)
            rates = np.expm1(unknowns.reshape(scales.shape) / scales) @ self._payers
            conditions[:, TAX] = np.where(is_fixed, conditions[:, TAX], rates)
            return solve_schedule(start.environment, conditions, latest.prices, latest.guess)

        def loss(unknowns: Floats) -> tuple[float, Floats]:
            nonlocal latest
            say(f"trial {next(trials)}")
            latest = solved(unknowns)
            slopes = (self._gradient(latest) * (1 + latest.now.tax)) @ self._payers.T
            return origin - self.welfare(latest), -(slopes / scales).ravel()

        first = np.log1p(start.now.tax[:, self._payers.argmax(axis=1)]) * scales
        options = {"gtol": tolerance, "ftol": 0, "maxiter": MAX_ITERATIONS, "maxcor": REMEMBERED}
        bounds = scipy.optimize.Bounds(0, highest)
        with working_on("Improving the path of the tax") as say:
            found = scipy.optimize.minimize(
                loss, first.ravel(), jac=True, method="L-BFGS-B", bounds=bounds, options=options
            )
        projected = np.clip(found.x - found.jac, 0, highest) - found.x
        return solved(found.x), bool(np.abs(projected).max() <= max(tolerance, ACCEPTABLE))

    def _scales(self, start: Equilibrium) -> Floats:
        """Return the factors on log(1 + μ) with which its cost has a curvature of about 1."""
        households = start.environment.households
        counted = households.shares * self._is_counted
        discount = households.beta ** np.arange(start.environment.steps)[:, None]
        weights = np.maximum(discount, 1e-6) * counted / counted.sum()
        return np.sqrt(households.weeks / 2 * weights @ self._payers.T)


def _solved_in(environment: Environment, near: Equilibrium) -> Equilibrium:
    return solve_schedule(environment, near.conditions, near.prices, near.guess)
