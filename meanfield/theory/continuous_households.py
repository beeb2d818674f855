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
from meanfield.ode.dynamics import Dynamics
from meanfield.ode.integration import adaptive
from meanfield.ode.scenario import OdeScenario
from meanfield.ode.system import OUTSIDE, System
from meanfield.quantities import Floats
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
    seated = system.living & system.people
    if (solution.path[list(system.compartments)].to_numpy() @ seated).max() > 1.001:
        raise InputError(
            "The household equations need a population that does not outgrow its homes. "
            "Lower the birth rate."
        )
    homes = _Homes(scenario, system)
    count, tallies = len(system.compartments), len(system.tallies)
    at_home = scenario.channel_shares[HOME] * system.is_meeting
    carriers = np.array([flow.by for flow in system.flows])
    births = np.array([flow.source == OUTSIDE for flow in system.flows]) & system.moves_people

    def change(time: float, packed: Floats, containment: float, width: float) -> Floats:
        state, numbers = packed[:count], packed[count + tallies + 1 :]
        rates = system.compiled.rates(time, state, containment, width)
        outside = np.where(system.is_infection, rates * (1 - at_home) * state[carriers], rates)
        if born := rates @ births:
            vacant = max(homes.vacant @ numbers, 0)
            outside[births] /= max(vacant, born * scenario.horizon / REFILLS)
        inside = rates * at_home
        events = (outside[:, None] * homes.members + inside[:, None] * homes.pairs) * numbers
        well_mixed = system.compiled.sizes(time, state, containment, width)
        sizes = np.where(system.moves_people, events.sum(axis=1), well_mixed)
        home_cases = inside @ homes.pairs @ numbers
        moves = homes.moves @ events.ravel()
        totals = system.tallies @ sizes
        return np.concatenate([system.stoichiometry @ sizes, totals, [home_cases], moves])

    start = scenario.start
    packed = np.concatenate([start, np.zeros(tallies + 1), homes.initial_numbers(start)])
    dynamics = Dynamics(system, packed, change, count + tallies + 1)
    result = adaptive(dynamics, scenario.times, solution.policy, 1e-8)
    shares, totals, home_total = np.hsplit(result.states, [count, count + tallies])
    steps, home_cases = np.diff(totals, axis=0), np.diff(home_total[:, 0])
    elsewhere = np.array(scenario.channel_shares) / max(1 - scenario.channel_shares[HOME], 1e-300)
    cases = np.outer(steps[:, -3] - home_cases, elsewhere)
    cases[:, HOME] = home_cases
    return scenario.complete(scenario.tabulate(shares, steps, cases, result.schedule), solution)


class _Homes:
    """Every composition of a home: its members in each living compartment, and its vacant seats."""

    def __init__(self, scenario: OdeScenario, system: System) -> None:
        sizes, chances = size_distribution(scenario.mean_household_size, scenario.venue_sizes)
        sizes, chances = sizes[chances > RARE_SIZE], chances[chances > RARE_SIZE]
        self._homes_a_person = dict(zip(sizes.tolist(), chances / (chances @ sizes), strict=True))
        self._seated = seated = system.living & system.people
        kinds = int(seated.sum()) + 1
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
        # The dead, what is not people, and OUTSIDE at the end, are the last kind: a vacant seat.
        kind_of = np.where(np.append(seated, False), np.cumsum([*seated, 0]) - 1, -1)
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
        counts, members = self._counts, state[self._seated]
        chances = np.append(members, max(1 - members.sum(), 0))
        sizes = counts.sum(axis=1)
        orders = np.exp(gammaln(sizes + 1) - gammaln(counts + 1).sum(axis=1))
        numbers = orders * np.prod(chances**counts, axis=1)
        return numbers * [self._homes_a_person[size] for size in sizes.tolist()]
