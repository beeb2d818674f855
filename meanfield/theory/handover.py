"""When a run has too few agents for the first cases, they take over from the curve later.

Starting them with more cases instead would move the wave, while a dated policy stayed put.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from meanfield.core.errors import InputError
from meanfield.model.strata import strata_of
from meanfield.scenarios.base import Scenario, Solution
from meanfield.theory.limits import limit_of

PART_OF_PEAK = 0.2
FAIR_ROUNDING = 0.03
"""Whole first cases stand for the scenario's share if they are within this part of it."""


@dataclass(frozen=True)
class Handover:
    curve: Solution
    """What runs follow until `row`: the limit of their own mixing, where that is known."""
    row: int
    agents: int

    @property
    def time(self) -> float:
        return float(self.curve.path.index[self.row])

    @property
    def infected(self) -> float:
        """The mean over runs, in agents."""
        return self.agents * float(_infected(self.curve)[self.row])

    @property
    def note(self) -> str:
        return handover_note([self])


def handover_of(solution: Solution, agents: int) -> Handover | None:
    """None if the agents can start from the scenario's first cases."""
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
    shares = (
        scenario.initial_share,
        *(w * part for w, own in groups for part in own.initial.values()),
    )
    if not row and all(rounds_fairly(share * agents) for share in shares):
        return None
    return Handover(curve, row, agents)


def may_take_over(scenario: Scenario, agents: int) -> bool:
    """With an agent for each person, few first cases are a fact of the scenario."""
    cases = round(scenario.initial_share * agents)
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
            f"runs follow the curve until {scenario.time_unit} {times}, and agents take over from "
            f"its state, with about {infected} infected. Chance before then, such as dying out, is "
            "left out."
        )
    else:
        note += f"each run rounds them up or down at random, to {infected} on average."
    if any(each.infected < 1 for each in handovers):
        note += " With under one on average, some runs have none: use more agents."
    return note


def _span(values: Sequence[float], form: str) -> str:
    return " to ".join(dict.fromkeys(format(value, form) for value in (min(values), max(values))))


def _infected(curve: Solution) -> np.ndarray:
    scenario = curve.scenario
    names = [name for name in scenario.infected_compartments if name not in scenario.not_people]
    return curve.path[names].to_numpy().sum(axis=1)
