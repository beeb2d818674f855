"""A compartmental model's path for many draws: Dormand and Prince's steps, in one compiled call."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import casadi
import numpy as np
from scipy.integrate import RK45

from meanfield.compartments.compiled import compiled
from meanfield.compartments.evaluators import NARROW
from meanfield.compartments.inputs import scheduled_inputs
from meanfield.compartments.system import System
from meanfield.core.buffers import Buffered
from meanfield.core.columns import CONTAINMENT
from meanfield.core.errors import InputError
from meanfield.core.quantities import Floats
from meanfield.core.timetables import Timetable
from meanfield.fitting.draws import STRENGTH, Draw
from meanfield.fitting.open_model import OpenModel, observed_weights
from meanfield.policy.controller import Controller
from meanfield.policy.policies import Policy
from meanfield.scenarios.compartmental import OdeScenario

TOLERANCE = 1e-5
"""Of a step's error, relative to each compartment."""
FEW, NOBODY = 0.1, 1e-4
"""Of the infected, and of a person: below these, the error is no longer relative."""
MOST_STEPS = 2**16


class CompiledSteps:
    """Time is cut into stretches, in each of which all inputs and parameters are constant."""

    def __init__(
        self, model: OpenModel, policy: Policy, weights: tuple[Floats, Floats], rows: int
    ) -> None:
        self._model, (self._levels, self._flows) = model, weights
        self._is_flow = ~self._levels.any(axis=1, keepdims=True)
        system, times = model.system, model.scenario.times[: rows + 1]
        stops = np.union1d(times, system.landmarks[system.landmarks < times[-1]])
        inputs, self._edges = scheduled_inputs(Controller(model.scenario, policy), stops)
        self._rows: Any = self._edges.searchsorted(times)
        names = [*system.inputs, *system.parameters]
        self._places = {name: place for place, name in enumerate(names)}
        self._containment = [
            place for place, name in enumerate(system.inputs) if name.startswith(CONTAINMENT)
        ]
        self._settings = np.pad(inputs, ((0, 0), (0, len(system.parameters))))
        """By stretch: the policy's inputs, and then the parameters."""
        self._settings = self._settings_with(system.parameters)
        self._step, self._solver = self._one_step(), cache(self._in_parts)

    @classmethod
    def of(
        cls, scenario: OdeScenario, policy: Policy, centre: Draw, columns: Sequence[str], rows: int
    ) -> CompiledSteps | None:
        """None if this problem needs the general solver."""
        try:
            model = OpenModel(scenario, policy, centre)
        except InputError:
            return None
        weights = observed_weights(model.system, columns)
        if weights is None or not model.takes_every_draw or _jumps(model.system):
            return None
        return cls(model, policy, weights, rows)

    def _settings_with(self, parameters: Mapping[str, float | Timetable]) -> Floats:
        settings, starts = self._settings.copy(), self._edges[:-1]
        for name, value in parameters.items():
            values = value.at_each(starts) if isinstance(value, Timetable) else value
            settings[:, self._places[name]] = values
        return settings

    def __call__(self, draws: Sequence[Draw]) -> list[Floats | None]:
        return [*map(self._solved, draws)]

    def _solved(self, draw: Draw) -> Floats | None:
        start, parameters = self._model.at(draw)
        inputs, parts = self._settings_with(parameters), 1
        if STRENGTH in draw:
            inputs[:, self._containment] *= draw[STRENGTH]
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
        system = self._model.system
        structure = compiled(system).structure
        state, span = casadi.SX.sym("state", len(system.compartments)), casadi.SX.sym("span", 2)
        inputs = casadi.SX.sym("inputs", self._settings.shape[1])
        (time, length), sizes = casadi.vertsplit(span), []  # type: ignore[var-annotated]
        effects = casadi.sparsify(casadi.DM(system.stoichiometry))

        def moved(weights: Floats) -> Any:
            terms = (weight * each for weight, each in zip(weights, sizes, strict=False) if weight)
            return length * sum(terms, casadi.SX(len(system.flows), 1))

        for part, weights in zip([*RK45.C, 1], [*RK45.A, RK45.B], strict=True):
            # A hair inside, so that a jump at either end is not seen.
            settings = casadi.vertcat(time + length * np.clip(part, 1e-9, 1 - 1e-9), NARROW, inputs)
            following = state + effects @ (flows := moved(weights))
            sizes.append(structure.sizes.function(following, settings))
        infected = casadi.dot(casadi.DM(1.0 * system.infected), casadi.fabs(following))
        floor = FEW * infected + NOBODY / self._model.scenario.population
        error = casadi.mmax(casadi.fabs(effects @ moved(RK45.E)) / (casadi.fabs(following) + floor))
        is_valid = structure.is_valid.function(state, casadi.vertcat(time, NARROW, inputs))
        error = casadi.if_else(
            is_valid, casadi.if_else(casadi.sum1(following) < np.inf, error, 1), np.inf
        )
        columns = casadi.sparsify(self._levels) @ following + casadi.sparsify(self._flows) @ flows
        outputs = [following, casadi.densify(casadi.vertcat(columns, error))]
        return casadi.Function("step", [state, span, inputs], outputs)

    def _in_parts(self, parts: int) -> Buffered:
        edges, shape = self._edges, self._settings.shape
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
