"""One week's equations, compiled. On arrays as short as the groups, NumPy would be far slower.

People, hours and values are arrays by health and group, and conditions have the rows of
`Conditions`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cache, cached_property, lru_cache
from typing import Any

import casadi
import numpy as np

from meanfield.core.buffers import Buffered, Shape
from meanfield.core.errors import SolverError
from meanfield.core.quantities import Floats
from meanfield.economy.equations import (
    CONTAINMENT,
    WEEKLY_EXIT,
    Allocation,
    ByHealth,
    Conditions,
    Economy,
    total,
)

HOURS, CONSUMPTION, TRANSFER, RISKS, DEATH = slice(3), slice(3, 6), 6, slice(7, 11), 11
"""Rows of an outcome."""
MAX_STEPS = 100
TRANSFER_TOLERANCE = 1e-13


def symbols(*shape: int) -> tuple[Any, Any]:
    """A CasADi vector, and its elements in a NumPy array on which the equations work."""
    vector, elements = casadi.SX.sym("x", math.prod(shape)), np.empty(math.prod(shape), object)
    for place, element in enumerate(casadi.vertsplit(vector)):
        elements[place] = element
    return vector, elements.reshape(shape)


def stacked(rows: Iterable[Any]) -> Any:
    """The other way."""
    return casadi.densify(casadi.vertcat(*(element for row in rows for element in row)))


def allocation_of(outcome: Floats) -> Allocation:
    return Allocation(ByHealth(*outcome[HOURS]), ByHealth(*outcome[CONSUMPTION]), outcome[TRANSFER])


class Week:
    def __init__(self, economy: Economy) -> None:
        self.economy, self._groups = economy, len(economy.shares)
        self._backwards = cache(self._over_weeks)

    def __reduce__(self) -> tuple[Any, ...]:
        # CasADi's buffers cannot be pickled, so the functions are compiled again when needed.
        return Week, (self.economy,)

    def __deepcopy__(self, memo: dict[int, Any]) -> Week:
        return self  # it never changes, so copies of a model share it

    def hours(self, people: Floats, conditions: Floats, risk_price: Any) -> Floats:
        """This week's hours, at the transfer that they themselves pay for."""
        excess = 0.0
        for _ in range(MAX_STEPS):
            found = self._response(people, conditions, risk_price, excess)
            if found[4, 0] < TRANSFER_TOLERANCE**2:
                return found[:3]
            excess = found[3]
        highest = conditions[CONTAINMENT].max()
        raise SolverError(f"No transfer balances the budget at containment {highest:g}.")

    @cached_property
    def outcome(self) -> Buffered:
        """Of people, conditions and hours, among people who meet at random."""

        def rows(shares: Any, conditions: Any, hours: Any) -> list[Any]:
            economy, people, now = self.economy, ByHealth(*shares), Conditions(*conditions)
            week = economy.settle(people, ByHealth(*hours), now)
            risks = economy.risks(people.i, week, now)
            return [*hours, *week.consumption, week.transfer, *risks, economy.death(people.i)]

        return self._compiled(rows, 3, 8, 3)

    @cached_property
    def following(self) -> Buffered:
        """Next week's people, from this week's, its conditions and its risks. In a last row, the
        higher of the chances of infection and of leaving I."""

        def rows(shares: Any, conditions: Any, risks: Any) -> list[Any]:
            economy, people, infection = self.economy, ByHealth(*shares), risks.sum(axis=0)
            leaving = WEEKLY_EXIT - economy.base_death + economy.death(people.i)
            highest = casadi.mmax(stacked([infection, leaving]))
            following = economy.next_people(people, infection, Conditions(*conditions).protection)
            return [*following, [highest] * self._groups]

        return self._compiled(rows, 3, 8, 4)

    def values(
        self, utility: Iterable[Any], chances: Iterable[Any], terminal: ByHealth
    ) -> ByHealth:
        """In every week, from weekly utility and the chances that `Economy.values` takes."""
        weeks = np.stack(np.broadcast_arrays(*utility, *chances), axis=1)
        values = self._backwards(len(weeks))(last := np.array(terminal), weeks[::-1])
        return ByHealth(*np.vstack([values[::-1], last[None]]).swapaxes(0, 1))

    @cached_property
    def _response(self) -> Buffered:
        """Hours at a transfer, a better transfer, and the square of the distance between the two.
        Transfers are given by their excess over that with no epidemic."""

        def rows(shares: Any, conditions: Any, risk_price: Any, excess: Any) -> list[Any]:
            economy, people, now = self.economy, ByHealth(*shares), Conditions(*conditions)
            usual = now.productivity * now.containment / (1 + now.containment) ** 0.5
            transfer = usual + excess[0]
            hours = economy.desired_hours(people.i, now, transfer, risk_price[0])
            better = economy.better_transfer(people, hours, now, transfer)
            distance = total(((better - transfer) / (1 + now.containment + transfer)) ** 2)
            return [*hours, better - usual, [*distance] * self._groups]

        return self._compiled(rows, 3, 8, 1, 1)

    def _over_weeks(self, weeks: int) -> Buffered:
        def rows(later: Any, week: Any) -> ByHealth:
            return self.economy.values(ByHealth(*week[:3]), ByHealth(*later), *week[3:])

        shapes = (3, self._groups), (weeks, 7, self._groups), (weeks, 3, self._groups)
        return Buffered(self._compiled(rows, 3, 7).function.mapaccum(weeks), shapes)

    def _compiled(self, equations: Callable[..., Any], *rows: int) -> Buffered:
        shapes: list[Shape] = [(count, self._groups) for count in rows]
        vectors, arrays = zip(*(symbols(*shape) for shape in shapes), strict=True)
        found = equations(*arrays)
        function = casadi.Function("week", list(vectors), [stacked(found)])
        return Buffered(function, [*shapes, (len(found), self._groups)])


week_of = lru_cache(maxsize=64)(Week)
