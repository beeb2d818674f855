"""Calibration of SIR-Macro: transmission from an attack rate, and κ from a peak mortality."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy

from meanfield.core.errors import InputError, SolverError
from meanfield.core.quantities import Floats
from meanfield.core.timetables import Timetable
from meanfield.economy.environment import (
    STARTING,
    WEEKLY,
    Environment,
    at_start,
    environment_from,
    group_values,
)
from meanfield.economy.equations import ROW, SICK_PRODUCTIVITY, TRANSMISSION, WEEKLY_EXIT, Economy
from meanfield.model.specification import Specification
from meanfield.solvers.economy.equilibrium import solve_schedule

PLAIN_ATTACK_RATE = 0.6
MAX_KAPPA = 1000
MAX_TRANSMISSION = 2
"""An R0 just above 5."""


@lru_cache(maxsize=256)
def environment_of(scenario: Specification) -> Environment:
    """The scenario's environment, with whatever it leaves unset calibrated."""
    given, values = scenario.parameter_values(), group_values(scenario)
    share, weeks = scenario.initial_share, int(scenario.horizon)
    economy = environment_from(scenario, values, share, 1).economy

    def calibrated(level: float | Timetable | None) -> float | Timetable:
        if level is None:
            return calibrate_transmission(share, economy)
        if isinstance(level, Timetable) and level.before is None and level.times[0] > 0:
            return level.starting_from(calibrate_transmission(share, economy))
        return level

    values["transmission"] = [*map(calibrated, values["transmission"])]
    if given["ifr"] is not None:
        # κ describes the hospitals, so it is calibrated with aware people whatever the behaviour,
        # whoever is immune and whatever changes later.
        plain = values | {name: [*map(at_start, values[name])] for name in WEEKLY}
        plain |= {name: [0.0] * len(economy.shares) for name in STARTING}
        plain["kappa"] = [1.0] * len(economy.shares)
        start = environment_from(scenario, plain, share, 1)
        first_week = tuple(map(tuple, start.free[0].tolist()))
        aware = replace(start.economy, aware=1.0)
        kappa = calibrate_kappa(aware, first_week, share, weeks, given["ifr"])
        values["kappa"] = [kappa] * len(economy.shares)
    environment = environment_from(scenario, values, share, weeks)
    shared = at_start(calibrated(scenario.timetables().get("transmission", given["transmission"])))
    return replace(environment, economy=replace(environment.economy, transmission=shared))


def reproduction_number(environment: Environment, initial_share: float) -> float:
    """R0: the spectral radius of the next-generation matrix at time 0.

    It is for normal behaviour and no policy. Cases earn less, and so they shop less.
    """
    economy = environment.economy
    susceptible = environment.start[0] + initial_share * economy.shares
    activity = np.array([SICK_PRODUCTIVITY, 1, 1, 1])
    transmission = environment.free[0, TRANSMISSION] * activity[:, None]
    weekly_cases = susceptible * np.einsum("cg,chg->hg", transmission, economy.weights)
    return float(np.abs(np.linalg.eigvals(weekly_cases)).max() / WEEKLY_EXIT)


def plain_attack_rate(transmission: float, initial_share: float, economy: Economy) -> float:
    """The share ever infected in a weekly SIR with no behaviour and no hospital congestion."""
    weights = transmission * np.tensordot(economy.channel_shares, economy.weights, 1)
    susceptible, infected = np.outer([1 - initial_share, initial_share], economy.shares)
    while True:
        cases = susceptible * np.minimum(weights @ infected, 1)
        susceptible = susceptible - cases
        before, infected = infected, infected + cases - WEEKLY_EXIT * infected
        if infected.sum() <= 1e-14 and (infected <= before).all():
            return float(1 - susceptible.sum())


@lru_cache(maxsize=256)
def calibrate_transmission(initial_share: float, economy: Economy) -> float:
    """π1·income² + π2·hours² + π3, such that the plain SIR infects 60% in the end."""

    def excess(transmission: float) -> float:
        return plain_attack_rate(transmission, initial_share, economy) - PLAIN_ATTACK_RATE

    too_many = initial_share >= PLAIN_ATTACK_RATE
    if too_many or excess(MAX_TRANSMISSION) < 0:
        cause = f"initial_share = {initial_share:g}" if too_many else "such low exposures"
        raise InputError(
            f"With {cause}, transmission cannot be calibrated to infect "
            f"{PLAIN_ATTACK_RATE:.0%} in the end. Change that, or set `transmission`."
        )
    high = 1.0 if excess(1) >= 0 else MAX_TRANSMISSION
    return float(scipy.optimize.brentq(excess, 0.0, high, xtol=1e-14))


@lru_cache(maxsize=256)
def calibrate_kappa(
    economy: Economy,
    conditions: tuple[tuple[float, ...], ...],
    initial_share: float,
    weeks: int,
    ifr: float,
) -> float:
    """The κ at which peak mortality with no containment equals `ifr`.

    Every week has the packed `conditions`, which are those of κ = 1.
    """
    base_death = economy.shares @ conditions[ROW.base_death]
    start = np.outer([1 - initial_share, initial_share, 0], economy.shares)

    def infected_at(kappa: float) -> Floats:
        free = np.tile(conditions, (weeks, 1, 1))
        free[:, ROW.congestion] *= kappa
        environment = Environment(economy, start, 0 * economy.shares, free)
        return solve_schedule(environment).people.i.sum(axis=1)

    def excess(kappa: float) -> float:
        return float((base_death + kappa * infected_at(kappa).max() ** 2) / WEEKLY_EXIT - ifr)

    needed = ifr * WEEKLY_EXIT - base_death
    if needed <= 0:
        return 0.0
    # A horizon that ends before the peak says nothing about the hospitals, so look beyond it.
    while (infected := infected_at(0.0)).argmax() == weeks:
        weeks *= 2
    # Congestion frightens people and so lowers the peak. So this first guess of κ is too small.
    high = needed / infected.max() ** 2
    while high <= MAX_KAPPA:
        if excess(high) >= 0:
            return float(scipy.optimize.brentq(excess, 0.0, high, xtol=1e-10))
        high *= 1.5
    raise SolverError(
        f"No κ up to {MAX_KAPPA} lifts peak mortality to {100 * ifr:g}%. Lower `ifr`, which is a "
        f"fraction: for {ifr:g}%, give {ifr / 100:g}. Or give `kappa` in its place."
    )
