"""The fixed households, workplaces and shops of each mixing, as the venue equations need them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyroots
from numpy.typing import NDArray

from meanfield.core.columns import CHANNELS
from meanfield.core.quantities import Floats
from meanfield.model.venues import layers_of, size_distribution
from meanfield.scenarios.base import Scenario

SMALL = 6
QUADRATURE_NODES = 4
"""The number of sizes that stand for all those above `SMALL`. Outcomes are smooth in 1/size."""


class VenueKind(NamedTuple):
    """One channel's venues. People who do not attend count as being in venues of size 1."""

    channel: int
    sizes: NDArray[np.int64]
    people: Floats
    """The share of everyone in venues of each size."""
    attendance: float

    @property
    def alone(self) -> float:
        """The share of those who attend who meet nobody there."""
        return 1 - self.people[self.sizes > 1].sum() / self.attendance


def fixed_venue_kinds(scenario: Scenario, mixing: str) -> list[VenueKind]:
    kinds = []
    for name, mean, is_fixed, attendance in reversed(layers_of(scenario, mixing)):
        if not is_fixed:
            continue
        sizes, chances = size_distribution(mean, scenario.venue_sizes)
        sizes, people = _condensed(sizes, attendance * sizes * chances / (sizes @ chances))
        if attendance < 1:
            sizes, people = np.append(1, sizes), np.append(1 - attendance, people)
        channel = CHANNELS.index(name)
        if scenario.channel_shares[channel]:
            kinds.append(VenueKind(channel, sizes, people, attendance))
    return kinds


def _condensed(sizes: NDArray[np.int64], people: Floats) -> tuple[NDArray[np.int64], Floats]:
    """Replace the large sizes by a few: Gaussian quadrature in 1/size, rounded to whole sizes."""
    large = sizes > SMALL
    if large.sum() <= QUADRATURE_NODES:
        return sizes, people
    weights = people[large] / people[large].sum()
    mean = weights @ (1 / sizes[large])
    spread = np.sqrt(weights @ (1 / sizes[large] - mean) ** 2)
    powers = np.arange(2 * QUADRATURE_NODES)[:, None]
    moments = ((1 / sizes[large] - mean) / spread) ** powers @ weights
    hankel = moments[powers[:QUADRATURE_NODES] + powers[:QUADRATURE_NODES].T]
    nodes = polyroots([*np.linalg.solve(hankel, -moments[QUADRATURE_NODES:]), 1]).real
    chosen = np.unique(np.round(1 / (mean + spread * nodes))).astype(np.int64)
    at_nodes = ((1 / chosen - mean) / spread) ** powers[: len(chosen)]
    shares = people[large].sum() * np.linalg.solve(at_nodes, moments[: len(chosen)])
    return np.append(sizes[~large], chosen), np.append(people[~large], shares)
