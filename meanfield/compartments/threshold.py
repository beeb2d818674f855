"""The population without infection, and R0: what one case does in it."""

from __future__ import annotations

import warnings
from itertools import repeat

import numpy as np
import scipy

from meanfield.compartments.compiled import compiled
from meanfield.compartments.evaluators import NARROW
from meanfield.compartments.inputs import Levels
from meanfield.compartments.system import System
from meanfield.core.quantities import Floats
from meanfield.core.scipy_solvers import releasing

FOR_EVER = 1e9
MAX_STEPS = 20_000
ZERO = 1e-9
TRACE = 1e-150
"""Stands in for no infection, where a rate such as I / (I + J) has no value."""
START = 1e-100
"""Just after t = 0, when a `step(t)` has risen."""


def healthy_start(system: System) -> Floats:
    return system.initial_state(0.0) * (system.living & ~system.infected)


def healthy_change(
    system: System, time: float, state: Floats, levels: Levels, width: float = NARROW
) -> Floats:
    """The ODE while nobody is infected, not even from outside."""
    healthy = system.living & ~system.infected
    sizes = compiled(system).sizes(time, state * healthy, levels, width)
    return system.stoichiometry @ (sizes * ~system.is_new_case) * healthy


def drifts(system: System) -> bool:
    """Whether the compartments change at the start, even with no infection."""
    return bool(np.abs(healthy_change(system, START, healthy_start(system), 0.0)).max() > 1e-14)


def settled_state(system: System) -> Floats:
    """Where a population with no infection settles at the rates of t = 0, or else its start."""
    start = healthy_start(system)
    solver = scipy.integrate.LSODA(
        lambda _, state: healthy_change(system, START, state, 0.0),
        0,
        start,
        FOR_EVER,
        rtol=1e-11,
        atol=1e-14,
    )
    with releasing(solver), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        for step in repeat(solver.step, MAX_STEPS):
            if solver.status == "running" and solver.y.sum() < 1e12:
                step()
        end, is_finished = np.maximum(solver.y, 0), solver.status == "finished"
    settles = is_finished and np.abs(healthy_change(system, START, end, 0)).max() < ZERO
    return end if settles and end @ system.people > ZERO else start


def case_rates(system: System, time: float, healthy: Floats, levels: Levels) -> Floats:
    """The rate at which one case in each infected compartment (columns) causes each flow (rows)."""
    state = np.where(system.infected, TRACE, healthy)
    return compiled(system).slopes(time, state, levels)[:, system.infected]


def reproduction_number(system: System, healthy: Floats) -> float:
    """The spectral radius of the next-generation matrix F V⁻¹, at t = 0 and with no containment.

    A vector's infection is a generation, and shedding into a reservoir is not. It is infinite if
    nobody recovers.
    """
    rates, effects = case_rates(system, START, healthy, 0.0), system.stoichiometry[system.infected]
    arrivals = np.where(system.is_new_case & (effects > 0), effects, 0)
    new_cases, transfers = arrivals @ rates, (arrivals - effects) @ rates
    try:
        radius = np.abs(np.linalg.eigvals(new_cases @ np.linalg.inv(transfers))).max()
    except np.linalg.LinAlgError:
        return np.inf
    return round(float(radius), 12) if radius < 1e15 else np.inf
