"""Many runs on totals under one draw of the unknowns, moved from one observation to the next."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from abm.arrays.continuous.state import Ints
from abm.arrays.discrete.weeks import EFFECTS
from abm.counts import kernels
from abm.counts.chain import Chain, Walks, flow_factors, meeting_weights, states_of
from abm.counts.discrete import week_events
from abm.pauses import BAD_RATE
from abm.rules.discrete import COUNTED
from abm.rules.rate_bounds import ceilings_of
from meanfield.compartments.system import system_of
from meanfield.core.columns import CASES, INFECTIONS, POLICY_PREFIX, part_of
from meanfield.core.errors import InputError, SolverError
from meanfield.core.quantities import Floats
from meanfield.economy.equations import PROTECTION
from meanfield.economy.paths import COMPARTMENTS
from meanfield.fitting import macro_quick
from meanfield.fitting.draws import Draw
from meanfield.fitting.problem import Problem
from meanfield.fitting.template import Inflexible, Template, linear_columns
from meanfield.model.strata import strata_of
from meanfield.policy.names import CLOSURES

ANYWHERE = -np.inf, np.inf


class Particles(ABC):
    """A draw that is not valid raises `InputError` or `SolverError`."""

    states: Ints

    @abstractmethod
    def start(self, draw: Draw, count: int, rng: np.random.Generator) -> None: ...

    @abstractmethod
    def advance(self, first: int, last: int, rng: np.random.Generator) -> Floats:
        """The problem's columns in these rows of a path, by column, particle and row. A flow's last
        row is not known yet."""


class DeclaredParticles(Particles):
    def __init__(self, problem: Problem, step: float) -> None:
        self._problem, self._step, self._is_reused = problem, step, True
        scenario: Any = problem.scenario
        try:
            self._build(Template(scenario, problem.policy, problem.centre))
        except (Inflexible, InputError):
            self._is_reused = False
        if not self._is_reused or "population" in problem.centre:
            self._is_reused = False
            self._build(Template(*problem.at(problem.centre), {}))  # type: ignore[arg-type]

    def start(self, draw: Draw, count: int, rng: np.random.Generator) -> None:
        if not self._is_reused:
            self._build(Template(*self._problem.at(draw), {}))  # type: ignore[arg-type]
            draw = {}
        system, self._inputs = self._system, self._stretches.inputs(draw)
        shares = self._template.start(draw)
        whose = np.equal.outer(system.group_of, range(len(system.shares))) & system.people[:, None]
        cases = system.infected & system.people
        heads = whole_heads(shares, cases, whose, self._template.scenario, count, rng)
        self.states = states_of(system, heads)

    def advance(self, first: int, last: int, rng: np.random.Generator) -> Floats:
        times, edges = self._times[first : last + 1], self._stretches.edges
        walks = Walks.starting(self.states, times[0], last - first, self._system)
        for stretch in range(*edges.searchsorted(times[[0, -1]])):
            setting = times, edges[stretch + 1], self._inputs[stretch], self._factors[stretch]
            reason, flow = kernels.advance(self._chain, walks, *setting, ANYWHERE, rng, self._step)
            if reason == BAD_RATE:
                raise InputError(f"The rate of {self._system.flows[flow].label} is not valid.")
        columns = walks.counts @ self._levels
        if self._flows.any():
            columns[:, :-1] += walks.flows @ self._flows
        return columns.transpose(2, 0, 1)

    def _build(self, template: Template) -> None:
        scenario, agents = template.scenario, template.scenario.population
        self._template, self._times = template, scenario.times
        self._system = system = system_of(template.system.design._replace(weighted=False))
        try:
            weights = linear_columns(system, self._problem.columns)
        except Inflexible:
            raise InputError(
                "The particle filter sees compartments, transitions, cases and deaths. Observe "
                "those, or fit the curve."
            ) from None
        self._levels, self._flows = (each.T / agents for each in weights)
        clock = ceilings_of(system)
        self._stretches = template.stretches(self._problem.rows, clock.edges, clock.inputs)
        names = [*system.inputs, *clock.inputs(0.0)]
        self._chain = Chain.of(system, names, agents)
        meetings = meeting_weights(system, strata_of(scenario).weights, agents)
        self._factors = []
        for inputs in self._stretches.fixed.tolist():
            levels = dict(zip(names, inputs, strict=True))
            rates = [1 - levels.get(POLICY_PREFIX + name, 0) for name in CLOSURES]
            by_channel = meetings * scenario.channel_shares * rates
            self._factors.append(flow_factors(system, by_channel, agents))


class WeeklyParticles(Particles):
    """People price risk as in the draw's equilibrium, and see their own run's cases."""

    def __init__(self, problem: Problem) -> None:
        scenario: Any = problem.scenario
        asked = scenario, problem.policy, problem.centre, problem.columns, problem.rows
        self._solver, self._problem = macro_quick.QuickEquilibrium(*asked), problem
        names = [*COMPARTMENTS, *COUNTED]
        parts = {name: np.equal(names, name) for name in names}
        parts |= {"prevalence": parts["I"], CASES: np.isin(names, INFECTIONS)}
        groups = strata_of(scenario).names
        self._counted = {
            part_of(name, group): np.outer(weights, [group in ("", g) for g in groups or [""]])
            for name, weights in parts.items()
            for group in ("", *groups)
        }

    def start(self, draw: Draw, count: int, rng: np.random.Generator) -> None:
        given = self._solver.given(draw)
        if given is None or (weeks := self._solver.solved([given])[0]) is None:
            raise SolverError("There is no equilibrium.")
        self._given, self._weeks, groups = given, weeks, given.start.shape[1]
        scenario = self._problem.scenario
        if "population" in draw:
            scenario = scenario.replace(population=round(draw["population"]))
        whose, cases = (
            np.tile(np.eye(groups), (4, 1)),
            np.repeat(np.equal(COMPARTMENTS, "I"), groups),
        )
        heads = whole_heads(given.start.ravel(), cases, whose, scenario, count, rng)
        self.states, self._agents = heads.reshape(count, 4, groups), scenario.population

    def advance(self, first: int, last: int, rng: np.random.Generator) -> Floats:
        given, names = self._given, self._problem.columns
        columns = np.zeros((len(names), len(self.states), last + 1 - first))
        for row, week in enumerate(range(first, last + 1)):
            heads = self.states.swapaxes(0, 1)
            events = np.zeros((len(COUNTED), *heads.shape[1:]), dtype=np.int64)
            if week < last:
                shares = self.states / self._agents
                rows = self._solver.responses(given, self._weeks, week, shares).swapaxes(0, 1)
                recovery = np.broadcast_to(self._solver.recovery(given), heads.shape[1:])
                fates = np.array([recovery, np.minimum(rows[macro_quick.DEATH], 1 - recovery)])
                doses = given.conditions[week, PROTECTION]
                events = week_events(heads, rows[macro_quick.RISKS], fates, doses, rng)
                columns[:, :, row] = rows[macro_quick.COLUMNS, :, 0]
                self.states = self.states + np.tensordot(EFFECTS, events, 1).swapaxes(0, 1)
            counts = np.concatenate([heads, events]) / self._agents
            for place, name in enumerate(names):
                if name in self._counted:
                    columns[place, :, row] = np.einsum("kpg,kg->p", counts, self._counted[name])
        return columns


def whole_heads(
    shares: Floats, cases: Any, whose: Any, scenario: Any, count: int, rng: np.random.Generator
) -> Ints:
    """By particle and compartment. The first cases are the nearest whole number, spread at random,
    and each group's first compartment takes the rest of it."""
    exact = shares * scenario.population
    heads = np.tile(exact.round().astype(np.int64), (count, 1))
    whole = (exact[cases] * exact[cases].sum().round() / exact[cases].sum()).cumsum().round(6)
    heads[:, cases] = np.diff(np.floor(whole + rng.random((count, 1))), prepend=0)
    sizes = strata_of(scenario).heads(scenario.population)
    heads[:, : len(sizes)] += (sizes - heads @ whose.astype(int)).astype(np.int64)
    if heads.min() < 0:
        raise InputError("The first cases and `initial` leave no room for the rest.")
    return heads
