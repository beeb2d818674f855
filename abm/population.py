"""The people of one run: their venues and where they start. Both engines start from this."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abm.seating import Seating, to_people, to_seats
from abm.streams import Streams
from meanfield.errors import InputError
from meanfield.scenario import Scenario
from meanfield.solution import MATCH_FACTOR, Solution
from meanfield.venues import size_distribution

MAX_AGENTS = 2**31 - 1
SHOPS, WORKPLACES, HOMES = range(3)
COMMUNITY = 3
"""Indices into `CHANNELS`. The first three have venues."""


@dataclass(frozen=True)
class Population:
    seatings: tuple[Seating, Seating, Seating]
    """Shops, workplaces and homes."""
    persistent: tuple[bool, bool, bool]
    weights: tuple[float, float, float]
    """Where only some people attend, their exposure is scaled up to keep the average."""
    initial_cases: NDArray[np.uint32]
    """In random order."""
    others: dict[str, NDArray[np.uint32]]
    """The people whom the scenario's `initial` puts in each compartment, in random order."""

    @classmethod
    def draw(cls, scenario: Scenario, agents: int, streams: Streams) -> Population:
        structured = scenario.mixing == "structured"
        persistent = structured, structured, scenario.mixing != "mixed"
        means = scenario.shop_size, scenario.workplace_size, scenario.mean_household_size
        shares = (scenario.shopper_share, scenario.on_site_share, 1) if structured else (1, 1, 1)
        seatings = []
        for kind in (SHOPS, WORKPLACES, HOMES):
            # A venue of one gives no exposure, which would take redrawn venues off their limit.
            smallest = 1 if persistent[kind] else 2
            sizes, chances = size_distribution(means[kind], scenario.venue_sizes, smallest)
            seats = max(1, round(shares[kind] * agents))
            venues = draw_venues(seats, sizes, chances, smallest, streams.population)
            # People are numbered home by home, which keeps a household close in memory.
            in_order = kind == HOMES and persistent[kind]
            seatings.append(
                Seating.build(agents, *venues, None if in_order else streams.population)
            )
        shops, workplaces, homes = seatings
        count, heads = initial_cases(scenario, agents), initial_heads(scenario, agents)
        _check_room(count, heads, agents)
        cases = streams.initial_cases.choice(agents, count, replace=False).astype(np.uint32)
        return cls(
            (shops, workplaces, homes),
            persistent,
            (agents / shops.seats, agents / workplaces.seats, 1.0),
            cases,
            draw_others(heads, agents, cases, streams.initial_cases) if heads else {},
        )

    def channel_weights(self, solution: Solution) -> tuple[float, ...]:
        """What each channel's transmission is multiplied by, for attendance and for `match`."""
        boost = solution.details.get(MATCH_FACTOR, 1.0)
        return tuple(boost * weight for weight in (*self.weights, 1.0))

    def reseat(self, rng: np.random.Generator) -> None:
        """Redraw who sits where in the venues that do not persist."""
        for seating, persistent in zip(self.seatings, self.persistent, strict=True):
            if not persistent:
                seating.reshuffle(rng)


def draw_venues(
    seats: int,
    sizes: NDArray[np.int64],
    chances: NDArray[np.float64],
    smallest: int,
    rng: np.random.Generator,
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Sizes and counts of venues, drawn until the seats run out. The last takes what is left."""
    counts = np.zeros(sizes[-1] + smallest, dtype=np.int64)
    while seats:
        if certain := (seats - smallest) // sizes[-1] if seats > smallest else 0:
            batch = rng.multinomial(certain, chances)
            counts[sizes] += batch
            seats -= int(batch @ sizes)
        else:
            size = rng.choice(sizes, p=chances)
            size = seats if seats - size < smallest else size
            counts[size] += 1
            seats -= size
    return np.flatnonzero(counts), counts[counts > 0]


def draw_others(
    heads: dict[str, int], agents: int, cases: NDArray[np.uint32], rng: np.random.Generator
) -> dict[str, NDArray[np.uint32]]:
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


def initial_cases(scenario: Scenario, agents: int) -> int:
    return round(scenario.initial_share * agents)


def initial_heads(scenario: Scenario, agents: int) -> dict[str, int]:
    """How many agents `initial` puts in each compartment of people."""
    shares = scenario.initial.items()
    return {name: round(part * agents) for name, part in shares if name not in scenario.not_people}


def fit_to_agents(scenario: Scenario, agents: int) -> tuple[Scenario, list[str]]:
    """The scenario that `agents` people can run, and notes on what was changed or assumed.

    Its initial shares are those that the run really starts with, so the deterministic model can be
    solved for them.
    """
    if not 2 <= agents <= MAX_AGENTS:
        raise InputError(f"A run needs from 2 to {MAX_AGENTS:,} agents, not {agents:,}.")
    cases, heads = initial_cases(scenario, agents), initial_heads(scenario, agents)
    notes = [
        f"initial.{name} = {scenario.initial[name]:.3g} is nobody among {agents:,} agents, so runs "
        "and curves start without it."
        for name, count in heads.items()
        if scenario.initial[name] and not count
    ]
    room = agents - sum(heads.values())
    floor = min(scenario.min_initial_cases, max(1, room // 2))
    if cases < floor and (agents < scenario.population or not cases):
        notes.append(
            f"An initial share of {scenario.initial_share:.3g} is {cases} of {agents:,} agents, so "
            f"runs start with {floor} cases instead, and the curves are solved for that share."
        )
        cases = floor
    if not 0 < cases < agents:
        needed = math.ceil(1 / min(scenario.initial_share, 1 - scenario.initial_share))
        raise InputError(
            f"initial_share = {scenario.initial_share:g} gives {cases} cases among {agents:,} "
            f"agents. Change it, or use at least {needed:,} agents."
        )
    _check_room(cases + 1, heads, agents)
    if scenario.mixing != "mixed" and None in (scenario.household_size, scenario.home_fraction):
        missing = [k for k in ("household_size", "home_fraction") if getattr(scenario, k) is None]
        notes.append(f"The scenario has no {' or '.join(missing)}, so Brazil's is used.")
    initial = {**scenario.initial, **{name: count / agents for name, count in heads.items()}}
    keys = {"initial_share": cases / agents} | ({"initial": initial} if heads else {})
    return scenario.agents_reference().replace(**keys), notes


def _check_room(needed: int, heads: dict[str, int], agents: int) -> None:
    if needed + (placed := sum(heads.values())) > agents:
        raise InputError(
            f"`initial` places {placed:,} of {agents:,} agents, which leaves no room for the first "
            "cases and someone to infect. Lower its shares, or use more agents."
        )
