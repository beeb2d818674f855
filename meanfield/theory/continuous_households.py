"""The household equations of a declared model."""

from __future__ import annotations

import math
from itertools import combinations_with_replacement
from typing import cast

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import gammaln

from meanfield.errors import InputError
from meanfield.ode.integration import adaptive
from meanfield.ode.scenario import OdeScenario
from meanfield.ode.system import OUTSIDE, Floats, System
from meanfield.solution import CHANNELS, Solution
from meanfield.venues import size_distribution

MAX_COMPOSITIONS = 200_000
RARE_SIZE = 1e-6
REFILLS = 2000
"""Births fill vacant seats at no more than this many times a horizon, which bounds the stiffness
while there are hardly any. It leaves about birth rate × horizon / REFILLS of the seats empty."""
HOME = CHANNELS.index("home")


def continuous_path(solution: Solution) -> pd.DataFrame:
    scenario = cast(OdeScenario, solution.scenario)
    system = scenario.system
    if (solution.path[list(system.compartments)].to_numpy() @ system.living).max() > 1.001:
        raise InputError(
            "The household equations need a population that does not outgrow its homes. "
            "Lower the birth rate."
        )
    homes = _Homes(scenario, system)
    count, flows = len(system.compartments), len(system.flows)
    at_home = scenario.channel_shares[HOME]
    sources = np.array([flow.source for flow in system.flows])
    carriers = np.array([flow.by for flow in system.flows])
    births, infections = sources == OUTSIDE, system.is_infection
    start = system.initial_state(scenario.initial_share)

    def change(time: float, packed: Floats, containment: float) -> Floats:
        state, numbers = packed[:count], packed[count + flows + 1 :]
        rates = np.array(system.rates(time, state, containment), dtype=float)
        outside = np.where(infections, rates * (1 - at_home) * state[carriers], rates)
        if born := rates @ births:
            vacant = max(homes.vacant @ numbers, 0)
            outside[births] /= max(vacant, born * scenario.horizon / REFILLS)
        inside = rates * at_home * infections
        events = (outside[:, None] * homes.members + inside[:, None] * homes.pairs) * numbers
        sizes = events.sum(axis=1)
        home_cases = inside @ homes.pairs @ numbers
        moves = homes.moves @ events.ravel()
        return np.concatenate([system.stoichiometry @ sizes, sizes, [home_cases], moves])

    packed = np.concatenate([start, np.zeros(flows + 1), homes.initial_numbers(start)])
    watched = np.append(system.infectious.astype(float), np.zeros(len(packed) - count))
    result = adaptive(
        change, packed, scenario.times, solution.policy, watched, 1e-8, count + flows + 1
    )
    shares, totals, home_total = np.hsplit(result.states, [count, count + flows])
    steps, home_cases = np.diff(totals, axis=0), np.diff(home_total[:, 0])
    elsewhere = np.array(scenario.channel_shares) / max(1 - at_home, 1e-300)
    cases = np.outer(steps @ infections - home_cases, elsewhere)
    cases[:, HOME] = home_cases
    return scenario.complete(scenario.tabulate(shares, steps, cases, result.schedule), solution)


class _Homes:
    """Every composition of a home: its members in each living compartment, and its vacant seats."""

    def __init__(self, scenario: OdeScenario, system: System) -> None:
        sizes, chances = size_distribution(scenario.mean_household_size, scenario.venue_sizes)
        sizes, chances = sizes[chances > RARE_SIZE], chances[chances > RARE_SIZE]
        self._homes_a_person = dict(zip(sizes.tolist(), chances / (chances @ sizes), strict=True))
        self._living = system.living
        kinds = int(system.living.sum()) + 1
        if sum(math.comb(size + kinds - 1, size) for size in sizes) > MAX_COMPOSITIONS:
            raise InputError(
                f"The household equations would need over {MAX_COMPOSITIONS:,} compositions. Lower "
                '`household_size`, or set venue_sizes = "even".'
            )
        self._counts = counts = np.array(
            [
                np.bincount(members, minlength=kinds)
                for size in sizes
                for members in combinations_with_replacement(range(kinds), size)
            ]
        )
        # The dead, and OUTSIDE at the end, are the last kind: a vacant seat.
        kind_of = np.where(np.append(system.living, False), np.cumsum([*system.living, 0]) - 1, -1)
        others = np.maximum(counts.sum(axis=1) - 1, 1)
        self.vacant = counts[:, -1]
        self.members = np.array([counts[:, kind_of[flow.source]] for flow in system.flows], float)
        """For each flow and composition, those who could move."""
        self.pairs = self.members * [counts[:, kind_of[flow.by]] / others for flow in system.flows]
        """The same, times the share of their housemates who could infect them."""

        number = {tuple(row): index for index, row in enumerate(counts.tolist())}
        blocks, identity = [], sparse.eye_array(len(counts), format="csr")
        for flow in system.flows:
            after = counts.copy()
            after[:, kind_of[flow.source]] -= 1
            after[:, kind_of[flow.target]] += 1
            targets = [number.get(tuple(row), index) for index, row in enumerate(after.tolist())]
            blocks.append((identity[targets] - identity).T)
        self.moves = sparse.hstack(blocks, format="csr")
        """Turns events, by flow and composition, into the change in each composition's number."""

    def initial_numbers(self, state: Floats) -> Floats:
        """Homes a person, with the first cases placed at random."""
        counts, chances = self._counts, np.append(state[self._living], 0)
        sizes = counts.sum(axis=1)
        orders = np.exp(gammaln(sizes + 1) - gammaln(counts + 1).sum(axis=1))
        numbers = orders * np.prod(chances**counts, axis=1)
        return numbers * [self._homes_a_person[size] for size in sizes.tolist()]
