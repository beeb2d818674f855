"""The venues that last under each mixing, as their limit sees them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyroots
from numpy.typing import NDArray

from meanfield.core.columns import CHANNELS
from meanfield.core.quantities import Floats
from meanfield.model.venues import size_distribution
from meanfield.scenarios.base import Scenario

SMALL = 6
STAND_INS = 4
"""Sizes above `SMALL` are represented by this many, since outcomes are smooth in 1/size."""


class VenueKind(NamedTuple):
    """One channel's venues. Whoever does not attend is in a venue of one."""

    channel: int
    sizes: NDArray[np.int64]
    people: Floats
    """The share of everyone in venues of each size."""
    attendance: float

    @property
    def alone(self) -> float:
        """The share of those who attend that meet nobody there."""
        return 1 - self.people[self.sizes > 1].sum() / self.attendance


def fixed_venue_kinds(scenario: Scenario, mixing: str) -> list[VenueKind]:
    venues = {"home": (scenario.mean_household_size, 1.0)} if mixing != "mixed" else {}
    if mixing == "structured":
        venues["work"] = scenario.workplace_size, scenario.on_site_share
        venues["consumption"] = scenario.shop_size, scenario.shopper_share
    kinds = []
    for name, (mean, attendance) in venues.items():
        sizes, chances = size_distribution(mean, scenario.venue_sizes)
        sizes, people = _condensed(sizes, attendance * sizes * chances / (sizes @ chances))
        if attendance < 1:
            sizes, people = np.append(1, sizes), np.append(1 - attendance, people)
        if scenario.channel_shares[channel := CHANNELS.index(name)]:
            kinds.append(VenueKind(channel, sizes, people, attendance))
    return kinds


def _condensed(sizes: NDArray[np.int64], people: Floats) -> tuple[NDArray[np.int64], Floats]:
    """Gaussian quadrature in 1/size, with its nodes moved to whole sizes."""
    large = sizes > SMALL
    if large.sum() <= STAND_INS:
        return sizes, people
    weights = people[large] / people[large].sum()
    mean = weights @ (1 / sizes[large])
    spread = np.sqrt(weights @ (1 / sizes[large] - mean) ** 2)
    powers = np.arange(2 * STAND_INS)[:, None]
    moments = ((1 / sizes[large] - mean) / spread) ** powers @ weights
    hankel = moments[powers[:STAND_INS] + powers[:STAND_INS].T]
    nodes = polyroots([*np.linalg.solve(hankel, -moments[STAND_INS:]), 1]).real
    chosen = np.unique(np.round(1 / (mean + spread * nodes))).astype(np.int64)
    at_nodes = ((1 / chosen - mean) / spread) ** powers[: len(chosen)]
    shares = people[large].sum() * np.linalg.solve(at_nodes, moments[: len(chosen)])
    return np.append(sizes[~large], chosen), np.append(people[~large], shares)
