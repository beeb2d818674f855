"""Integration in fixed steps, by the midpoint and Runge-Kutta methods that the papers use."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from meanfield.compartments.inputs import Levels, inputs_at
from meanfield.core.errors import SolverError
from meanfield.core.quantities import Floats
from meanfield.policy.controller import Controller
from meanfield.solvers.ode.dynamics import Dynamics, Integration

Slope = Callable[[float, Floats], Floats]
INSIDE = 1e-9
"""Rates are read this fraction of a step inside it, so that a switch at its end is not mixed in."""


def fixed_steps(
    stepper: Callable[[Slope, float, Floats, float], Floats],
    substeps: int,
    dynamics: Dynamics,
    times: Floats,
    controller: Controller,
) -> Integration:
    """Integrate with `substeps` steps between records. Interventions are constant in a step."""
    system, state = dynamics.system, dynamics.start
    count = len(system.compartments)
    states, watched = [state], system.weights_of(controller.surveillance.columns)
    inputs: dict[float, Levels] = {}
    for earlier, later in pairwise(times):
        step = (later - earlier) / substeps
        for time in (earlier + step * np.arange(substeps)).tolist():
            if controller.surveillance.is_due(time):
                totals = dynamics.totals(dynamics.recorded(state), watched)
                controller.surveillance.report(time, totals)
            controller.review(time, dynamics.prevalence(state), ahead=INSIDE * step)
            left = step
            while left > INSIDE * step:  # a step is split only where the vaccine queue moves on
                part = min(left, controller.next_in_queue(time) - time)
                inputs[time] = levels = tuple(inputs_at(controller, time).values())
                slope = partial(dynamics.change, levels=levels, width=0.0)  # type: ignore[call-arg]
                with np.errstate(all="ignore"):
                    state = stepper(slope, time, state, part)
                time, left = time + part, left - part
        if not state.min() > -1e-9:
            raise SolverError(
                f"The fixed step is too long: a share turns negative by t = {later:g}. Lower "
                '`step`, or set method = "adaptive".'
            )
        states.append(state)
    recorded = dynamics.recorded(np.array(states).T).T
    prevalence = recorded[:, :count] @ system.infectious
    peak = float(prevalence.max()), float(times[prevalence.argmax()])
    return Integration(recorded, controller, inputs, peak)


def midpoint(slope: Slope, time: float, state: Floats, step: float) -> Floats:
    halfway = state + step / 2 * slope(time + INSIDE * step, state)
    return state + step * slope(time + step / 2, halfway)


def rk4(slope: Slope, time: float, state: Floats, step: float) -> Floats:
    first = slope(time + INSIDE * step, state)
    second = slope(time + step / 2, state + step / 2 * first)
    third = slope(time + step / 2, state + step / 2 * second)
    fourth = slope(time + (1 - INSIDE) * step, state + step * third)
    return state + step / 6 * (first + fourth + 2 * (second + third))
