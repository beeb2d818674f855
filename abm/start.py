"""Who is in which compartment when the agents start, at time 0 or on taking over from the curve."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.seating import Seating, to_people, to_seats
from meanfield.errors import InputError, warn
from meanfield.scenario import Scenario
from meanfield.solution import Solution
from meanfield.theory.handover import Handover, handover_of

People = NDArray[np.uint32]
MAX_AGENTS = 2**31 - 1
LEFT = "(left)"
"""The state of those who have left the population."""
NOBODY: People = np.empty(0, dtype=np.uint32)


@dataclass(frozen=True)
class Start:
    placed: list[tuple[str, People]]
    """Compartments, and people who start there and not in the first, in random order."""
    counted: dict[str, int]
    """Heads without agents: vectors, reservoirs, and the dead whose seats have been taken."""
    seats: int
    """Above the number of agents if the population has grown by the handover."""
    handover: Handover | None = None

    @classmethod
    def draw(
        cls,
        solution: Solution,
        agents: int,
        rng: np.random.Generator,
        latest: float = math.inf,
    ) -> Start:
        """`latest` is the last row at which this run can still be on the curve."""
        scenario = solution.scenario
        check_start(scenario, agents)
        if handover := handover_of(solution, agents):
            handover = replace(handover, row=int(min(handover.row, latest)))
            warn([handover.note])
            return cls._taking_over(handover, rng)
        cases = rng.choice(agents, initial_cases(scenario, agents), replace=False).astype(np.uint32)
        seeded = scenario.seeded_compartments
        placed = [(name, cases[turn :: len(seeded)]) for turn, name in enumerate(seeded)]
        if heads := initial_heads(scenario, agents):
            placed += draw_others(heads, agents, cases, rng).items()
        counted = {n: round(scenario.initial.get(n, 0) * agents) for n in scenario.not_people}
        return cls(placed, counted, agents)

    @classmethod
    def _taking_over(cls, handover: Handover, rng: np.random.Generator) -> Start:
        """Heads are rounded at random, so that their mean over runs is the curve's state."""
        scenario, agents, draw = handover.curve.scenario, handover.agents, rng.random()
        compartments = scenario.all_compartments
        state = agents * handover.curve.path.iloc[handover.row][list(compartments)]
        counted = {name: math.floor(state[name] + draw) for name in scenario.not_people}
        # The infected come first, so that runs under other policies start with the same ones.
        names = [name for name in compartments[1:] if name not in counted]
        names.sort(key=lambda name: name not in scenario.infected_compartments)
        totals = np.floor(state[names].cumsum().to_numpy() + draw).astype(int)
        heads = dict(zip(names, np.diff(totals, prepend=0).tolist(), strict=True))
        everyone = state[[compartments[0], *names]].sum()
        growth = math.floor(everyone + draw) - agents
        if math.isclose(everyone, agents, rel_tol=1e-6):  # the solver's drift is no birth
            growth = 0
        if growth < 0:
            heads[LEFT] = -growth
        for name in scenario.dead_compartments:
            counted[name] = min(heads[name], max(growth, 0))
            heads[name], growth = heads[name] - counted[name], growth - counted[name]
        seats = agents + max(growth, 0)
        return cls([*draw_others(heads, seats, NOBODY, rng).items()], counted, seats, handover)

    @property
    def row(self) -> int:
        return self.handover.row if self.handover else 0

    @property
    def containment(self) -> float:
        return self.handover.containment if self.handover else 0.0

    def earlier(self, column: str) -> NDArray[np.float64]:
        """The curve's values in the rows before the start."""
        if not self.handover:
            return np.empty(0)
        return self.handover.curve.path[column].to_numpy()[: self.row]

    def joined(self, path: pd.DataFrame) -> pd.DataFrame:
        """A path whose rows before the start are the curve's."""
        if self.row:
            path.iloc[: self.row] = np.column_stack([*map(self.earlier, path.columns)])
        return path


def initial_cases(scenario: Scenario, agents: int) -> int:
    return round(scenario.initial_share * agents)


def initial_heads(scenario: Scenario, agents: int) -> dict[str, int]:
    """How many agents `initial` puts in each compartment of people."""
    shares = scenario.initial.items()
    return {name: round(part * agents) for name, part in shares if name not in scenario.not_people}


def in_whole_agents(scenario: Scenario, agents: int) -> Scenario:
    """The scenario with the very shares that so many agents start with at time 0."""
    check_start(scenario.replace(min_initial_cases=0), agents)
    heads = {name: count / agents for name, count in initial_heads(scenario, agents).items()}
    initial = {"initial": {**scenario.initial, **heads}} if heads else {}
    return scenario.replace(initial_share=initial_cases(scenario, agents) / agents, **initial)


def check_start(scenario: Scenario, agents: int) -> None:
    if not (isinstance(agents, Integral) and 2 <= agents <= MAX_AGENTS):
        raise InputError(f"A run needs a whole number of 2 to {MAX_AGENTS:,} agents, not {agents}.")
    cases, share = initial_cases(scenario, agents), scenario.initial_share
    if cases == agents or not (cases or scenario.min_initial_cases):
        later = " With `min_initial_cases = 20` they take over from the curve later." * (not cases)
        raise InputError(
            f"initial_share = {share:g} gives {cases} cases among {agents:,} agents. Change it, "
            f"or use at least {math.ceil(1 / min(share, 1 - share)):,} agents.{later}"
        )
    if max(cases, 1) + (placed := sum(initial_heads(scenario, agents).values())) >= agents:
        raise InputError(
            f"`initial` places {placed:,} of {agents:,} agents, which leaves no room for the first "
            "cases and someone to infect. Lower its shares, or use more agents."
        )


def draw_others(
    heads: dict[str, int], agents: int, cases: People, rng: np.random.Generator
) -> dict[str, People]:
    """So many people for each name, none of them among `cases`, in four bytes each."""
    total = sum(heads.values())
    queue = Seating.build(agents, np.array([1]), np.array([agents]), rng).numbers
    to_seats(queue, taken := cases.copy())
    # The front of a random queue. A first case there gives its place to someone further back.
    people, spares = np.arange(total, dtype=np.uint32), total + np.arange(len(cases))
    gaps = taken[taken < total]
    people[gaps] = spares[~np.isin(spares, taken)][: len(gaps)]
    to_people(queue, people)
    return dict(zip(heads, np.split(people, np.cumsum([*heads.values()])[:-1]), strict=True))
