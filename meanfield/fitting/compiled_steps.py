"""A declared model's curve for many draws: Dormand and Prince's steps, all in one compiled call."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import casadi
import numpy as np
from scipy.integrate import RK45

from meanfield.compartments.evaluators import NARROW
from meanfield.compartments.system import System
from meanfield.core.buffers import Buffered
from meanfield.core.quantities import Floats
from meanfield.fitting.draws import Draw
from meanfield.fitting.template import Inflexible, Template, linear_columns
from meanfield.policy.policies import Policy
from meanfield.scenarios.compartmental import OdeScenario

TOLERANCE = 1e-5
"""Of a step's error, relative to each compartment."""
FEW, NOBODY = 0.1, 1e-4
"""Of the infected, and of a person: below these, the error is no longer relative."""
MOST_STEPS = 2**16


class QuickCurve:
    def __init__(self, template: Template, columns: Sequence[str], rows: int) -> None:
        self._template, system = template, template.system
        self._levels, self._flows = linear_columns(system, columns)
        self._is_flow = ~self._levels.any(axis=1, keepdims=True)
        self._stretches = template.stretches(rows, system.landmarks, system.scheduled)
        self._rows: Any = self._stretches.edges.searchsorted(template.scenario.times[: rows + 1])
        self._step, self._solver = self._one_step(), cache(self._in_parts)

    @classmethod
    def of(
        cls, scenario: OdeScenario, policy: Policy, centre: Draw, columns: Sequence[str], rows: int
    ) -> QuickCurve | None:
        try:
            template = Template(scenario, policy, centre)
            return None if _jumps(template.system) else cls(template, columns, rows)
        except Inflexible:
            return None

    def __call__(self, draws: Sequence[Draw]) -> list[Floats | None]:
        return [*map(self._solved, draws)]

    def _solved(self, draw: Draw) -> Floats | None:
        start, inputs, parts = self._template.start(draw), self._stretches.inputs(draw), 1
        while start.min() >= 0 and parts * len(inputs) <= MOST_STEPS:
            found = self._solver(parts)(start, inputs)
            if (error := found[:, -1].max()) <= TOLERANCE:
                columns = np.zeros((len(self._levels), len(self._rows)))
                columns[:, :-1] = np.add.reduceat(found[:, :-1], parts * self._rows[:-1]).T
                levels = np.vstack([self._levels @ start, found[parts * self._rows[1:] - 1, :-1]])
                return np.where(self._is_flow, columns, levels.T)
            if found[0, -1] == np.inf:  # a rate is not valid even at the start
                break
            parts *= 2 ** math.ceil(math.log2(min(error / TOLERANCE, 1e4)) / 5 if error < 1 else 3)
        return None

    def _one_step(self) -> casadi.Function:
        """To the next state, and to the columns with the step's error."""
        system, compiled = self._template.system, self._template.system.compiled
        state, span = casadi.SX.sym("state", len(system.compartments)), casadi.SX.sym("span", 2)
        inputs = casadi.SX.sym("inputs", self._stretches.fixed.shape[1])
        (time, length), sizes = casadi.vertsplit(span), []  # type: ignore[var-annotated]
        effects = casadi.sparsify(casadi.DM(system.stoichiometry))

        def moved(weights: Floats) -> Any:
            terms = (weight * each for weight, each in zip(weights, sizes, strict=False) if weight)
            return length * sum(terms, casadi.SX(len(system.flows), 1))

        for part, weights in zip([*RK45.C, 1], [*RK45.A, RK45.B], strict=True):
            # A hair inside, so that a jump at either end is not seen.
            settings = casadi.vertcat(time + length * np.clip(part, 1e-9, 1 - 1e-9), NARROW, inputs)
            following = state + effects @ (flows := moved(weights))
            sizes.append(compiled.sizes.function(following, settings))
        infected = casadi.dot(casadi.DM(1.0 * system.infected), casadi.fabs(following))
        floor = FEW * infected + NOBODY / self._template.scenario.population
        error = casadi.mmax(casadi.fabs(effects @ moved(RK45.E)) / (casadi.fabs(following) + floor))
        is_valid = compiled.is_valid.function(state, casadi.vertcat(time, NARROW, inputs))
        error = casadi.if_else(
            is_valid, casadi.if_else(casadi.sum1(following) < np.inf, error, 1), np.inf
        )
        columns = casadi.sparsify(self._levels) @ following + casadi.sparsify(self._flows) @ flows
        outputs = [following, casadi.densify(casadi.vertcat(columns, error))]
        return casadi.Function("step", [state, span, inputs], outputs)

    def _in_parts(self, parts: int) -> Buffered:
        edges, shape = self._stretches.edges, self._stretches.fixed.shape
        lengths = np.repeat(np.diff(edges) / parts, parts)
        times = np.repeat(edges[:-1], parts) + np.tile(np.arange(parts), shape[0]) * lengths
        start = casadi.MX.sym("start", self._step.size1_in(0))
        inputs = casadi.MX.sym("inputs", *shape[::-1])
        repeated = inputs[:, np.repeat(np.arange(shape[0]), parts).tolist()]
        _, found = self._step.mapaccum(len(times))(start, np.array([times, lengths]), repeated)
        shapes = (start.numel(),), shape, (len(times), found.size1())
        return Buffered(casadi.Function("curve", [start, inputs], [found]), shapes)


def _jumps(system: System) -> bool:
    """Whether a rate can jump, or change briefly, at a time that is not known in advance."""
    operations = (each for flow in system.flows for each in flow.rate.operations())
    switched = (operands[0].names for name, operands in operations if name == "step")
    return any(names - {"t"} and (names & {"t", *system.declared}) for names in switched)
