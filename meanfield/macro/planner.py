"""The optimal containment path: welfare maximised subject to the stacked equilibrium.

IPOPT can report success at a poor local optimum. So it runs from several starts, and each answer is
solved again by the sweeps and compared with constant rates.
"""

from __future__ import annotations

from dataclasses import replace

import casadi
import numpy as np

from meanfield.errors import SolverError
from meanfield.ipopt import Maximiser
from meanfield.macro.equations import (
    ByHealth,
    Economy,
    allocation_at,
    balancing_transfer,
    output,
)
from meanfield.macro.equilibrium import Equilibrium, solve_schedule
from meanfield.macro.setting import Setting
from meanfield.policies import Schedule
from meanfield.quantities import Floats

MAX_CONTAINMENT = 20.0
CONSTANT_RATES = (0.05, 0.15, 0.3, 0.6, 1.2, 2.5, 5.0)
WELFARE_TOLERANCE = 1e-7

# A week's unknowns: μ, Γ, next week's S, log I and R, and this week's three values less the steady
# state's. With log I, a share of 1e-7 is as well scaled as one of 0.05.
LOWER = (0.0, -np.inf, 0.0, -np.inf, -np.inf, -np.inf, -np.inf, -np.inf)
UPPER = (MAX_CONTAINMENT, np.inf, 1.0, 0.0, np.inf, np.inf, np.inf, np.inf)
STATE, VALUES = slice(2, 5), slice(5, 8)


def optimal_equilibrium(setting: Setting) -> Equilibrium:
    def under(schedule: Schedule, near: Equilibrium) -> Equilibrium:
        return solve_schedule(setting, schedule, near.risk_price)

    free = solve_schedule(setting)
    constants = [free]
    for rate in CONSTANT_RATES:
        constants.append(under(Schedule.constant(rate), constants[-1]))
    best_constant = max(constants, key=lambda result: result.welfare)
    following_cases = Schedule.from_path(0.5 * free.people.i[:-1] / free.people.i.max())
    starts = [under(following_cases, free), best_constant]
    # Where the wave can be suppressed until the horizon, that may be a separate local optimum.
    fading = under(Schedule.from_path(np.linspace(2.5, 0, setting.weeks)), free)
    if fading.people.i.max() < 0.1 * free.people.i.max():
        starts.append(fading)

    planner = Planner(setting)
    optima = []
    for start in starts:
        if (rates := planner.improve(start)) is not None:
            optima.append(under(Schedule.from_path(rates), start))
    best = max(optima, key=lambda result: result.welfare, default=None)
    if best is None or best.welfare < best_constant.welfare - WELFARE_TOLERANCE:
        raise SolverError(
            "No optimum better than a constant rate was found (IPOPT: "
            f"{planner.maximiser.status}). Try another number of `weeks`."
        )
    # Where no containment is best, IPOPT stops a hair inside the bound.
    return best if best.welfare > free.welfare else free


class Planner:
    """The nonlinear programme, built once for all starts."""

    def __init__(self, setting: Setting) -> None:
        economy, start, weeks = setting.economy, setting.start, setting.weeks
        terminal = economy.terminal_values(weeks)
        self.steady_value = terminal.r

        unknowns = casadi.MX.sym("unknowns", len(LOWER), weeks)
        first = casadi.DM([start.s, np.log(start.i), start.r])
        last = casadi.DM(np.subtract(terminal, self.steady_value))
        residuals = self._weekly_residuals(economy).map(weeks)(
            unknowns,
            casadi.horzcat(first, unknowns[STATE, :-1]),
            casadi.horzcat(unknowns[VALUES, 1:], last),
            casadi.DM(setting.transmission).T,
        )
        welfare = casadi.dot(casadi.DM(start), unknowns[VALUES, 0])
        self.maximiser = Maximiser(unknowns, welfare, residuals)

    def improve(self, start: Equilibrium) -> Floats | None:
        """The locally optimal containment path nearest to `start`, or None if IPOPT fails."""
        people = start.people
        guess = np.column_stack(
            [
                start.weeks.containment,
                start.weeks.transfer,
                people.s[1:],
                np.log(np.maximum(people.i[1:], 1e-300)),
                people.r[1:],
                *(value[:-1] - self.steady_value for value in start.values),
            ]
        )
        found = self.maximiser.from_start(guess, LOWER, UPPER)
        return found[1][:, 0] if found else None

    def _weekly_residuals(self, economy: Economy) -> casadi.Function:
        unknowns = casadi.SX.sym("unknowns", len(LOWER))
        state, later_gaps = casadi.SX.sym("state", 3), casadi.SX.sym("later", 3)
        economy = replace(economy, transmission=casadi.SX.sym("transmission"))
        containment, transfer, next_s, next_log_i, next_r, *gaps = casadi.vertsplit(unknowns)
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
