"""The particles of a filter at one draw of a fit's unknowns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from abm.counts.discrete import WeeklyParticles
from abm.counts.runs import CountedRuns, CountsLaw, Record
from abm.rules.discrete import WeeklyRules
from abm.simulator import Particles
from meanfield.core.columns import CONTAINMENT, IMPORTED, INFECTIONS
from meanfield.core.errors import InputError, SolverError
from meanfield.core.quantities import Bools, Floats, Ints
from meanfield.economy.behaviour import Behaviour
from meanfield.economy.conditions import by_the_week
from meanfield.economy.paths import COMPARTMENTS
from meanfield.fitting.draws import Draw, policy_at, scenario_at
from meanfield.fitting.open_economy import OpenEconomy
from meanfield.fitting.open_model import OpenModel, linear_name, observed_weights
from meanfield.fitting.problem import Problem
from meanfield.model.strata import Strata, strata_of
from meanfield.policy.controller import Controller
from meanfield.policy.policies import Policy, as_combined
from meanfield.scenarios.compartmental import OdeScenario
from meanfield.scenarios.macro import MacroScenario

Starter = Callable[[Draw, int, np.random.Generator], Particles]
"""Starts so many particles at a draw.

It raises `InputError` or `SolverError` if that is not valid.
"""


def starter_of(problem: Problem, step: float) -> Starter:
    if isinstance(scenario := problem.scenario, MacroScenario):
        return partial(
            _weekly, problem, scenario, OpenEconomy(scenario, problem.policy, problem.centre)
        )
    assert isinstance(scenario, OdeScenario)
    return _CompartmentStarter(problem, scenario, step)


def _weekly(
    problem: Problem,
    scenario: MacroScenario,
    economy: OpenEconomy,
    draw: Draw,
    count: int,
    rng: np.random.Generator,
) -> WeeklyParticles:
    """People price risk as in the draw's equilibrium, and see their own run's cases."""
    if not (equilibrium := economy.equilibria([draw])[0]):
        raise SolverError("There is no equilibrium.")
    if not economy.takes_inputs:
        scenario = scenario_at(draw, scenario)
    environment, strata, agents = equilibrium.environment, strata_of(scenario), scenario.population
    shares = np.vstack([environment.start, environment.dead])
    whose = np.tile(np.eye(len(strata), dtype=bool), (len(shares), 1))
    cases = np.repeat(np.equal(COMPARTMENTS, "I"), len(strata))
    heads = whole_heads(shares.ravel(), cases, whose, strata, agents, count, rng)
    behaviour = Behaviour(environment.week, equilibrium.choices, scenario.behaviour == "planned")
    policy = by_the_week(policy_at(draw, problem.policy))
    rules = WeeklyRules(scenario, environment, policy, behaviour, agents, rng, count)
    return WeeklyParticles(rules, heads.reshape(count, *shares.shape), rng)


class _CompartmentStarter:
    """Where a draw only gives new inputs, all draws share one law."""

    def __init__(self, problem: Problem, scenario: OdeScenario, step: float) -> None:
        self._problem, self._scenario, self._step = problem, scenario, step
        self._model = OpenModel(scenario, problem.policy, problem.centre)
        self._weights = observed_weights(self._model.system.for_agents, problem.columns)
        # Series and derived columns, such as beds, follow parameters that no rate uses.
        watches = any(rule.watched for _, rule in as_combined(problem.policy).rules)
        is_shared = self._model.takes_every_draw and not (watches or "population" in problem.centre)
        self._shared_law = None
        if is_shared and self._weights is not None:
            with suppress(
                InputError
            ):  # a rate may have a ceiling only once its parameters are known
                self._shared_law = self._law(self._model)

    def __call__(self, draw: Draw, count: int, rng: np.random.Generator) -> Particles:
        policy, model, law = policy_at(draw, self._problem.policy), self._model, self._shared_law
        if not law:
            model, draw = OpenModel(scenario_at(draw, self._scenario), policy, {}), {}
            law = self._law(model)
        scenario, system, (start, parameters) = model.scenario, law.system, model.at(draw)
        whose = np.equal.outer(system.group_of, range(len(system.shares))) & system.people[:, None]
        cases, strata = system.infected & system.people, strata_of(scenario)
        runs = CountedRuns(
            law,
            Controller(scenario, policy),
            scenario.times,
            whole_heads(start, cases, whose, strata, law.agents, count, rng),
            rng,
            step=self._step,
            parameters=parameters,
            channel_rng=rng if self._weights is None else None,
        )
        if self._weights is None:
            return DerivedParticles(runs, law, scenario, policy)
        return SummedParticles(runs, *(each.T / law.agents for each in self._weights))

    def _law(self, model: OpenModel) -> CountsLaw:
        scenario, policy = model.scenario, self._problem.policy
        lifts = scenario.lift == "when_clear" and policy.highest > 0
        shares, agents = np.array(scenario.channel_shares), scenario.population
        return CountsLaw(
            model.system.for_agents, Controller(scenario, policy), agents, shares, lifts
        )


class SummedParticles:
    """Runs whose observed columns are sums of compartments or of flows, with these weights."""

    def __init__(self, runs: CountedRuns, on_counts: Floats, on_events: Floats) -> None:
        self._runs, self._on_counts, self._on_events = runs, on_counts, on_events

    def advance_to(self, row: int) -> None:
        self._latest = self._runs.advance_to(row)

    def latest_columns(self, names: Sequence[str]) -> Floats:
        columns = self._latest.counts @ self._on_counts
        if self._on_events.any():
            columns[:, :-1] += self._latest.events @ self._on_events
        return columns.transpose(2, 0, 1)

    def keep_runs(self, runs: Ints) -> None:
        self._runs.keep_runs(runs)


class DerivedParticles:
    """Runs with a column that follows from their whole past, such as beds in use or output."""

    def __init__(
        self, runs: CountedRuns, law: CountsLaw, scenario: OdeScenario, policy: Policy
    ) -> None:
        self._runs, self._system, self._scenario = runs, law.system, scenario
        self._plan = scenario.solve(policy) if scenario.agents_follow_plan else None
        self._past: Record | None = None
        self._first_row = 0

    def advance_to(self, row: int) -> None:
        self._first_row, latest = self._runs.row, self._runs.advance_to(row)
        self._past = self._past.followed_by(latest) if self._past else latest

    def latest_columns(self, names: Sequence[str]) -> Floats:
        scenario, derived = self._scenario, {}
        if any(self._is_derived(name) for name in names):
            times = scenario.times[: self._runs.row + 1]
            derived = scenario.derived_columns(self._column, times, self._plan, scenario.population)
        columns = [
            derived[name] if self._is_derived(name) else self._column(name) for name in names
        ]
        return np.nan_to_num(np.transpose(columns, (0, 2, 1))[..., self._first_row :])

    def keep_runs(self, runs: Ints) -> None:
        self._runs.keep_runs(runs)
        self._past = self._past and self._past.of_runs(runs)

    def _is_derived(self, name: str) -> bool:
        return name.partition("[")[0] not in (*INFECTIONS, IMPORTED) and not linear_name(
            name, self._system
        )

    def _column(self, column: str) -> Floats:
        """A column by row and run. The last row of a flow is 0."""
        assert self._past
        (counts, events, cases, containment), system = self._past, self._system
        values, name = np.zeros(counts.shape[:2]), column.partition("[")[0]
        if name == CONTAINMENT:
            own = strata_of(self._scenario).pick({name: containment}, column)
            mean = own if "[" in column else containment @ system.shares
            values[:, :-1] = self._scenario.population * mean
        elif name in (*INFECTIONS, IMPORTED):
            accumulators = system.by_group(events @ system.accumulators.T)[
                ..., system.accumulator_names.index(name), :
            ]
            if name in INFECTIONS:
                accumulators = accumulators + cases[:, :, INFECTIONS.index(name)]
            values[:, :-1] = strata_of(self._scenario).pick({name: accumulators}, column)
        elif weights := observed_weights(system, [column]):
            values += counts @ weights[0][0]
            values[:, :-1] += events @ weights[1][0]
        return values.T / self._scenario.population


def whole_heads(
    shares: Floats,
    cases: Bools,
    whose: Bools,
    strata: Strata,
    agents: int,
    count: int,
    rng: np.random.Generator,
) -> Ints:
    """By particle and compartment. The first cases are the nearest whole number, spread at random,
    and each group's first compartment takes the rest of it."""
    exact = shares * agents
    heads = np.tile(exact.round().astype(np.int64), (count, 1))
    whole = (exact[cases] * exact[cases].sum().round() / exact[cases].sum()).cumsum().round(6)
    heads[:, cases] = np.diff(np.floor(whole + rng.random((count, 1))), prepend=0)
    sizes = strata.agents_by_group(agents)
    heads[:, : len(sizes)] += (sizes - heads @ whose.astype(int)).astype(np.int64)
    if heads.min() < 0:
        raise InputError("The first cases and `initial` leave no room for the rest.")
    return heads
