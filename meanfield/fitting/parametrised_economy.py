"""SIR-Macro's equilibrium at each draw of a fit, by the same solver as `solve`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from meanfield.core.errors import InputError, SolverError
from meanfield.core.quantities import Floats
from meanfield.core.timetables import Timetable
from meanfield.economy import paths
from meanfield.economy.conditions import SET_BY_POLICY, WeeklyPolicy, by_the_week
from meanfield.economy.environment import (
    STARTING,
    WEEKLY,
    Environment,
    environment_from,
    group_values,
)
from meanfield.economy.equations import ROW, ByHealth, Conditions
from meanfield.economy.week import allocation_of
from meanfield.fitting.draws import (
    STRENGTH,
    Draw,
    changed_parameters,
    parameter_target,
    policy_at,
    scenario_at,
    values_at,
)
from meanfield.model.strata import strata_of
from meanfield.policy.policies import Policy, has_feedback
from meanfield.scenarios.macro import MacroScenario
from meanfield.solvers.economy.equilibrium import EquilibriumProblem, solve_policy, solve_similar
from meanfield.solvers.economy.sweeps import Equilibrium

TOLERANCE, MAX_SWEEPS = 3e-6, 60
"""A likelihood needs far fewer digits than `solve` gives."""


class ParametrisedEconomy:
    """SIR-Macro with the parameters in `names` left open, to be set by each draw.

    If `takes_inputs`, a draw only changes the solver's inputs, and no scenario is built for it.
    """

    def __init__(self, scenario: MacroScenario, policy: Policy, names: Iterable[str]) -> None:
        self._scenario, self._policy = scenario, by_the_week(policy)
        self._values, self._described = group_values(scenario), scenario.described()
        self._targets = {
            key: parameter_target(key, scenario) for key in changed_parameters(names, scenario)
        }
        # A calibrated parameter depends on the others, so it needs a new scenario at each draw.
        is_calibrated = scenario.with_calibration_fixed()[1]
        inputs = {*WEEKLY, *STARTING, "discount_annual", "initial_share"}
        self.takes_inputs = not (is_calibrated or has_feedback(policy)) and all(
            name in inputs for name, _ in self._targets.values()
        )
        # The policy's effects, as they act on conditions that are all 1.
        ones = replace(scenario.environment, free=np.ones_like(scenario.environment.free))
        ones.free[:, SET_BY_POLICY], ones.free[:, ROW.productivity] = 0, 1
        self._effects = WeeklyPolicy(scenario, ones, self._policy).scheduled()

    def equilibria(self, draws: Sequence[Draw]) -> list[Equilibrium | None]:
        """Solve each draw. The result is None if it is not valid, or no equilibrium is found."""
        if has_feedback(self._policy):
            return [*map(self._under_feedback, draws)]
        problems = [*map(self._problem, draws)]
        solved = iter(solve_similar([each for each in problems if each], TOLERANCE, MAX_SWEEPS))
        return [next(solved) if each else None for each in problems]

    def columns(self, draws: Sequence[Draw], names: Sequence[str], rows: int) -> list[Floats]:
        """Return the named columns of each draw's path, up to row `rows`.

        They are NaN for a draw that has no equilibrium.
        """
        equilibria = self.equilibria(draws)
        found = np.full((len(draws), len(names), rows + 1), np.nan)
        if not (solved := [each for each in equilibria if each]):
            return [*found]

        def stacked(part: Callable[[Equilibrium], ArrayLike], length: int = rows) -> Floats:
            """Stack one part of all equilibria into an array by variable, draw, week and group."""
            return np.array([part(each) for each in solved])[:, :, :length].swapaxes(0, 1)

        people = stacked(lambda each: each.people, rows + 1)
        choices = stacked(
            lambda each: (*each.weeks.hours, *each.weeks.consumption, each.weeks.transfer)
        )
        now = Conditions(*stacked(lambda each: each.conditions.swapaxes(0, 1)))
        risks = stacked(lambda each: each.risks)
        parts = paths.weekly_flows(ByHealth(*people[:, :, :-1]), allocation_of(choices), risks, now)
        dead = np.array([[each.environment.dead] for each in solved])
        dead = np.concatenate([dead, parts["deaths"]], axis=1).cumsum(axis=1)
        parts |= dict(zip(paths.COMPARTMENTS, [*people, dead], strict=True))
        incomes = np.array([[each.environment.economy.incomes] for each in solved])
        columns = paths.observed_columns(names, strata_of(self._scenario), parts, incomes)
        found[[each is not None for each in equilibria]] = columns.swapaxes(0, 1)
        return [*found]

    def _under_feedback(self, draw: Draw) -> Equilibrium | None:
        try:
            scenario = scenario_at(draw, self._scenario)
            policy = policy_at(draw, self._policy)
            return solve_policy(scenario, scenario.environment, policy).equilibrium
        except (InputError, SolverError):
            return None

    def _problem(self, draw: Draw) -> EquilibriumProblem | None:
        if self.takes_inputs:
            if not (environment := self._with_inputs(draw)):
                return None
            conditions = environment.free * self._effects
            conditions[:, SET_BY_POLICY] = self._effects[:, SET_BY_POLICY]
        else:
            try:
                scenario = scenario_at(draw, self._scenario)
                environment = scenario.environment
            except (InputError, SolverError):
                return None
            conditions = WeeklyPolicy(scenario, environment, self._policy).scheduled()
        conditions[:, ROW.containment] *= draw.get(STRENGTH, 1)
        return EquilibriumProblem(environment, conditions, is_repeated=True)

    def _with_inputs(self, draw: Draw) -> Environment | None:
        scenario, values = self._scenario, dict(self._values)
        drawn = values_at(draw, scenario, with_dates_resolved=True)
        first_cases = drawn.pop("initial_share", scenario.initial_share)
        for key, value in drawn.items():
            name, groups = self._targets[key]
            highest = max(value.values) if isinstance(value, Timetable) else value
            if name in self._described and highest > self._described[name].high:
                return None
            values[name] = [value if n in groups else old for n, old in enumerate(values[name])]
        environment = environment_from(scenario, values, first_cases, scenario.weeks)
        return environment if environment.start[0].min() > 0 else None
