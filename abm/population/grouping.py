"""Who is in which group, computed rather than stored.

Each group has a range of ranks, which a permutation turns into people. Seats that are added in a
run go to the groups in turn, so a group's k-th extra seat has a fixed number, used or not.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.compiling import inline, kernel
from abm.population.seating import Index, Seating, person_at, to_people, to_seats

BLOCK = 1024


class Grouping(NamedTuple):
    numbers: NDArray[np.uint32]
    """The permutation, as in `Seating.numbers`, with ranks in place of seats."""
    firsts: NDArray[np.int64]
    """Each group's first rank, and then the number of agents."""

    @classmethod
    def build(cls, sizes: Sequence[int], rng: np.random.Generator | None) -> Grouping:
        """Make groups of these sizes. With no `rng`, a group's people have consecutive numbers."""
        agents = sum(sizes)
        order = Seating.build(agents, np.array([1]), np.array([agents]), rng)
        return cls(order.numbers, np.append(0, np.cumsum(sizes)))

    @property
    def sizes(self) -> list[int]:
        return np.diff(self.firsts).tolist()

    def people(self, group: int, ranks: NDArray[np.uint32]) -> NDArray[np.uint32]:
        """`member` for a whole array of ranks within a group, in place."""
        sizes = self.sizes
        extra = np.flatnonzero(ranks >= sizes[group])
        added = sum(sizes) + (ranks[extra] - sizes[group]) * len(sizes) + group
        ranks[extra] = 0
        ranks += np.uint32(self.firsts[group])
        to_people(self.numbers, ranks)
        ranks[extra] = added
        return ranks

    def labels(self, room: int, step: int = 1) -> NDArray[np.uint8]:
        """Return `step` × the group of each of the first `room` seats."""
        labels, groups = np.zeros(room, dtype=np.uint8), len(self.firsts) - 1
        if groups > 1:
            _label(self.numbers, self.firsts.astype(np.uint32), step, labels[: self.firsts[-1]])
            labels[self.firsts[-1] :] = step * (np.arange(room - self.firsts[-1]) % groups)
        return labels


@inline
def member(grouping: Grouping, group: int, rank: int) -> Index:
    """Return the person who has this rank within the group."""
    numbers, firsts = grouping
    extra = rank - (firsts[group + 1] - firsts[group])
    if extra >= 0:
        return np.uint32(firsts[-1] + extra * (len(firsts) - 1) + group)
    return person_at(numbers, firsts[group] + rank)


@kernel
def _label(
    numbers: NDArray[np.uint32], firsts: NDArray[np.uint32], step: int, labels: NDArray[np.uint8]
) -> None:
    for start in range(0, len(labels), BLOCK):
        block = labels[start : start + BLOCK]
        ranks = np.arange(start, start + len(block), dtype=np.uint32)
        to_seats(numbers, ranks)
        for first in firsts[1:-1]:
            for place in range(len(block)):
                block[place] += step * (ranks[place] >= first)
