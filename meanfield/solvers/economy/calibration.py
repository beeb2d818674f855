"""Calibration of SIR-Macro: transmission from an attack rate, and κ from a peak mortality."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from meanfield.core.errors import InputError, SolverError
from meanfield.core.quantities import Floats
from meanfield.economy.conditions import CONTACTS, input_row
from meanfield.economy.environment import Environment
from meanfield.economy.households import Households
from meanfield.solvers.economy.equilibrium import solve_schedule

PLAIN_ATTACK_RATE = 0.6
MAX_KAPPA = 1000
MAX_TRANSMISSION = 2
"""An R0 just above 5, if an infection lasts 18 days."""


class FirstWeek(NamedTuple):
    """What a calibration depends on, in a form that can be the key of a cache."""

    households: Households
    conditions: tuple[tuple[float, ...], ...]
    initial_share: float

    @classmethod
    def of(cls, environment: Environment, initial_share: float) -> FirstWeek:
        conditions = tuple(map(tuple, environment.free[0].tolist()))
        return cls(environment.households, conditions, initial_share)

    def each(self, parameter: str) -> Floats:
        """Return each group's value of a parameter."""
        return np.array(self.conditions[input_row(self.households.chain, parameter)])


def plain_attack_rate(transmission: float, week: FirstWeek) -> float:
    """The share ever infected in a weekly SIR with no behaviour and no hospital congestion."""
    channel_shares, households = np.array(week.conditions)[CONTACTS, 0], week.households
    weights = transmission * np.tensordot(channel_shares, households.weights, 1)
    susceptible, infected = np.outer(
        [1 - week.initial_share, week.initial_share], households.shares
    )
    leaving = 7 / week.each("infectious_days")
    while True:
        cases = susceptible * np.minimum(weights @ infected, 1)
        susceptible = susceptible - cases
        before, infected = infected, infected + cases - leaving * infected
        if infected.sum() <= 1e-14 and (infected <= before).all():
            return float(1 - susceptible.sum())


@lru_cache(maxsize=256)
def calibrate_transmission(week: FirstWeek) -> float:
    """π1·income² + π2·hours² + π3, such that the plain SIR infects 60% in the end."""

    def excess(transmission: float) -> float:
        return plain_attack_rate(transmission, week) - PLAIN_ATTACK_RATE

    too_many = week.initial_share >= PLAIN_ATTACK_RATE
    if too_many or excess(MAX_TRANSMISSION) < 0:
        cause = f"initial_share = {week.initial_share:g}" if too_many else "such low exposures"
        raise InputError(
            f"With {cause}, transmission cannot be calibrated to infect "
            f"{PLAIN_ATTACK_RATE:.0%} in the end. Change that, or set `transmission`."
        )
    high = 1.0 if excess(1) >= 0 else MAX_TRANSMISSION
    return float(scipy.optimize.brentq(excess, 0.0, high, xtol=1e-14))


@lru_cache(maxsize=256)
def calibrate_kappa(week: FirstWeek, weeks: int, ifr: float) -> float:
    """The κ at which peak mortality with no containment equals `ifr`.

    Every week has the conditions of the first, which are those of κ = 1.
    """
    households, share = week.households, week.initial_share
    start = np.outer([1 - share, share, 0, 0], households.shares)
    base_fatality = households.shares @ week.each("base_fatality")
    added_fatality = households.shares @ (
        week.each("congestion") * week.each("infectious_days") / 7
    )

    def infected_at(kappa: float) -> Floats:
        free = np.tile(week.conditions, (weeks, 1, 1))
        free[:, input_row(households.chain, "congestion")] *= kappa
        return solve_schedule(Environment(households, start, free)).prevalence

    def excess(kappa: float) -> float:
        return float(base_fatality + added_fatality * kappa * infected_at(kappa).max() ** 2 - ifr)

    if ifr <= base_fatality:
        return 0.0
    # A horizon that ends before the peak says nothing about the hospitals, so look beyond it.
    while (infected := infected_at(0.0)).argmax() == weeks:
        weeks *= 2
    # Congestion frightens people and so lowers the peak. So this first guess of κ is too small.
    high = (ifr - base_fatality) / added_fatality / infected.max() ** 2
    while high <= MAX_KAPPA:
        if excess(high) >= 0:
            return float(scipy.optimize.brentq(excess, 0.0, high, xtol=1e-10))
        high *= 1.5
    raise SolverError(
        f"No κ up to {MAX_KAPPA} lifts peak mortality to {100 * ifr:g}%. Lower `ifr`, which is a "
        f"fraction: for {ifr:g}%, give {ifr / 100:g}. Or give `kappa` in its place."
    )
