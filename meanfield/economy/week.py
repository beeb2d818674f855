"""One week's equations, compiled by CasADi. NumPy would be far slower on such short arrays.

They are compiled once for each number of groups, and every parameter is an input. People, hours and
values are arrays by health and group, and conditions are packed. To evaluate many runs at once, put
the run on a first axis.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields
from functools import lru_cache, reduce
from typing import Any

import casadi
import numpy as np

from meanfield.core.buffers import Buffered
from meanfield.core.columns import CHANNELS
from meanfield.core.errors import SolverError
from meanfield.core.quantities import Floats, Numbers
from meanfield.economy.equations import (
    INPUTS,
    ROW,
    Allocation,
    ByHealth,
    Chances,
    Conditions,
    Economy,
    Terms,
    total,
)

HOURS, CONSUMPTION, TRANSFER, RISKS, DEATH = slice(3), slice(3, 6), 6, slice(7, 11), 11
"""The rows of the array that `Week.outcome` returns."""
OUTCOME_ROWS, CONDITION_ROWS = DEATH + 1, len(ROW)
MAX_STEPS = 100
TRANSFER_TOLERANCE = 1e-13
BETTER_GUESS, DISTANCE = 3, 4
"""The last two of the `response_rows`."""

Equations = Callable[..., Iterable[Terms]]


def symbols(*shape: int) -> tuple[casadi.SX, Terms]:
    """A CasADi vector, and its elements in a NumPy array on which the equations work."""
    vector = casadi.SX.sym("x", math.prod(shape))
    elements = np.empty(math.prod(shape), object)
    for place, element in enumerate(casadi.vertsplit(vector)):
        elements[place] = element
    return vector, elements.reshape(shape)


def stacked(rows: Iterable[Terms]) -> casadi.SX:
    """Join rows of symbols into one CasADi vector."""
    return casadi.densify(casadi.vertcat(*(element for row in rows for element in row)))


def allocation_of(outcome: Terms | Sequence[Terms]) -> Allocation:
    return Allocation(ByHealth(*outcome[HOURS]), ByHealth(*outcome[CONSUMPTION]), outcome[TRANSFER])


def response_rows(
    economy: Economy, shares: Terms, conditions: Terms, price: Terms, excess: Terms
) -> list[Terms]:
    """How people respond to a guess of the transfer, and a better guess.

    The rows are the three kinds of hours, the better guess, and its squared distance from the
    first. A guess is given as its `excess` over the `normal_transfer`.
    """
    people, now = ByHealth(*shares), Conditions(*conditions)
    transfer = now.normal_transfer + excess[0]
    hours = economy.desired_hours(people.i, now, transfer, price[0])
    better = economy.better_transfer(people, hours, now, transfer)
    distance = total(((better - transfer) / (1 + now.containment + transfer)) ** 2)
    return [*hours, better - now.normal_transfer, np.repeat(distance, len(better))]


def outcome_rows(
    economy: Economy, shares: Terms, conditions: Terms, hours: Iterable[Terms]
) -> list[Terms]:
    """The rows `HOURS` to `DEATH` that these hours lead to, among people who meet at random."""
    people, now = ByHealth(*shares), Conditions(*conditions)
    week = economy.settle(people, ByHealth(*hours), now)
    risks = economy.risks(people.i, week, now)
    return [*hours, *week.consumption, week.transfer, *risks, now.death(people.i)]


def following_rows(
    economy: Economy, shares: Terms, conditions: Terms, risks: Iterable[Terms]
) -> list[Terms]:
    """Next week's S, I and R, and then the highest chance of being infected or of leaving I."""
    people, now = ByHealth(*shares), Conditions(*conditions)
    infection = reduce(np.add, risks)
    highest = casadi.mmax(stacked([infection, now.recovery + now.death(people.i)]))
    in_every_group = np.empty(len(people.i), object)
    in_every_group.fill(highest)
    return [*economy.next_people(people, infection, now), in_every_group]


def value_rows(economy: Economy, later: Terms, week: Terms) -> ByHealth:
    """This week's values. `week` holds its three utilities and then its `Chances`."""
    return economy.values(ByHealth(*week[:3]), ByHealth(*later), Chances(*week[3:]))


@lru_cache(maxsize=8)
def symbolic_economy(groups: int) -> tuple[casadi.SX, Economy]:
    """An economy whose `INPUTS` are symbols, and the vector of those symbols."""
    shapes = {"weights": (len(CHANNELS), groups, groups), "log_income": (1,), "aware": (1,)}
    found = {name: symbols(*shapes.get(name, (groups,))) for name in INPUTS}
    values: dict[str, Any] = dict.fromkeys(each.name for each in fields(Economy))
    values.update({name: elements for name, (_, elements) in found.items()})
    economy = Economy(**values)
    return casadi.vertcat(*(vector for vector, _ in found.values())), economy


@lru_cache(maxsize=64)
def _compiled(equations: Equations, groups: int, rows: tuple[int, ...]) -> casadi.Function:
    """Compile equations that take arrays with these numbers of `rows`, and an economy's inputs."""
    inputs, economy = symbolic_economy(groups)
    vectors, arrays = zip(*(symbols(count, groups) for count in rows), strict=True)
    return casadi.Function("week", [*vectors, inputs], [stacked(equations(economy, *arrays))])


@lru_cache(maxsize=64)
def _buffered(
    equations: Equations, groups: int, rows: tuple[int, ...], runs: tuple[int, ...]
) -> Buffered:
    function = _compiled(equations, groups, rows)
    shapes = [*((count, groups) for count in rows), (function.nnz_in(len(rows)),)]
    shapes.append((function.nnz_out(0) // groups, groups))
    return Buffered(
        function.map(runs[0]) if runs else function, [(*runs, *each) for each in shapes]
    )


@lru_cache(maxsize=16)
def _values_over(weeks: int, groups: int) -> Buffered:
    rows = 3 + len(Chances._fields)
    week = _compiled(value_rows, groups, (3, rows))
    shapes = (3, groups), (weeks, rows, groups), (weeks, week.nnz_in(2)), (weeks, 3, groups)
    return Buffered(week.mapaccum(weeks), shapes)


class Week:
    """The compiled equations with the parameters of one economy."""

    def __init__(self, economy: Economy) -> None:
        self._inputs, self._groups = economy.inputs, len(economy.shares)

    def hours(self, people: Floats, conditions: Floats, risk_price: Numbers) -> Floats:
        """This week's hours, at the transfer that balances the government's budget."""
        response = _buffered(
            response_rows, self._groups, (3, CONDITION_ROWS, 1, 1), people.shape[:-2]
        )
        excess: Numbers = 0.0
        for _ in range(MAX_STEPS):
            found = response(people, conditions, risk_price, excess, self._inputs)
            distance = found[DISTANCE, 0] if found.ndim == 2 else found[:, DISTANCE, 0].max()
            if distance < TRANSFER_TOLERANCE**2:
                return found[..., HOURS, :]
            excess = found[..., BETTER_GUESS:DISTANCE, :]
        highest = conditions[..., ROW.containment, :].max()
        raise SolverError(f"No transfer balances the budget at containment {highest:g}.")

    def outcome(self, people: Floats, conditions: Floats, hours: Floats) -> Floats:
        """The rows `HOURS` to `DEATH`, among people who meet at random."""
        function = _buffered(outcome_rows, self._groups, (3, CONDITION_ROWS, 3), people.shape[:-2])
        return function(people, conditions, hours, self._inputs)

    def following(self, people: Floats, conditions: Floats, risks: Floats) -> Floats:
        """Next week's S, I and R, and then the highest chance of being infected or of leaving I."""
        function = _buffered(following_rows, self._groups, (3, CONDITION_ROWS, len(CHANNELS)), ())
        return function(people, conditions, risks, self._inputs)

    def values(self, utility: Iterable[Floats], chances: Chances, terminal: ByHealth) -> ByHealth:
        """The values in every week and at the horizon, from each week's utility and chances."""
        weeks = np.stack(np.broadcast_arrays(*utility, *chances), axis=1)
        last = np.array(terminal)
        values = _values_over(len(weeks), self._groups)(last, weeks[::-1], self._inputs)
        return ByHealth(*np.vstack([values[::-1], last[None]]).swapaxes(0, 1))
