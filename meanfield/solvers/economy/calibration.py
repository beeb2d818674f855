"""Calibration of SIR-Macro: transmission from an attack rate, and κ from a peak mortality."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import scipy

from meanfield.core.errors import InputError, SolverError
from meanfield.core.quantities import Floats
from meanfield.core.timetables import Timetable
from meanfield.economy.environment import Environment
from meanfield.economy.equations import WEEKLY_EXIT, Economy
from meanfield.model.strata import Strata, strata_of
from meanfield.solvers.economy.equilibrium import solve_schedule

if TYPE_CHECKING:
    from meanfield.scenarios.macro import MacroScenario

PLAIN_ATTACK_RATE = 0.6
MAX_KAPPA = 1000
MAX_TRANSMISSION = 2
"""An R0 just above 5."""


@lru_cache(maxsize=256)
def environment_of(scenario: MacroScenario) -> Environment:
    strata = strata_of(scenario)
    infected, recovered, dead = (initial_shares(strata, name) for name in "IRD")
    infected += scenario.initial_share
    start = np.array([1 - infected - recovered - dead, infected, recovered]) * strata.shares
    economy = _economy(scenario, strata)
    shared, *own = (_transmission(each, economy) for each in (scenario, *strata.scenarios))
    weekly = {table: table.mean_between(range(scenario.weeks + 1)) for table in own}
    economy = replace(economy, transmission=shared.at(0))
    if scenario.ifr is not None:
        # κ describes the hospitals, so it is calibrated with aware people whatever the behaviour,
        # whoever is immune and whatever changes later.
        at_start = tuple(table.at(0) for table in own)
        target = scenario.initial_share, scenario.weeks, scenario.ifr
        economy = replace(economy, kappa=calibrate_kappa(economy, at_start, *target))
    economy = replace(economy, aware=scenario.behaviour != "unaware")
    return Environment(economy, start, dead * strata.shares, np.transpose([weekly[t] for t in own]))


def initial_shares(strata: Strata, compartment: str) -> Floats:
    """Of each group."""
    return np.array([each.initial.get(compartment, 0.0) for each in strata.scenarios])


def weekly_incomes(strata: Strata) -> Floats:
    relative = np.array([group.values.get("income", 1.0) for group in strata.groups])
    return strata.each("weekly_income") * (relative / (strata.shares @ relative))


def plain_attack_rate(transmission: float, initial_share: float, economy: Economy) -> float:
    """The share ever infected in a weekly SIR with no behaviour and no crowding."""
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
        cause = (
            f"initial_share = {initial_share:g}" if too_many else "so many people so little exposed"
        )
        raise InputError(
            f"With {cause}, transmission cannot be calibrated to infect "
            f"{PLAIN_ATTACK_RATE:.0%} in the end. Change that, or set `transmission`."
        )
    return float(
        scipy.optimize.brentq(excess, 0.0, 1.0 if excess(1) >= 0 else MAX_TRANSMISSION, xtol=1e-14)
    )


@lru_cache(maxsize=256)
def calibrate_kappa(
    economy: Economy, transmission: tuple[float, ...], initial_share: float, weeks: int, ifr: float
) -> float:
    """The κ at which peak mortality with no containment equals `ifr`."""
    base_death = economy.shares @ economy.base_death

    def infected_at(kappa: float) -> Floats:
        weekly = np.tile(transmission, (weeks, 1))
        environment = Environment.plain(replace(economy, kappa=kappa), initial_share, weekly)
        return solve_schedule(environment).people.i.sum(axis=1)

    def excess(kappa: float) -> float:
        return float((base_death + kappa * infected_at(kappa).max() ** 2) / WEEKLY_EXIT - ifr)

    needed = ifr * WEEKLY_EXIT - base_death
    if needed <= 0:
        return 0.0
    # A horizon that ends before the peak says nothing about the hospitals, so look beyond it.
    while (infected := infected_at(0.0)).argmax() == weeks:
        weeks *= 2
    # Fear lowers the peak, so the κ that would do at the peak without crowding is too small.
    high = needed / infected.max() ** 2
    while high <= MAX_KAPPA:
        if excess(high) >= 0:
            return float(scipy.optimize.brentq(excess, 0.0, high, xtol=1e-10))
        high *= 1.5
    raise SolverError(
        f"No κ up to {MAX_KAPPA} lifts peak mortality to {100 * ifr:g}%. Lower `ifr`, which is a "
        f"fraction: for {ifr:g}%, give {ifr / 100:g}. Or give `kappa` in its place."
    )


def _transmission(scenario: MacroScenario, economy: Economy) -> Timetable:
    table, given = scenario.timetables().get("transmission"), scenario.transmission
    if table is not None and (table.before is not None or table.times[0] == 0):
        return table
    if table is None and given is not None:
        return Timetable((0,), (given,))
    level = calibrate_transmission(scenario.initial_share, economy)
    return Timetable((0,), (level,)) if table is None else table.starting_from(level)


def _economy(scenario: MacroScenario, strata: Strata) -> Economy:
    """With what is not calibrated."""
    shares, incomes, fatality = strata.shares, weekly_incomes(strata), strata.each("base_fatality")
    kappas = np.array([each.kappa or 0.0 for each in strata.scenarios])
    return Economy(
        transmission=0.0,
        channel_shares=scenario.channel_shares,
        shares=shares,
        weights=strata.weights,
        incomes=_relative(incomes, shares),
        log_income=math.log(shares @ incomes),
        base_death=WEEKLY_EXIT * fatality,
        kappa=float(shares @ kappas),
        crowding=_relative(kappas, shares) * _relative(fatality, shares),
        beta=strata.each("discount_annual") ** (1 / 52),
        vaccine_rate=strata.each("vaccine_rate"),
        treatment_rate=strata.each("treatment_rate"),
    )


def _relative(values: Floats, shares: Floats) -> Floats:
    return values / mean if (mean := shares @ values) else np.ones(len(shares))
