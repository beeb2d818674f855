"""The planner's nonlinear programme: welfare subject to the stacked equilibrium of all weeks."""

from __future__ import annotations

from dataclasses import replace

import casadi
import numpy as np

from meanfield.ipopt import Maximiser
from meanfield.macro.equations import ByHealth, Economy, allocation_at, balancing_transfer, output
from meanfield.macro.equilibrium import Equilibrium
from meanfield.macro.setting import Setting
from meanfield.quantities import Floats

MAX_CONTAINMENT = 20.0

# A week's unknowns: log(1 + μ), in which the cost of containment is convex; Γ; next week's S,
# log I and R; and this week's three values less the steady state's.
LOWER = (0.0, -np.inf, 0.0, -np.inf, -np.inf, -np.inf, -np.inf, -np.inf)
UPPER = (np.log1p(MAX_CONTAINMENT), np.inf, 1.0, 0.0, np.inf, np.inf, np.inf, np.inf)
STATE, VALUES = slice(2, 5), slice(5, 8)
# log I and the values add up changes in μ over many weeks. IPOPT damps all unknowns alike, so in
# their own units they would shorten its steps as the horizon grows.
UNITS = np.array([1, 1, 1, 100, 1, 1000, 1000, 1000])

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
"""Of a week's containment, discounted. Below it, a rate is only the barrier's trace."""


class Programme:
    """Built once for all starts."""

    def __init__(self, setting: Setting) -> None:
        economy, start, weeks = setting.economy, setting.start, setting.weeks
        terminal = economy.terminal_values(weeks)
        self.steady_value = terminal.r
        self.discount = economy.beta ** np.arange(weeks)

        scaled = casadi.MX.sym("unknowns", len(UNITS), weeks)
        unknowns = casadi.diag(casadi.DM(UNITS)) @ scaled
        first = casadi.DM([start.s, np.log(start.i), start.r])
        last = casadi.DM(np.subtract(terminal, self.steady_value))
        residuals = self._weekly_residuals(economy).map(weeks)(
            unknowns,
            casadi.horzcat(first, unknowns[STATE, :-1]),
            casadi.horzcat(unknowns[VALUES, 1:], last),
            casadi.DM(setting.transmission).T,
        )
        welfare = casadi.dot(casadi.DM(start), unknowns[VALUES, 0])
        self.steady_welfare = sum(start) * self.steady_value
        self.maximiser = Maximiser(scaled, welfare, residuals, OPTIONS, expand=False)

    def improve(self, start: Equilibrium) -> tuple[float, Floats] | None:
        """The welfare and the rates of a local optimum near `start`, or None if IPOPT fails."""
        people = start.people
        guess = np.column_stack(
            [
                np.log1p(start.weeks.containment),
                start.weeks.transfer,
                people.s[1:],
                np.log(np.maximum(people.i[1:], 1e-300)),
                people.r[1:],
                *(value[:-1] - self.steady_value for value in start.values),
            ]
        )
        if not (found := self.maximiser.from_start(guess / UNITS, LOWER / UNITS, UPPER / UNITS)):
            return None
        wedges = found[1][:, 0]
        wedges[self.discount * wedges**2 < NEGLIGIBLE_COST] = 0
        return self.steady_welfare + found[0], np.expm1(wedges)

    def _weekly_residuals(self, economy: Economy) -> casadi.Function:
        unknowns = casadi.SX.sym("unknowns", len(LOWER))
        state, later_gaps = casadi.SX.sym("state", 3), casadi.SX.sym("later", 3)
        economy = replace(economy, transmission=casadi.SX.sym("transmission"))
        wedge, transfer, next_s, next_log_i, next_r, *gaps = casadi.vertsplit(unknowns)
        containment = casadi.expm1(wedge)
        people = ByHealth(state[0], casadi.exp(state[1]), state[2])
        later = ByHealth(*casadi.vertsplit(later_gaps + self.steady_value))

        hours = economy.desired_hours(people.i, containment, transfer, economy.risk_price(later))
        week = allocation_at(hours, transfer, containment)
        exposure = sum(economy.exposure(week))
        infection = exposure * people.i
        following = economy.next_people(people, infection)
        utility = economy.utilities(week, casadi.log)
        values = economy.values(
            utility, later, infection, economy.recovery, economy.death(people.i)
        )
        residuals = casadi.vertcat(
            transfer - balancing_transfer(output(people, hours), sum(people), containment),
            next_s - following.s,
            next_log_i - state[1] - casadi.log(economy.growth(people, exposure)),
            next_r - following.r,
            *(gap + self.steady_value - value for gap, value in zip(gaps, values, strict=True)),
        )
        return casadi.Function(
            "week", [unknowns, state, later_gaps, economy.transmission], [residuals]
        )
