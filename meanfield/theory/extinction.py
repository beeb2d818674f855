"""The chance that the first cases leave no outbreak, by a branching process.

While cases are few, each founds an independent line of infections. The chance z that a line ends is
worked backwards in time, because containment, and so the number of offspring, changes.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import cast

import numpy as np
from scipy.integrate import solve_ivp

from meanfield.ode.equilibria import disease_free_state
from meanfield.ode.scenario import OdeScenario
from meanfield.ode.system import OUTSIDE, Floats
from meanfield.solution import Solution
from meanfield.theory.weekly_extinction import weekly_line_ends


def extinction_chance(solution: Solution, cases: int) -> float:
    """The chance that `cases` first cases die out in a large, well-mixed population."""
    scenario = solution.scenario
    if not isinstance(scenario, OdeScenario):
        return weekly_line_ends(solution) ** cases
    ends, seeded = _continuous_line_ends(solution), scenario.declaration.seeded
    return math.prod(
        float(ends[scenario.system.index(name)]) ** len(range(turn, cases, len(seeded)))
        for turn, name in enumerate(seeded)
    )


def _continuous_line_ends(solution: Solution) -> Floats:
    """For a case in each compartment, from Kolmogorov's backward equation."""
    scenario = cast(OdeScenario, solution.scenario)
    system, policy = scenario.system, solution.policy
    healthy = disease_free_state(system)

    def change(time: float, ends: Floats, containment: float) -> Floats:
        slopes, ends = np.zeros(len(ends)), np.append(ends, 1.0)  # leaving ends a line too
        for flow, rate in zip(system.flows, system.rates(time, healthy, containment), strict=True):
            if flow.by != OUTSIDE:
                slopes[flow.by] += (
                    rate * healthy[flow.source] * ends[flow.by] * (1 - ends[flow.target])
                )
            elif flow.source != OUTSIDE and system.infected[flow.source]:
                slopes[flow.source] += rate * (ends[flow.source] - ends[flow.target])
        return slopes

    changes = [0.0]
    while changes[-1] < scenario.horizon:
        changes.append(min(policy.next_change(changes[-1]), scenario.horizon))
    ends = np.where(system.infected, 0.0, 1.0)
    for later, earlier in pairwise(reversed(changes)):
        containment = (policy.containment(earlier),)
        ends = solve_ivp(
            change, (later, earlier), ends, "LSODA", args=containment, rtol=1e-9, atol=1e-12
        ).y[:, -1]
    return ends.clip(0, 1)
