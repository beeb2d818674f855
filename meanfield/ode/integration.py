"""Integration under a policy. Each switch of containment ends a stretch, so none is smeared."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from meanfield.errors import SolverError
from meanfield.ode.system import Floats
from meanfield.policies import Policy, Schedule

Change = Callable[[Any, Floats, Any], Floats]
"""The right-hand side, from the time, the state and containment."""

TOLERANCE = 1e-10
MAX_SWITCHES = 10_000
LARGE_SYSTEM = 100


@dataclass(frozen=True)
class Integration:
    states: Floats
    """A row for each time."""
    schedule: Schedule
    """The containment that was applied."""
    peak: tuple[float, float]
    """The highest prevalence, also between the recorded times, and when it comes."""


def adaptive(
    change: Change,
    start: Floats,
    times: Floats,
    policy: Policy,
    prevalence: Floats,
    tolerance: float = TOLERANCE,
    kept: int | None = None,
) -> Integration:
    """`prevalence` holds the weights whose product with the state a trigger watches. Only the first
    `kept` entries of the state are returned."""
    states = np.empty((len(times), kept or len(start)))
    time, state = float(times[0]), start
    containment = policy.containment(time, float(prevalence @ state), 0.0)
    # The infected must be resolved through deep troughs. Totals that start from 0 must not be, or
    # the step at a switch underflows.
    floor = tolerance * np.where((prevalence > 0) & (len(start) < LARGE_SYSTEM), 1e-12, 1e-3)
    switches: dict[float, float] = {}
    peaks = [(float(prevalence @ state), time)]
    while time < times[-1]:
        if len(switches) > MAX_SWITCHES:
            raise SolverError("The trigger switches too often. Move `on` and `off` apart.")
        switches[time] = containment
        low, high = policy.steady_band(containment)
        # Prevalence never reaches 0 in an ODE, whatever rounding suggests.
        limit = high if high < math.inf else low if low > 0 else -1.0
        end = min(policy.next_change(time), times[-1])
        stretch = solve_ivp(
            change,
            (time, end),
            state,
            # LSODA copes with stiffness, but its dense Jacobian is too slow for large systems.
            method="LSODA" if len(start) < LARGE_SYSTEM else "DOP853",
            args=(containment,),
            events=_crossing(prevalence, limit),
            dense_output=True,
            rtol=tolerance,
            atol=floor,
        )
        if not stretch.success or not np.isfinite(stretch.y).all():
            raise SolverError(f"The ODE solver stopped at t = {stretch.t[-1]:g}: {stretch.message}")
        if (inside := (times >= time) & (times <= stretch.t[-1])).any():
            states[inside] = stretch.sol(times[inside])[:kept].T
        peaks.append(_highest(stretch, prevalence))
        time, state = float(stretch.t[-1]), stretch.y[:, -1]
        seen = limit if stretch.status == 1 else prevalence @ state
        containment = policy.containment(time, seen, containment)
    height, when = max(peaks, key=lambda peak: peak[0])
    return Integration(states, Schedule((*switches,), (*switches.values(),)), (height, when))


def fixed_steps(
    stepper: Callable[[Change, Any, Floats, Any, float], Floats],
    substeps: int,
    change: Change,
    start: Floats,
    times: Floats,
    policy: Policy,
    prevalence: Floats,
) -> Integration:
    """A textbook method, with `substeps` between records. Containment is fixed within a step."""
    states, state, containment = [start], start, 0.0
    switches = {}
    for earlier, later in pairwise(times):
        step = (later - earlier) / substeps
        for time in earlier + step * np.arange(substeps):
            seen = float(prevalence @ state)
            containment = policy.containment(time + 1e-9 * step, seen, containment)
            switches[time] = containment
            with np.errstate(all="ignore"):
                state = stepper(change, time, state, containment, step)
        if not state.min() > -1e-9:
            raise SolverError(
                f"The fixed step is too long: a share turns negative by t = {later:g}. Lower "
                "`step`, "
                'or set method = "adaptive".'
            )
        states.append(state)
    levels = np.array(states) @ prevalence
    peak = float(levels.max()), float(times[levels.argmax()])
    return Integration(np.array(states), Schedule((*switches,), (*switches.values(),)), peak)


def midpoint(change: Change, time: Any, state: Floats, containment: Any, step: float) -> Floats:
    halfway = state + step / 2 * change(time, state, containment)
    return state + step * change(time + step / 2, halfway, containment)


def rk4(change: Change, time: Any, state: Floats, containment: Any, step: float) -> Floats:
    first = change(time, state, containment)
    second = change(time + step / 2, state + step / 2 * first, containment)
    third = change(time + step / 2, state + step / 2 * second, containment)
    fourth = change(time + step, state + step * third, containment)
    return state + step / 6 * (first + fourth + 2 * (second + third))


def _crossing(prevalence: Floats, limit: float) -> Callable[..., float]:
    def distance(time: float, state: Floats, containment: float) -> float:
        return float(prevalence @ state - limit)

    distance.terminal = True  # type: ignore[attr-defined]
    return distance


def _highest(stretch: Any, prevalence: Floats) -> tuple[float, float]:
    """Search the solver's interpolant around its highest step."""
    best = int(np.argmax(prevalence @ stretch.y))
    around = stretch.t[max(best - 1, 0) : best + 2]
    times = np.linspace(around[0], around[-1], 401)
    levels = prevalence @ stretch.sol(times)
    return float(levels.max()), float(times[levels.argmax()])
