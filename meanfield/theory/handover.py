"""The handover from the deterministic model to agents, when they are too few for the first cases.

Starting the agents with more cases instead would move the wave, while a dated policy stayed put.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from meanfield.core.errors import InputError
from meanfield.core.quantities import Floats
from meanfield.model.specification import disease_of
from meanfield.model.strata import initial_share_of, strata_of
from meanfield.scenarios.base import Scenario, Solution
from meanfield.theory.limits import limit_of

PART_OF_PEAK = 0.2
"""Agents take over no later than when the infected reach this fraction of their peak."""
FAIR_ROUNDING = 0.03
"""The largest relative error allowed in rounding the first cases to whole agents."""


@dataclass(frozen=True)
class Handover:
    curve: Solution
    """The deterministic solution that runs follow until `row`. It is the limit of their own mixing,
    where that is known."""
    row: int
    agents: int

    @property
    def time(self) -> float:
        return float(self.curve.path.index[self.row])

    @property
    def infected(self) -> float:
        """The number of infected agents at the handover, as a mean over runs."""
        return self.agents * float(_infected(self.curve)[self.row])

    @property
    def note(self) -> str:
        return handover_note([self])


def handover_of(solution: Solution, agents: int) -> Handover | None:
    """Return the handover, or None if the agents can start from the scenario's first cases."""
    scenario = solution.scenario
    if not may_take_over(scenario, agents):
        return None
    try:
        curve = limit_of(solution, scenario.mixing)
    except InputError:
        curve = solution
    cases = agents * _infected(curve)[:-1]
    enough = min(scenario.min_initial_cases, PART_OF_PEAK * cases.max())
    row = int(np.argmax(cases >= enough * (1 - 1e-9)))
    strata = strata_of(scenario)
    groups = zip(strata.shares, strata.scenarios, strict=True)
    shares = [strata.initial_share]
    shares += [size * part for size, own in groups for part in own.initial.values()]
    if not row and all(rounds_fairly(share * agents) for share in shares):
        return None
    return Handover(curve, row, agents)


def may_take_over(scenario: Scenario, agents: int) -> bool:
    """Return whether the first cases are too few for this number of agents.

    With an agent for each person, few first cases are a fact of the scenario, so only none is too
    few.
    """
    cases = round(initial_share_of(scenario) * agents)
    return cases < scenario.min_initial_cases and (agents < scenario.population or not cases)


def rounds_fairly(cases: float) -> bool:
    return abs(round(cases) - cases) <= FAIR_ROUNDING * cases


def handover_note(handovers: Sequence[Handover]) -> str:
    scenario = handovers[0].curve.scenario
    agents = _span([each.agents for each in handovers], ",")
    infected = _span([each.infected for each in handovers], ".3g")
    note = f"Among {agents} agents the first cases are too few, so "
    if any(each.row for each in handovers):
        times = _span([each.time for each in handovers], ".4g")
        note += (
            f"runs follow the deterministic model until {scenario.time_unit} {times}, and agents "
            f"take over from its state, with about {infected} infected. Stochastic variation "
            "before then, such as dying out, is left out."
        )
    else:
        note += f"each run rounds them up or down at random, to {infected} on average."
    if any(each.infected < 1 for each in handovers):
        note += " With under one on average, some runs have none: use more agents."
    return note


def _span(values: Sequence[float], form: str) -> str:
    return " to ".join(dict.fromkeys(format(value, form) for value in (min(values), max(values))))


def _infected(curve: Solution) -> Floats:
    scenario = curve.scenario
    names = [
        name
        for name in disease_of(scenario).infected
        if name not in disease_of(scenario).not_people
    ]
    return curve.path[names].to_numpy().sum(axis=1)
