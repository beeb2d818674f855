"""The disease-free state, and the basic reproduction number R0."""

from __future__ import annotations

import warnings

import numpy as np
import scipy

from meanfield.compartments.compiled import compiled
from meanfield.compartments.evaluators import NARROW
from meanfield.compartments.inputs import Levels
from meanfield.compartments.system import System
from meanfield.core.quantities import Floats
from meanfield.core.scipy_solvers import releasing

LONG_RUN = 1e9
MAX_STEPS = 20_000
ZERO = 1e-9
TRACE = 1e-150
"""A tiny share in place of no infection, at which a rate such as I / (I + J) is undefined."""
START = 1e-100
"""A time just after 0, at which `step(t)` is already 1."""


def disease_free_start(system: System) -> Floats:
    return system.initial_state(0.0) * (system.living & ~system.infected)


def healthy_change(
    system: System, time: float, state: Floats, levels: Levels, width: float = NARROW
) -> Floats:
    """Return the right-hand side of the ODE with nobody infected and no imported cases."""
    healthy = system.living & ~system.infected
    sizes = compiled(system).sizes(time, state * healthy, levels, width)
    return system.stoichiometry @ (sizes * ~system.is_new_case) * healthy


def drifts(system: System) -> bool:
    """Return whether the compartments change at the start, even with no infection."""
    return bool(
        np.abs(healthy_change(system, START, disease_free_start(system), 0.0)).max() > 1e-14
    )


def settled_state(system: System) -> Floats:
    """Return the disease-free equilibrium at the rates of t = 0.

    If the population does not settle, or dies out, return its disease-free initial state.
    """
    start = disease_free_start(system)
    solver = scipy.integrate.LSODA(
        lambda _, state: healthy_change(system, START, state, 0.0),
        0,
        start,
        LONG_RUN,
        rtol=1e-11,
        atol=1e-14,
    )
    with releasing(solver), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        for _ in range(MAX_STEPS):
            if solver.status == "running" and solver.y.sum() < 1e12:
                solver.step()
        end, is_finished = np.maximum(solver.y, 0), solver.status == "finished"
    settles = is_finished and np.abs(healthy_change(system, START, end, 0)).max() < ZERO
    return end if settles and end @ system.people > ZERO else start


def case_rates(system: System, time: float, healthy: Floats, levels: Levels) -> Floats:
    """Return the size of each flow (rows) per case in each infected compartment (columns)."""
    state = np.where(system.infected, TRACE, healthy)
    return compiled(system).slopes(time, state, levels)[:, system.infected]


def reproduction_number(system: System, healthy: Floats) -> float:
    """Return R0, the spectral radius of the next-generation matrix F V⁻¹.

    It uses the rates at t = 0, with no containment. The infection of a vector counts as a
    generation, but shedding into a reservoir does not. R0 is infinite if nobody recovers.
    """
    rates = case_rates(system, START, healthy, 0.0)
    effects = system.stoichiometry[system.infected]
    arrivals = np.where(system.is_new_case & (effects > 0), effects, 0)
    new_cases, transfers = arrivals @ rates, (arrivals - effects) @ rates
    try:
        radius = np.abs(np.linalg.eigvals(new_cases @ np.linalg.inv(transfers))).max()
    except np.linalg.LinAlgError:
        return np.inf
    return round(float(radius), 12) if radius < 1e15 else np.inf
