"""The search for the optimal containment path.

IPOPT can report success at a poor local optimum. So it runs from several starts, and each answer is
solved again by the sweeps and compared with every policy that was tried.
"""

from __future__ import annotations

import math

import numpy as np

from meanfield.errors import SolverError
from meanfield.macro.equations import WEEKLY_EXIT, settle
from meanfield.macro.equilibrium import Equilibrium, solve_schedule
from meanfield.macro.programme import MAX_CONTAINMENT, Programme
from meanfield.macro.setting import Setting
from meanfield.policies import Schedule
from meanfield.quantities import Floats

CONSTANT_RATES = (0.05, 0.15, 0.3, 0.6, 1.2, 2.5, 5.0)
WELFARE_TOLERANCE = 1e-10
"""Relative to the value of a life."""
SUPPRESSED = 0.1
"""A wave is held back while it stays under this part of its peak with no containment."""
HOPELESS = 3
"""A start that loses this many times as much welfare as an optimum is not pursued."""


def optimal_equilibrium(setting: Setting) -> tuple[Equilibrium, int]:
    """The best optimum found, and the number of starts that led to none."""

    def under(rates: Floats, near: Equilibrium) -> Equilibrium:
        return solve_schedule(setting, Schedule.from_path(rates), near.risk_price)

    free = solve_schedule(setting)
    constants = [free]
    for rate in CONSTANT_RATES:
        constants.append(under(np.full(setting.weeks, rate), constants[-1]))
    peak = free.people.i.max()
    starts = [under(0.5 * free.people.i[:-1] / peak, free), _best(constants)]
    # Holding the wave back until the horizon may be a separate local optimum.
    starts.append(under(_holding_rates(setting, SUPPRESSED * peak), free))

    programme = Programme(setting)
    steady, tolerance = programme.steady_welfare, WELFARE_TOLERANCE * programme.steady_value
    optima: list[Equilibrium] = []
    failures = 0
    for start in sorted(starts, key=lambda start: -start.welfare):
        if optima and steady - start.welfare > HOPELESS * (steady - _best(optima).welfare):
            continue
        found = programme.improve(start)
        if found and abs((optimum := under(found[1], start)).welfare - found[0]) < 100 * tolerance:
            optima.append(optimum)
        else:
            failures += 1
    if not optima or _best(optima).welfare < _best(starts).welfare - tolerance:
        raise SolverError(
            "No optimum better than a constant rate and the other starts was found (IPOPT: "
            f"{programme.maximiser.status}). Try another number of `weeks`."
        )
    return _best([free, *optima]), failures


def _best(results: list[Equilibrium]) -> Equilibrium:
    return max(results, key=lambda result: result.welfare)


def _holding_rates(setting: Setting, ceiling: float) -> Floats:
    """The rates at which a few cases grow no faster than takes them to `ceiling` at the horizon."""
    start = setting.start
    growth = math.expm1(max(0, math.log(ceiling / start.i)) / setting.weeks)
    rates = np.expm1(np.linspace(math.log1p(MAX_CONTAINMENT / 2), 0, 50))
    weeks = [
        settle(start, setting.economy.equilibrium_hours(start, rate, 0), rate) for rate in rates
    ]
    needed = {}
    for economy in set(setting.economies):
        offspring = [sum(economy.exposure(week)) * start.s for week in weeks]
        needed[economy] = np.interp(WEEKLY_EXIT + growth, offspring, rates)
    return np.array([needed[economy] for economy in setting.economies])
