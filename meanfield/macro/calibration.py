"""Transmission from a target attack rate, and κ from a target peak mortality."""

from dataclasses import replace
from functools import lru_cache

from scipy.optimize import brentq

from meanfield.errors import InputError, SolverError
from meanfield.macro.equations import WEEKLY_EXIT, Economy
from meanfield.macro.equilibrium import solve_schedule
from meanfield.macro.setting import Setting
from meanfield.quantities import Floats

PLAIN_ATTACK_RATE = 0.6
MAX_KAPPA = 1000


def plain_attack_rate(transmission: float, initial_share: float) -> float:
    """The share ever infected in a weekly SIR with no behaviour and no crowding."""
    susceptible, infected = 1 - initial_share, initial_share
    while infected > 1e-14 or transmission * susceptible > WEEKLY_EXIT:
        cases = transmission * susceptible * infected
        susceptible -= cases
        infected += cases - WEEKLY_EXIT * infected
    return 1 - susceptible


@lru_cache(maxsize=256)
def calibrate_transmission(initial_share: float) -> float:
    """π1·income² + π2·hours² + π3, such that the plain SIR infects 60% in the end."""
    if initial_share >= PLAIN_ATTACK_RATE:
        raise InputError(
            f"With initial_share = {initial_share:g}, transmission cannot be calibrated to infect "
            f"{PLAIN_ATTACK_RATE:.0%} in the end. Lower it, or set `transmission`."
        )

    def excess(transmission: float) -> float:
        return plain_attack_rate(transmission, initial_share) - PLAIN_ATTACK_RATE

    return float(brentq(excess, 0.0, 1.0, xtol=1e-14))


@lru_cache(maxsize=256)
def calibrate_kappa(economy: Economy, initial_share: float, weeks: int, ifr: float) -> float:
    """The κ at which peak mortality with no containment equals `ifr`."""

    def infected_at(kappa: float) -> Floats:
        setting = Setting.plain(replace(economy, kappa=kappa), initial_share, weeks)
        return solve_schedule(setting).people.i

    def excess(kappa: float) -> float:
        peak = infected_at(kappa).max()
        return float(replace(economy, kappa=kappa).death(peak) / WEEKLY_EXIT - ifr)

    needed = ifr * WEEKLY_EXIT - economy.base_death
    if needed <= 0:
        return 0.0
    # A horizon that ends before the peak says nothing about the hospitals, so look beyond it.
    while (infected := infected_at(0.0)).argmax() == weeks:
        weeks *= 2
    # Fear lowers the peak, so the κ that would do at the peak without crowding is too small.
    high = needed / infected.max() ** 2
    while high <= MAX_KAPPA:
        if excess(high) >= 0:
            return float(brentq(excess, 0.0, high, xtol=1e-10))
        high *= 1.5
    raise SolverError(
        f"No κ up to {MAX_KAPPA} lifts peak mortality to {ifr:g}. Lower `ifr`, or set `kappa`."
    )
