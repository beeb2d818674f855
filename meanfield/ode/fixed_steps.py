"""The textbook methods that the papers prescribe."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from meanfield.errors import SolverError
from meanfield.ode.dynamics import Dynamics, Integration
from meanfield.policies import Policy, Schedule
from meanfield.quantities import Floats

Slope = Callable[[Any, Floats], Floats]
INSIDE = 1e-9
"""A step is read this far inside its ends, so that a switch there falls on the right side."""


def fixed_steps(
    stepper: Callable[[Slope, float, Floats, float], Floats],
    substeps: int,
    dynamics: Dynamics,
    times: Floats,
    policy: Policy,
) -> Integration:
    """With `substeps` between records. Containment is fixed within a step."""
    system, state, containment = dynamics.system, dynamics.start, 0.0
    count = len(system.compartments)
    states, switches = [state], {}
    for earlier, later in pairwise(times):
        step = (later - earlier) / substeps
        for time in earlier + step * np.arange(substeps):
            seen = dynamics.prevalence(state)
            switches[time] = containment = policy.containment(
                time + INSIDE * step, seen, containment
            )
            slope = partial(dynamics.change, containment=containment, width=0.0)  # type: ignore[call-arg]
            with np.errstate(all="ignore"):
                state = stepper(slope, time, state, step)
        if not state.min() > -1e-9:
            raise SolverError(
                f"The fixed step is too long: a share turns negative by t = {later:g}. Lower "
                '`step`, or set method = "adaptive".'
            )
        states.append(state)
    recorded = dynamics.recorded(np.array(states).T).T
    levels = recorded[:, :count] @ system.infectious
    peak = float(levels.max()), float(times[levels.argmax()])
    return Integration(recorded, Schedule((*switches,), (*switches.values(),)), peak)


def midpoint(slope: Slope, time: float, state: Floats, step: float) -> Floats:
    halfway = state + step / 2 * slope(time + INSIDE * step, state)
    return state + step * slope(time + step / 2, halfway)


def rk4(slope: Slope, time: float, state: Floats, step: float) -> Floats:
    first = slope(time + INSIDE * step, state)
    second = slope(time + step / 2, state + step / 2 * first)
    third = slope(time + step / 2, state + step / 2 * second)
    fourth = slope(time + (1 - INSIDE) * step, state + step * third)
    return state + step / 6 * (first + fourth + 2 * (second + third))
