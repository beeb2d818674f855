"""The planner's Ramsey problem: welfare, subject to the stacked equilibrium of all weeks."""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import casadi
import numpy as np

from meanfield.core.ipopt import Maximiser
from meanfield.core.quantities import Floats
from meanfield.economy.environment import Environment
from meanfield.economy.equations import ROW, ByHealth, Chances, Conditions, allocation_at, output
from meanfield.economy.week import stacked, symbols
from meanfield.solvers.economy.sweeps import Equilibrium

MAX_CONTAINMENT = 20.0


class Unknown(NamedTuple):
    lower: float = -np.inf
    upper: float = np.inf
    unit: float = 1
    """IPOPT damps all unknowns alike. Those that add up changes in μ over many weeks need a larger
    unit, or they would shorten its steps as the horizon grows."""


UNKNOWNS = {
    "log(1 + μ)": Unknown(0.0, np.log1p(MAX_CONTAINMENT)),  # in which the cost is convex
    "transfer": Unknown(),
    "next S": Unknown(0.0, 1.0),
    "next log I": Unknown(upper=0.0, unit=100),
    "next R": Unknown(),
    **{f"value of {health} less the steady state's": Unknown(unit=1000) for health in "SIR"},
}
"""One week's unknowns. Each is there for every group, except a tax that is the same for all."""
SPARE = 0.01
"""Doses can take S to 0, which an interior-point method cannot reach. S's bound moves by this."""

# Each week adds a barrier term. At IPOPT's usual weight they swamp welfare, and the start is lost.
OPTIONS = {
    "mu_strategy": "monotone",
    "mu_init": 1e-5,
    "bound_push": 1e-3,
    "bound_frac": 1e-3,
    "bound_mult_init_method": "mu-based",
    "compl_inf_tol": 1e-12,
    "acceptable_compl_inf_tol": 1e-11,
    "theta_max_fact": 10,  # a step far off the constraints can take hundreds to undo
}
NEGLIGIBLE_COST = 1e-10
"""A week's rate is set to 0 if its discounted cost is below this. Only the barrier raised it."""


class RamseyProblem:
    """The planner's nonlinear programme. It is built once, and solved from several starts."""

    def __init__(self, environment: Environment, conditions: Floats, targeted: bool) -> None:
        economy, start, weeks = environment.economy, environment.start, environment.weeks
        self.economy, self.groups = economy, len(economy.shares)
        self.paths = self.groups if targeted else 1
        terminal = environment.terminal_values
        self.steady_value = terminal.r
        self.steady_welfare = float(start.sum(axis=0) @ self.steady_value)
        self.discount = economy.beta.max() ** np.arange(weeks)[:, None]
        bounds = dict(UNKNOWNS)
        if conditions[:, ROW.protection].any():
            bounds["next S"] = Unknown(-SPARE, 1.0)
        counts = [self.paths] + [self.groups] * (len(bounds) - 1)
        self.lower, self.upper, self.units = np.repeat([*bounds.values()], counts, axis=0).T

        scaled = casadi.MX.sym("unknowns", len(self.units), weeks)
        unknowns = casadi.diag(casadi.DM(self.units)) @ scaled
        state = unknowns[-6 * self.groups : -3 * self.groups, :]
        values = unknowns[-3 * self.groups :, :]
        first = casadi.DM(np.hstack([start[0], np.log(start[1]), start[2]]))
        last = casadi.DM(np.ravel(np.array(terminal) - self.steady_value))
        rounding = casadi.MX.sym("rounding")
        residuals = self._weekly_residuals().map(weeks)(
            unknowns,
            casadi.horzcat(first, state[:, :-1]),
            casadi.horzcat(values[:, 1:], last),
            casadi.DM(conditions.reshape(weeks, -1).T),
            rounding,
        )
        welfare = casadi.dot(casadi.DM(start.ravel()), values[:, 0])
        self.maximiser = Maximiser(scaled, welfare, residuals, OPTIONS, False, rounding)

    def improve(self, start: Equilibrium, rounding: float) -> tuple[float, Floats] | None:
        """The welfare and the rates of a local optimum near `start`, or None if IPOPT fails.

        The corner at which people stop work is smoothed over about `rounding` of normal hours.
        """
        people = start.people
        guess = np.hstack(
            [
                np.log1p(start.terms.containment[:, : self.paths]),
                start.weeks.transfer,
                people.s[1:],
                np.log(np.maximum(people.i[1:], 1e-300)),
                people.r[1:],
                *(value[:-1] - self.steady_value for value in start.values),
            ]
        )
        guess, lower, upper = (each / self.units for each in (guess, self.lower, self.upper))
        if not (found := self.maximiser.from_start(guess, lower, upper, rounding)):
            return None
        wedges = found[1][:, : self.paths]
        payers = self.economy.shares if self.paths > 1 else 1
        wedges[payers * self.discount * wedges**2 < NEGLIGIBLE_COST] = 0
        return self.steady_welfare + found[0], np.expm1(wedges)

    def _weekly_residuals(self) -> casadi.Function:
        """One week's equilibrium conditions, which are all 0 where they hold."""
        economy, by_health = self.economy, (3, self.groups)
        shapes = [(len(self.units),), by_health, by_health, (len(ROW), self.groups), (1,)]
        inputs, arrays = zip(*(symbols(*shape) for shape in shapes), strict=True)
        unknowns, (s, log_i, r), later_gaps, conditions, rounding = arrays
        transfer, next_s, next_log_i, next_r, *gaps = unknowns[self.paths :].reshape(7, -1)
        now = Conditions(*conditions)._replace(containment=np.expm1(unknowns[: self.paths]))
        people, later = ByHealth(s, np.exp(log_i), r), ByHealth(*later_gaps + self.steady_value)

        price = economy.risk_price(later, now)
        hours = economy.desired_hours(people.i, now, transfer, price, rounding)
        week = allocation_at(hours, transfer, now)
        # Cases are taken relative to those of the most exposed group, which survives any small I.
        scale = log_i[[np.argmax(economy.weights.sum(axis=0) @ economy.shares)]]
        relative = np.exp(log_i - scale)
        exposure = reduce(np.add, economy.risks(relative, week, now))
        infection, death = exposure * np.exp(scale), now.death(people.i)
        following = economy.next_people(people, infection, now)
        next_relative = relative * (1 - now.recovery - death) + exposure * s
        chances = Chances.of(infection, people.i, now)
        values = economy.values(economy.utilities(week), later, chances)
        residuals = [
            transfer - economy.balancing_transfer(output(people, hours, now), people.living, now),
            next_s - following.s,
            next_log_i - scale - np.log(next_relative),
            next_r - following.r,
            *(gap + self.steady_value - value for gap, value in zip(gaps, values, strict=True)),
        ]
        return casadi.Function("week", list(inputs), [stacked(residuals)])
