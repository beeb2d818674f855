"""The expected flows of a declared model between a run's records, given the run's own states.

A flow's count minus the integral of its rate along the run has mean 0, and its variance is the
count's mean. Only the records are kept. So between two records the run is taken to follow the ODE
from the first, plus a linear correction (the bend) that makes it end on the second. Unlike the
trapezoid rule, this leaves no error of order record_every². The remaining error is estimated, and
returned as `slack`.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from meanfield.compartments.inputs import inputs_of
from meanfield.compartments.system import System
from meanfield.core.columns import CHANNELS, INFECTIONS, part_of
from meanfield.core.quantities import Bools, Columns, Floats, Ints
from meanfield.model.strata import strata_of
from meanfield.policy.controller import Controller
from meanfield.policy.rules import Schedule
from meanfield.scenarios.base import Solution
from meanfield.scenarios.compartmental import OdeScenario
from meanfield.theory.residuals import ALL_INFECTIONS, Residuals, boost

SUBSTEPS = (4, 8, 16, 32, 64)
TOLERANCE = 0.05
"""Substeps are doubled until that moves each flow by less than this many standard deviations."""
INSIDE = 1e-6
"""Rates are read this fraction of a step inside it, in case they jump at its ends."""
MAX_STEPS = 2000
"""The most steps that are tested. A longer path gives evenly spaced ones."""
BATCH = 200_000
"""The most runs × steps × flows that are computed at once."""


def ode_residuals(
    solution: Solution[OdeScenario], column: Columns, agents: int, fixed: Collection[str]
) -> dict[str, Residuals]:
    """Return the residuals of each flow.

    Infections in channels with `fixed` venues are left out, since the totals do not determine them.
    """
    scenario = solution.scenario
    controller = Controller(scenario, solution.policy)
    system = scenario.system_under(controller)
    steps = _smooth_steps(scenario, system, controller)
    if not len(steps):
        return {}
    starts, lengths = scenario.times[steps], np.diff(scenario.times)[steps]
    kept, levels = _applied_inputs(solution, controller, column, steps)
    rows = _rows(scenario, system, fixed)
    weights = agents * np.array([weight for _, weight in rows.values()])
    # A meeting is with one of the N - 1 others.
    factors = np.where(system.is_meeting, boost(solution, fixed) * agents / (agents - 1), 1)
    parts = []
    batches = math.ceil(kept.size * len(system.flows) / BATCH)
    for runs in np.array_split(np.arange(len(kept)), min(batches, len(kept))):
        states = np.array([column(name)[runs] for name in system.compartments])
        applied = tuple(levels[name][runs] for name in system.inputs)
        integrator = _StepIntegrator(system, factors, starts, lengths, applied)
        parts.append(integrator.integrals(states[..., steps], states[..., steps + 1], weights))
    expected, plain, mirrored, coarse = np.concatenate(parts, axis=2)

    found = {}
    for row, (name, (columns, _)) in enumerate(rows.items()):
        mean = expected[row][kept]
        bend, mirror, rough = (
            np.sum(each[row][kept] - plain[row][kept]) for each in (expected, mirrored, coarse)
        )
        slack = (
            abs(bend + mirror)  # rates are not linear over a run's noise
            + abs(bend) * (1 if fixed else 1 / 3)  # a drift off the ODE is no straight line
            + abs(rough)
            + np.sqrt(expected[row][~kept].clip(0)).sum()  # the steps left out are not random
            + mean.sum() / agents
        )
        observed = agents * np.sum([column(each)[:, steps][kept] for each in columns], axis=0)
        found[name] = Residuals.of(observed, mean, mean, slack)
    return found


def _applied_inputs(
    solution: Solution[OdeScenario], controller: Controller, column: Columns, steps: Ints
) -> tuple[Bools, dict[str, Floats]]:
    """Return whether the policy was constant, and the system's inputs, by run and step."""
    times = solution.scenario.times
    middles, shape = (times[steps] + times[steps + 1]) / 2, column("prevalence")[:, steps].shape
    is_constant, levels = np.full(shape, True), []
    for name, rule in controller.rules.items():
        if isinstance(rule, Schedule):
            possible = [np.array([*map(rule.at, middles)])]
        else:
            possible = [np.full(len(steps), level) for level in rule.possible_levels]
        applied = np.broadcast_to(possible[0], shape)
        if solution.lifts or rule.has_feedback:
            # A run records the mean of each step, and not when in the step the level changed.
            applied = column(name)[:, steps]
            is_constant &= np.any(
                [np.isclose(applied, each) for each in (np.zeros(1), *possible)], axis=0
            )
        levels.append(applied.ravel())
    distinct, places = np.unique(np.transpose(levels), axis=0, return_inverse=True)
    effects = (dict(zip(controller.rules, each, strict=True)) for each in distinct.tolist())
    inputs = pd.DataFrame([inputs_of(controller.effects_of(each), controller) for each in effects])
    return is_constant, {name: inputs[name].to_numpy()[places.reshape(shape)] for name in inputs}


def _smooth_steps(scenario: OdeScenario, system: System, controller: Controller) -> Ints:
    """Return the steps inside which neither a schedule nor t makes a rate jump."""
    times, margins = scenario.times, INSIDE * np.diff(scenario.times)
    switches = [time for rule in controller.rules.values() for time in rule.change_times]
    changes = np.union1d(system.breakpoints, switches)
    first, last = np.searchsorted(changes, [times[:-1] + margins, times[1:] - margins])
    steps = np.flatnonzero(first == last)
    return steps[:: 1 + len(steps) // MAX_STEPS]


def _rows(
    scenario: OdeScenario, system: System, fixed: Collection[str]
) -> dict[str, tuple[list[str], Floats]]:
    """Return the columns that record each tested quantity, and its weight on each flow."""
    strata = strata_of(scenario)
    weights = np.moveaxis(system.by_group(system.accumulators.T), 0, -1)
    parts = dict(zip(system.accumulator_names, weights, strict=True))
    channels = [name for name, each in zip(INFECTIONS, CHANNELS, strict=True) if each not in fixed]
    labels = [
        name for name in system.labels if not (fixed and parts[name].sum(0) @ system.is_meeting)
    ]
    infections = np.sum([parts[name] for name in channels], axis=0)
    rows = {ALL_INFECTIONS: (channels, infections.sum(axis=0))}
    rows |= {name: ([name], parts[name].sum(axis=0)) for name in (*channels, *labels)}
    for number, group in enumerate(strata.names):
        columns = [part_of(name, group) for name in channels]
        rows[part_of(ALL_INFECTIONS, group)] = columns, infections[number]
    return rows


class _StepIntegrator(NamedTuple):
    """Integrates the flows over many steps at once. States are by compartment, run and step."""

    system: System
    factors: Floats
    """The factor that multiplies each flow."""
    starts: Floats
    lengths: Floats
    applied: tuple[Floats, ...]
    """The system's inputs, by run and step."""

    @np.errstate(all="ignore")
    def integrals(self, first: Floats, last: Floats, weights: Floats) -> Floats:
        """Return the weighted sums of the flows along four paths from `first`.

        The paths are the ODE bent to end on `last`, the plain ODE, the ODE bent the opposite way,
        and the plain ODE with half the substeps.
        """

        def along(path: Floats, bend: Floats | float = 0) -> Floats:
            parts = np.linspace(0, 1, len(path))
            sizes = [self._sizes(p, state + p * bend) for p, state in zip(parts, path, strict=True)]
            return np.tensordot(weights, scipy.integrate.simpson(sizes, x=parts, axis=0), 1)

        plain = along(self._path(first, SUBSTEPS[0] // 2))
        for count in SUBSTEPS:
            path = self._path(first, count)
            coarse, plain = plain, along(path)
            moved, totals = (plain - coarse).sum((1, 2)), plain.sum((1, 2))
            if np.all(moved**2 <= TOLERANCE**2 * totals):
                break
        return np.array([along(path, last - path[-1]), plain, along(path, path[-1] - last), coarse])

    def _path(self, state: Floats, count: int) -> Floats:
        """Integrate the ODE over a step, in `count` substeps of RK4."""

        def move(part: float, at: Floats) -> Floats:
            return np.tensordot(self.system.stoichiometry, self._sizes(part, at), 1) / count

        path = [state]
        for number in range(count):
            a = move(number / count, state)
            b = move((number + 0.5) / count, state + a / 2)
            c = move((number + 0.5) / count, state + b / 2)
            d = move((number + 1) / count, state + c)
            state = state + (a + 2 * b + 2 * c + d) / 6
            path.append(state)
        return np.array(path)

    def _sizes(self, part: float, state: Floats) -> Floats:
        """Each flow over a whole step, at its rate when this `part` of the step has passed."""
        system = self.system
        times = self.starts + self.lengths * np.clip(part, INSIDE, 1 - INSIDE)
        values = system.values(times, state.clip(0), self.applied)
        rates = {rate: rate(values) for rate in {flow.rate for flow in system.flows}}
        sizes = np.empty((len(system.flows), *state.shape[1:]))
        for size, flow in zip(sizes, system.flows, strict=True):
            rate = rates[flow.rate]  # with nobody to act on, it may be undefined
            size[:] = system.actors(flow, state) * np.where((rate >= 0) & (rate < np.inf), rate, 0)
        return sizes * self.lengths * self.factors[:, None, None]
