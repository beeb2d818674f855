"""The deterministic model's expectations and likelihood, for many draws at once."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from meanfield.core.errors import InputError, SolverError
from meanfield.core.quantities import Floats
from meanfield.fitting.compiled_steps import QuickCurve
from meanfield.fitting.draws import Draw
from meanfield.fitting.macro_quick import QuickEquilibrium
from meanfield.fitting.measurement import Values
from meanfield.fitting.observables import column_of
from meanfield.fitting.problem import Problem
from meanfield.policy.policies import is_triggered
from meanfield.scenarios.compartmental import OdeScenario
from meanfield.scenarios.macro import MacroScenario


class Curves:
    """A quick solver gives each draw's columns, or None to leave it to the careful one."""

    def __init__(self, problem: Problem, careful: bool = False) -> None:
        self.problem = problem
        scenario: Any = problem.scenario
        build: Any = QuickEquilibrium if isinstance(scenario, MacroScenario) else QuickCurve.of
        asked = scenario, problem.policy, problem.centre, problem.columns, problem.rows
        self.quick = None if careful or is_triggered(problem.policy) else build(*asked)

    def expected(self, values: Values, draws: int) -> list[Floats]:
        """For each series, by draw and observation. A draw that is not valid has NaN."""
        problem = self.problem
        columns = self._columns([problem.draw(values, number) for number in range(draws)])
        named = dict(zip(problem.columns, columns.swapaxes(0, 1), strict=True))
        return [s.expected(named[s.of], problem.population(values), values) for s in problem.series]

    def log_likelihood(self, scores: Floats) -> Floats:
        values = self.problem.unknowns.values(scores)
        return self._log_chance(self.expected(values, len(scores)), values)

    def with_gaps(self, scores: Floats) -> tuple[Floats, Floats]:
        """The log-likelihoods, and how far each draw's fitted values are from the first draw's, in
        sds of their noise."""
        values, gaps = self.problem.unknowns.values(scores), []
        expected = self.expected(values, len(scores))
        for series, means in zip(self.problem.series, expected, strict=True):
            sds = np.sqrt(series.variance(means, values)[0] + 1e-300)
            gaps.append(((means - means[0]) / sds)[:, : series.used])
        return self._log_chance(expected, values), np.nan_to_num(np.hstack(gaps))

    def _log_chance(self, expected: list[Floats], values: Values) -> Floats:
        total = np.zeros(len(expected[0]))
        for series, means in zip(self.problem.series, expected, strict=True):
            used = slice(series.used)
            total += series.log_chances(means[:, used], values, used).sum(axis=1)
        return np.where(np.isnan(total), -np.inf, total)

    def obstacle(self, scores: Floats) -> str:
        """Why the likelihood is zero at these scores."""
        problem, values = self.problem, self.problem.unknowns.values(scores[None])
        for series, mean in zip(problem.series, self.expected(values, 1), strict=True):
            logs = series.log_chances(mean, values)[0, : series.used]
            if np.isneginf(logs).any():
                return f"The curve expects 0 where {problem.named(series, int(logs.argmin()))}."
        try:
            scenario, policy = problem.at(problem.draw(values, 0))
            scenario.solve(policy)
        except (InputError, SolverError) as error:
            return f"The model cannot be solved: {error}"
        return "The model gives no number."

    def _columns(self, draws: Sequence[Draw]) -> Floats:
        distinct = {tuple(draw.values()): draw for draw in draws}
        with np.errstate(all="ignore"):
            quick = self.quick([*distinct.values()]) if self.quick else [None] * len(distinct)
        pairs = zip(distinct.items(), quick, strict=True)
        found = {
            key: self._carefully(draw) if each is None else each for (key, draw), each in pairs
        }
        return np.array([found[tuple(draw.values())] for draw in draws])

    def _carefully(self, draw: Draw) -> Floats:
        problem = self.problem
        try:
            scenario, policy = problem.at(draw)
            if isinstance(scenario, OdeScenario):  # without the checks and notes of a solution
                path = scenario.path_of(scenario.integrate(policy))
            else:
                path = scenario.solve(policy).path
        except (InputError, SolverError):
            return np.full((len(problem.columns), problem.rows + 1), np.nan)
        columns = [column_of(scenario, path, name) for name in problem.columns]
        return np.array(columns)[:, : problem.rows + 1]


curves_of = lru_cache(maxsize=4)(Curves)
