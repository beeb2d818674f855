"""A declared model whose estimated numbers are inputs, so that one build serves all values."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from meanfield.compartments.flows import Design
from meanfield.compartments.inputs import inputs_at
from meanfield.compartments.system import System, system_of
from meanfield.core.columns import CASES, DEATHS, part_of
from meanfield.core.errors import InputError
from meanfield.core.quantities import Floats
from meanfield.core.timetables import Timetable
from meanfield.fitting.draws import STRENGTH, Draw, scenario_at, steps_by_key
from meanfield.model.shares import Shares
from meanfield.policy.controller import Controller
from meanfield.policy.names import CONTAINMENT
from meanfield.policy.policies import Policy
from meanfield.scenarios.compartmental import OdeScenario

NEVER = 1e300
"""A timetable that changes then stands for an estimated key, whose number is its last value."""


class Inflexible(Exception):
    """A key does more than stand in the rates or move the start."""


class Stretches(NamedTuple):
    """Of time, in each of which all inputs are constant."""

    edges: Floats
    fixed: Floats
    """By stretch and input."""
    estimated: dict[int, Any]
    """For an input, the place in a draw of its value in each stretch."""
    scaled: list[int]
    """The inputs that are containment."""

    def inputs(self, draw: Draw) -> Floats:
        table, values = self.fixed.copy(), np.fromiter(draw.values(), float)
        for column, places in self.estimated.items():
            table[:, column] = values[places]
        if STRENGTH in draw:
            table[:, self.scaled] *= draw[STRENGTH]
        return table


class Template:
    def __init__(self, scenario: OdeScenario, policy: Policy, centre: Draw) -> None:
        self._policy, self._names, self._steps = policy, [*centre], steps_by_key(centre)
        self._centre = {key: centre[key] for key in self._steps}
        try:
            self.scenario = scenario = scenario_at(self._centre, scenario)
            design = scenario.system_under(controller := Controller(scenario, policy)).design
            if "population" in centre and controller.queue:
                raise Inflexible
            self._slopes: dict[str, Floats] = {}
            for number, key in enumerate(self._steps):
                design = self._opened(design, key, number)
        except InputError:
            raise Inflexible from None
        self.system, self._start = system_of(design), scenario.start_state

    def start(self, draw: Draw) -> Floats:
        moves = (slope * (draw[key] - self._centre[key]) for key, slope in self._slopes.items())
        return sum(moves, self._start)

    def stretches(
        self, rows: int, pauses: Floats, clock: Callable[[float], Mapping[str, float]]
    ) -> Stretches:
        """Up to this row of the path. The inputs are the levers', and then those of the `clock`."""
        controller, times = Controller(self.scenario, self._policy), self.scenario.times[: rows + 1]
        knots = [time for steps in self._steps.values() for time in steps]
        stops, edges, found = np.unique([*times, *pauses, *knots]), [0.0], []
        while (time := edges[-1]) < times[-1]:
            controller.review(time, 0.0)
            found.append(inputs_at(controller, time) | dict(clock(time)))
            edges.append(
                min(controller.next_change(time), stops[stops.searchsorted(time, "right")])
            )
        names, estimated = [*found[0]], {}
        for name, table in self.system.timetables.items():
            if table.times[-1] == NEVER:
                steps = [*self._steps.values()][int(table.values[-1])]
                places = np.array([*map(self._names.index, steps.values())])
                passed = np.searchsorted([*steps], edges[:-1], "right")
                estimated[names.index(name)] = places[passed - 1]
        scaled = [n for n, name in enumerate(names) if name.partition("[")[0] == CONTAINMENT]
        fixed = np.array([[*each.values()] for each in found], dtype=float)
        return Stretches(np.array(edges), fixed, estimated, scaled)

    def _opened(self, design: Design, key: str, number: int) -> Design:
        """What a key does is found by moving it."""
        value = self._centre[key]
        moved = value * (1 - 1e-3) or 1e-6
        other = scenario_at({key: moved}, self.scenario)
        before, after = self.scenario.system.design, other.system.design
        if _frame(before) != _frame(after):
            raise Inflexible
        if (change := other.start_state - self.scenario.start_state).any():
            self._slopes[key] = change / (moved - value)
        parts = []
        for part, old, new in zip(design.parts, before.parts, after.parts, strict=True):
            pairs = zip(old.parameters, new.parameters, strict=True)
            changed = {name: (was, now) for (name, was), (_, now) in pairs if was != now}
            changed = {n: pair for n, pair in changed.items() if not design.declaration.unused([n])}
            if any(pair != (value, moved) for pair in changed.values()):
                raise Inflexible
            marks = dict.fromkeys(changed, Timetable((0, NEVER), (value, number)))
            parts.append(part._replace(parameters=tuple((dict(part.parameters) | marks).items())))
        return design._replace(parts=tuple(parts))


def _frame(design: Design) -> Design:
    bare = (part._replace(parameters=(), initial=Shares()) for part in design.parts)
    return design._replace(parts=tuple(bare))


def linear_columns(system: System, names: Sequence[str]) -> tuple[Floats, Floats]:
    """Each column of a path as weights on the compartments, and on the flows of a step."""
    levels = dict(zip(system.declaration.compartments, system.sums, strict=True))
    levels["prevalence"] = system.infectious
    flows = {CASES: system.infects_people, DEATHS: ~system.living @ system.stoichiometry}
    tallies = system.by_group(system.tallies.T).sum(axis=2).T
    counted = system.tally_names if system.design.weighted else system.labels
    flows |= dict(zip(counted, tallies, strict=False))
    found = (
        np.zeros((len(names), len(system.compartments))),
        np.zeros((len(names), len(system.flows))),
    )
    owners = system.group_of, [flow.group for flow in system.flows]
    known = {
        part_of(name, part): (kind, weights * (np.equal(owners[kind], group) if part else 1))
        for kind, columns in ((1, flows), (0, levels))
        for name, weights in columns.items()
        for group, part in enumerate(["", *(each.name for each in system.design.parts)], start=-1)
    }
    for row, name in enumerate(names):
        if name not in known:
            raise Inflexible
        found[known[name][0]][row] = known[name][1]
    return found
