"""The moments of a venue: the probabilities that a few of its members are in given states.

M[α] is the probability that |α| given members are in the states that α counts. Its derivative
involves at most one more member, so the equations close at the venue's size. A larger venue needs a
moment closure: it is cut off at an `order`, by taking the next central moment as 0. The error falls
quickly as the order rises.
"""

from __future__ import annotations

import math
from functools import cache
from itertools import combinations_with_replacement, product

import numpy as np
import scipy
from numpy.typing import NDArray

from meanfield.core.quantities import Floats

GONE = -1
"""The state of those who no longer matter to infection."""


def terms(states: int, order: int, largest: int) -> int:
    """Return the number of terms in a step for each size of venue. Most are in any closure."""
    return math.comb(order + states + (states if order < largest else 1), order + 1)


class Moments:
    """The moment equations. Arrays have a row for each α and a column for each size of venue."""

    def __init__(self, states: int, order: int, sizes: NDArray[np.int64]) -> None:
        self.states, self.sizes = states, sizes
        self._all = [
            tuple(np.bincount(members, minlength=states).tolist())
            for count in range(order + 2)
            for members in combinations_with_replacement(range(states), count)
        ]
        self._row = {counts: row for row, counts in enumerate(self._all)}
        powers = np.array(self._all)
        self.counts, self._cut_off = powers[powers.sum(axis=1) <= order], sizes > order
        members = self.counts.sum(axis=1)[:, None]
        self.exists, self._others = members <= sizes, np.maximum(sizes - members, 0)

        self._recurrence = []
        for count in range(1, order + 2) if self._cut_off.any() else ():
            rows = np.flatnonzero(powers.sum(axis=1) == count)
            state = powers[rows].argmax(axis=1)
            fewer = powers[rows] - np.eye(states, dtype=int)[state]
            earlier = np.array([self._row[tuple(each)] for each in fewer])
            self._recurrence.append((rows, earlier, 1 + state))  # row 1 + state holds its mean

        # The binomial expansion of each central moment that the closure sets to 0.
        tops = self._all[len(self.counts) :] if self._cut_off.any() else []
        parts = [
            (
                row,
                self._row[low],
                self._row[tuple(np.subtract(top, low))],
                math.prod(map(math.comb, top, low)),
            )
            for row, top in enumerate(tops)
            for low in product(*(range(count + 1) for count in top))
            if low != top
        ]
        rows, self._lower, self._rest, ways = np.array(parts, dtype=np.int64).reshape(-1, 4).T
        shape = len(self._all) - len(self.counts), len(rows)
        self._sums = scipy.sparse.csr_array(
            (ways.astype(float), (rows, np.arange(len(rows)))), shape
        )
        self._shifted = cache(self._rows_shifted)

    def independent(self, shares: Floats) -> Floats:
        """Return the moments of people with these shares who are seated at random."""
        return np.prod(shares**self.counts, axis=1)[:, None] * self.exists

    def row(self, *members: int) -> int:
        return self._row[tuple(np.bincount(members, minlength=self.states).tolist())]

    def extended(self, moments: Floats) -> Floats:
        """Return the moments with the rows of the next order added, from the closure."""
        extended = np.zeros((len(self._all), len(self.sizes)))
        extended[: len(moments)] = moments
        cut = moments.compress(self._cut_off, axis=1)
        # Each product of the means is an earlier one times one mean.
        products = np.ones((len(self._all), cut.shape[1]))
        for rows, earlier, mean in self._recurrence:
            products[rows] = -products[earlier] * cut[mean]
        parts = cut.take(self._lower, axis=0) * products.take(self._rest, axis=0)
        extended[len(moments) :, self._cut_off] = -(self._sums @ parts)
        return extended

    def moving(self, moments: Floats, source: int, target: int) -> Floats:
        """Return the derivative when each member in `source` moves to `target` at a rate of 1."""
        change = -self.counts[:, source, None] * moments[: len(self.counts)]
        if target != GONE:
            change += self.counts[:, target, None] * moments[self._shifted(target, source)]
        return change

    def infecting(self, extended: Floats, source: int, target: int, by: int) -> Floats:
        """Return the derivative when each member in `by` infects each in `source` at a rate of 1.

        The one who infects may be among the given members or among the others.
        """
        among = self.counts[:, by, None]
        pressure = among * extended[: len(among)] + self._others * extended[self._shifted(GONE, by)]
        change = -self.counts[:, source, None] * pressure
        if target != GONE:
            change += self.counts[:, target, None] * pressure[self._shifted(target, source)]
        return change

    def _rows_shifted(self, fewer: int, more: int) -> NDArray[np.int64]:
        """The row of each α with a member moved between these states, or 0 if it has none."""
        counts = np.pad(self.counts, ((0, 0), (0, 1)))
        counts[:, fewer] -= 1
        counts[:, more] += 1
        return np.array([self._row.get(tuple(each[:-1]), 0) for each in counts.tolist()])
