"""Solving a compartmental model for many draws, by Dormand-Prince steps in one compiled call."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cache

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
from meanfield.fitting.parametrised_model import ParametrisedModel, observed_weights
from meanfield.policy.controller import Controller
from meanfield.policy.policies import Policy
from meanfield.scenarios.compartmental import OdeScenario

TOLERANCE = 1e-5
"""The largest error allowed in one step, relative to each compartment's size plus a floor."""
FLOOR_SHARE_OF_INFECTED, FLOOR_IN_PEOPLE = 0.1, 1e-4
"""The two terms of that floor. In smaller compartments, the tolerance is in effect absolute."""
MOST_STEPS = 2**16


class CompiledSteps:
    """Returns the observed columns for each draw, or None for a draw that it cannot solve.

    Time is cut into stretches, in each of which all inputs and parameters are constant. Every
    stretch is divided into equal steps, whose number grows until the error is small enough.
    """

    def __init__(
        self, model: ParametrisedModel, policy: Policy, weights: tuple[Floats, Floats], rows: int
    ) -> None:
        self._model = model
        self._levels, self._flows = weights
        self._is_flow = ~self._levels.any(axis=1, keepdims=True)
        system, times = model.system, model.scenario.times[: rows + 1]
        stops = np.union1d(times, system.breakpoints[system.breakpoints < times[-1]])
        inputs, self._edges = scheduled_inputs(Controller(model.scenario, policy), stops)
        self._rows = np.searchsorted(self._edges, times)
        names = [*system.inputs, *system.parameters]
        self._places = {name: place for place, name in enumerate(names)}
        self._containment = [
            place for place, name in enumerate(system.inputs) if name.startswith(CONTAINMENT)
        ]
        self._settings = np.pad(inputs, ((0, 0), (0, len(system.parameters))))
        """A row for each stretch, with the policy's inputs and then the parameters."""
        self._settings = self._settings_with(system.parameters)
        self._step = self._one_step()
        self._solver = cache(self._compile_solver)

    @classmethod
    def of(
        cls, scenario: OdeScenario, policy: Policy, centre: Draw, columns: Sequence[str], rows: int
    ) -> CompiledSteps | None:
        """Build the compiled solver, or return None if this problem needs the general one."""
        try:
            model = ParametrisedModel(scenario, policy, centre)
        except InputError:
            return None
        weights = observed_weights(model.system, columns)
        if weights is None or not model.takes_every_draw or _has_unpredictable_jumps(model.system):
            return None
        return cls(model, policy, weights, rows)

    def _settings_with(self, parameters: Mapping[str, float | Timetable]) -> Floats:
        settings, starts = self._settings.copy(), self._edges[:-1]
        for name, value in parameters.items():
            values = value.at_each(starts) if isinstance(value, Timetable) else value
            settings[:, self._places[name]] = values
        return settings

    def __call__(self, draws: Sequence[Draw]) -> list[Floats | None]:
        return [*map(self._solve, draws)]

    def _solve(self, draw: Draw) -> Floats | None:
        start, parameters = self._model.at(draw)
        inputs, parts = self._settings_with(parameters), 1
        if STRENGTH in draw:
            inputs[:, self._containment] *= draw[STRENGTH]
        while start.min() >= 0 and parts * len(inputs) <= MOST_STEPS:
            found = self._solver(parts)(start, inputs)
            by_step, errors = found[:, :-1], found[:, -1]
            if (error := errors.max()) <= TOLERANCE:
                flows = np.zeros((len(self._levels), len(self._rows)))
                flows[:, :-1] = np.add.reduceat(by_step, parts * self._rows[:-1]).T
                levels = np.vstack([self._levels @ start, by_step[parts * self._rows[1:] - 1]])
                return np.where(self._is_flow, flows, levels.T)
            if errors[0] == np.inf:  # a rate is not valid even at the start
                break
            # A small error falls with the fifth power of the step's length.
            doublings = math.log2(min(error / TOLERANCE, 1e4)) / 5 if error < 1 else 3
            parts *= 2 ** math.ceil(doublings)
        return None

    def _one_step(self) -> casadi.Function:
        """Build one step. It returns the next state, and the columns followed by the error."""
        system = self._model.system
        structure = compiled(system).structure
        state, span = casadi.SX.sym("state", len(system.compartments)), casadi.SX.sym("span", 2)
        inputs = casadi.SX.sym("inputs", self._settings.shape[1])
        time, length = casadi.vertsplit(span)
        stages: list[casadi.SX] = []
        effects = casadi.sparsify(casadi.DM(system.stoichiometry))

        def moved(weights: Floats) -> casadi.SX:
            terms = (weight * each for weight, each in zip(weights, stages, strict=False) if weight)
            return length * sum(terms, casadi.SX(len(system.flows), 1))

        for part, weights in zip([*RK45.C, 1], [*RK45.A, RK45.B], strict=True):
            # Rates are evaluated just inside the step, to avoid a jump at either end.
            settings = casadi.vertcat(time + length * np.clip(part, 1e-9, 1 - 1e-9), NARROW, inputs)
            flows = moved(weights)
            following = state + effects @ flows
            stages.append(structure.sizes.function(following, settings))
        infected = casadi.dot(casadi.DM(1.0 * system.infected), casadi.fabs(following))
        population = self._model.scenario.population
        floor = FLOOR_SHARE_OF_INFECTED * infected + FLOOR_IN_PEOPLE / population
        error = casadi.mmax(casadi.fabs(effects @ moved(RK45.E)) / (casadi.fabs(following) + floor))
        is_valid = structure.is_valid.function(state, casadi.vertcat(time, NARROW, inputs))
        error = casadi.if_else(
            is_valid, casadi.if_else(casadi.sum1(following) < np.inf, error, 1), np.inf
        )
        columns = casadi.sparsify(self._levels) @ following + casadi.sparsify(self._flows) @ flows
        outputs = [following, casadi.densify(casadi.vertcat(columns, error))]
        return casadi.Function("step", [state, span, inputs], outputs)

    def _compile_solver(self, parts: int) -> Buffered:
        """Chain the steps of the whole path, with `parts` equal steps in each stretch."""
        edges, shape = self._edges, self._settings.shape
        lengths = np.repeat(np.diff(edges) / parts, parts)
        times = np.repeat(edges[:-1], parts) + np.tile(np.arange(parts), shape[0]) * lengths
        start = casadi.MX.sym("start", self._step.size1_in(0))
        inputs = casadi.MX.sym("inputs", *shape[::-1])
        repeated = inputs[:, np.repeat(np.arange(shape[0]), parts).tolist()]
        _, found = self._step.mapaccum(len(times))(start, np.array([times, lengths]), repeated)
        shapes = (start.numel(),), shape, (len(times), found.size1())
        return Buffered(casadi.Function("curve", [start, inputs], [found]), shapes)


def _has_unpredictable_jumps(system: System) -> bool:
    """Whether a rate can jump, or change briefly, at a time that is not known in advance."""
    operations = (each for flow in system.flows for each in flow.rate.operations())
    switched = (operands[0].names for name, operands in operations if name == "step")
    return any(names - {"t"} and (names & {"t", *system.total_names}) for names in switched)
