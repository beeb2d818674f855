"""An economy's equilibrium at each draw of a fit, by the same solver as `solve`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from meanfield.core.errors import InputError, SolverError
from meanfield.core.quantities import Floats
from meanfield.core.timetables import Timetable
from meanfield.economy import paths
from meanfield.economy.conditions import TAX, by_row
from meanfield.economy.environment import Environment
from meanfield.economy.step_policy import StepPolicy, held_by_step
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
from meanfield.policy.surprises import surprise_times
from meanfield.scenarios.households import HouseholdScenario
from meanfield.solvers.economy.equilibrium import EquilibriumProblem, solve_policy, solve_similar
from meanfield.solvers.economy.result import Equilibrium

TOLERANCE, MAX_SWEEPS = 3e-6, 60
"""A likelihood needs far fewer digits than `solve` gives."""
CHECKED_BY_SCENARIO = {"weekly_income", "value_of_life"}
"""Only a scenario can tell whether a value of these parameters is valid."""


class ParametrisedEconomy:
    """An economy with the parameters in `names` left open, to be set by each draw.

    If `takes_inputs`, a draw only changes the solver's inputs, and no scenario is built for it.
    """

    def __init__(self, scenario: HouseholdScenario, policy: Policy, names: Iterable[str]) -> None:
        self._scenario, self._policy = scenario, held_by_step(policy, scenario.step_length)
        self._values, self._described = scenario.environment_values(), scenario.described()
        self._targets = {
            key: parameter_target(key, scenario) for key in changed_parameters(names, scenario)
        }
        # A calibrated parameter depends on the others, so it needs a new scenario at each draw.
        is_calibrated = scenario.with_calibration_fixed()[1]
        inputs = {*self._values, "initial_share"} - CHECKED_BY_SCENARIO
        self._is_known = not (has_feedback(policy) or surprise_times(policy))
        self.takes_inputs = (
            self._is_known
            and not is_calibrated
            and all(name in inputs for name, _ in self._targets.values())
        )
        # A policy multiplies the conditions and adds to them. Conditions of 0 and of 1 show how.
        environment = scenario.environment
        self._steps = environment.steps
        self._terms, at_one = (
            StepPolicy(scenario, replace(environment, free=free), self._policy).scheduled()
            for free in (np.zeros_like(environment.free), np.ones_like(environment.free))
        )
        self._factors = at_one - self._terms

    def equilibria(self, draws: Sequence[Draw]) -> list[Equilibrium | None]:
        """Solve each draw. The result is None if it is not valid, or no equilibrium is found."""
        if not self._is_known:
            return [*map(self._one_by_one, draws)]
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
        environment = solved[0].environment
        people = by_row(np.array([each.people[: rows + 1] for each in solved]))
        outcome = environment.step.unpacked(np.array([each.outcomes[:rows] for each in solved]))
        now = environment.unpacked(np.array([each.conditions[:rows] for each in solved]))
        flows = paths.expected_flows(environment.chain, people[:, :, :-1], outcome, now)
        incomes = np.array([[each.environment.households.incomes] for each in solved])
        strata = strata_of(self._scenario)
        columns = paths.observed_columns(names, environment.chain, strata, people, flows, incomes)
        found[[each is not None for each in equilibria]] = columns.swapaxes(0, 1)
        return [*found]

    def _one_by_one(self, draw: Draw) -> Equilibrium | None:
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
            conditions = environment.free * self._factors + self._terms
        else:
            try:
                scenario = scenario_at(draw, self._scenario)
                environment = scenario.environment
            except (InputError, SolverError):
                return None
            conditions = StepPolicy(scenario, environment, self._policy).scheduled()
        conditions[:, TAX] *= draw.get(STRENGTH, 1)
        return EquilibriumProblem(environment, conditions, is_repeated=True)

    def _with_inputs(self, draw: Draw) -> Environment | None:
        scenario, values = self._scenario, dict(self._values)
        drawn = values_at(draw, scenario, with_dates_resolved=True)
        values["initial_share"] = strata_of(scenario).initial_shares.tolist()
        for key, value in drawn.items():
            name, groups = self._targets[key]
            highest = max(value.values) if isinstance(value, Timetable) else value
            if name in self._described and highest > self._described[name].high:
                return None
            values[name] = [value if n in groups else old for n, old in enumerate(values[name])]
        first_cases = np.array(values.pop("initial_share"))
        environment = scenario.environment_at(values, first_cases, self._steps)
        return environment if environment.start[0].min() > 0 else None
