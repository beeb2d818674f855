"""The epidemic while cases are few: its growth in a step, and R0."""

from __future__ import annotations

import numpy as np

from meanfield.core.quantities import Floats
from meanfield.economy.environment import Environment


def linearised(
    environment: Environment, healthy: Floats, conditions: Floats, outcome: Floats
) -> tuple[Floats, Floats]:
    """Return two matrices: the new cases that a case causes in a step, and where the case goes.

    Their columns are the kind of the case, and their rows the kind that results. A kind is one of
    the chain's `infected` states in one group, with the group last. The arguments may have a first
    axis for many runs, and then so have the results.
    """
    chain, step, groups = environment.chain, environment.step, healthy.shape[-1]
    place = {state: n * groups + np.arange(groups) for n, state in enumerate(chain.infected)}
    meetings = step.meetings(healthy, conditions, outcome).sum(axis=-3)
    kinds, now = meetings.shape[-1], environment.unpacked(conditions)
    new_cases = np.zeros((*healthy.shape[:-2], kinds, kinds))
    transitions = new_cases + np.eye(kinds)
    for number, flow in enumerate(chain.infections):
        if flow.target in place:
            at_risk = healthy[..., flow.source, :, None]
            new_cases[..., place[flow.target], :] += at_risk * meetings[..., number, :, :]
    for flow, chance in zip(chain.moves, step.unpacked(outcome).moves, strict=True):
        if flow.source in place:
            transitions[..., place[flow.source], place[flow.source]] -= chance
            if flow.target in place:
                transitions[..., place[flow.target], place[flow.source]] += chance
    # A wait can end in the same step in which a case is infected or moves on.
    for flow, chance in zip(chain.late_flows, now.late_chances, strict=True):
        if flow.source in place:
            for matrix in new_cases, transitions:
                moving = chance[..., None] * matrix[..., place[flow.source], :]
                matrix[..., place[flow.source], :] -= moving
                matrix[..., place[flow.target], :] += moving
    return new_cases, transitions


def reproduction_number(environment: Environment, people: Floats | None = None) -> float:
    """Return R0, the spectral radius of the next-generation matrix at time 0.

    Given the `people` at the horizon, return the effective reproduction number there instead.

    There is no policy, and nobody fears infection. Cases who earn less shop less and may work other
    hours, which counts. R0 is infinite if nobody recovers.
    """
    healthy, conditions, step = environment.disease_free, environment.free[0], environment.step
    if people is not None:
        healthy, conditions = people.copy(), environment.free[-1]
        healthy[environment.chain.infected] = 0
    outcome = step.outcome(healthy, conditions, step.hours(healthy, conditions, 0.0))
    new_cases, transitions = linearised(environment, healthy, conditions, outcome)
    try:
        stays = np.linalg.inv(np.eye(len(transitions)) - transitions)
    except np.linalg.LinAlgError:
        return np.inf
    radius = spectral_radius(new_cases @ stays)
    return float(radius) if radius < 1e15 else np.inf


def spectral_radius(matrices: Floats) -> Floats:
    return np.abs(np.linalg.eigvals(matrices)).max(axis=-1)
