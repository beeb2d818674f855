"""What the weekly engines share: how hours are chosen, discoveries, and the weekly record.

An array's last axis is the group, and the one before it is a category, such as health. For the
particles of a filter, an array also has a first axis for the run.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.population.initial_state import Start
from abm.population.people import Population
from abm.population.streams import Streams
from abm.rules.policy_by_run import PolicyByRun
from meanfield.core.columns import CHANNELS
from meanfield.core.quantities import Bools, Floats, Ints, Numbers
from meanfield.economy.behaviour import Behaviour
from meanfield.economy.conditions import LastWeek, WeeklyPolicy, isolating
from meanfield.economy.environment import Environment
from meanfield.economy.equations import ROW, TRANSMISSION, WEEKLY_EXIT
from meanfield.economy.paths import CAPPED, COMPARTMENTS, EVENTS, FLOWS, UTILITIES, path_table
from meanfield.model.specification import economy_of
from meanfield.policy.policies import Policy
from meanfield.scenarios.base import Solution
from meanfield.scenarios.macro import MacroScenario

COUNTED = (*EVENTS, CAPPED)


@dataclass
class Discoveries:
    """The week at whose end each is found, for one run or for many. Infinity means never."""

    vaccine: Numbers | Ints = np.inf
    treatment: Numbers | Ints = np.inf

    @classmethod
    def draw(
        cls, environment: Environment, rng: np.random.Generator, runs: int | None = None
    ) -> Discoveries:
        def week_found(chances: Floats) -> Numbers | Ints:
            if not chances.any():
                return np.inf
            if (chances == chances[0]).all():
                return rng.geometric(chances[0], runs) - 1
            week = np.searchsorted(1 - np.cumprod(1 - chances), rng.random(runs), side="right")
            return np.where(week < len(chances), week, np.inf)[()]

        weeks = environment.free_terms
        return cls(week_found(weeks.vaccine_rate[:, 0]), week_found(weeks.treatment_rate[:, 0]))


class WeeklyRules:
    """The decisions that follow from the equilibrium and from the shares of people in each state.

    They are for one run, or for a number of `runs` at once.
    """

    def __init__(
        self,
        scenario: MacroScenario,
        environment: Environment,
        policy: Policy,
        behaviour: Behaviour,
        agents: int,
        rng: np.random.Generator,
        runs: int | None = None,
    ) -> None:
        self.scenario, self.agents, self.behaviour = scenario, agents, behaviour
        self.environment, self.economy = environment, environment.economy
        self._is_random = is_random = economy_of(scenario).has_random_discoveries
        self.discoveries = Discoveries.draw(environment, rng, runs) if is_random else Discoveries()
        self.policy = WeeklyPolicy(scenario, environment, policy)
        self.controller, self.strata = self.policy.controller, self.policy.controller.strata
        can_lapse = is_random or scenario.lift == "when_clear"
        self._by_run = PolicyByRun(self.controller, runs, can_lapse) if runs else None
        self.channel_weights = np.ones((len(CHANNELS), 1))
        self.isolated: Numbers = 0.0
        """The share of cases who are found this week."""
        self._all_clear: bool | Bools = np.zeros(runs, dtype=bool) if runs else False

    def conditions(
        self, week: int, people: Floats, infected: int | Ints, last_week: LastWeek
    ) -> Floats:
        """Review the policy, given the number of agents `infected`, and return the conditions.

        They leave out isolation, which the engine applies. Policies, plans and fear end once nobody
        can die, except on the papers' path, which has no random discoveries or lifting.
        """
        if self.scenario.lift == "when_clear":
            self._all_clear = infected == 0
        if self._is_random:
            cannot_spread = (infected == 0) | ~people[..., 0, :].any(axis=-1)
            self._all_clear = np.logical_or(cannot_spread, week > self.discoveries.treatment)
        self.policy.report(week, people, last_week)
        if not self._by_run:
            self.controller.review(week, int(infected) / self.agents, bool(self._all_clear))
            self.isolated = self.controller.effects.isolated
            return self.policy.present_conditions(week)
        conditions = np.empty((len(people), *self.environment.free.shape[1:]))
        clocks, self.isolated = np.full(len(people), float(week)), np.empty(len(people))
        prevalence, suspended = np.asarray(infected) / self.agents, np.asarray(self._all_clear)
        for runs, _ in self._by_run.batches(clocks, week + 1, prevalence, suspended):
            conditions[runs] = self.policy.present_conditions(week)
            self.isolated[runs] = self.controller.effects.isolated
        return conditions

    def hours(self, week: int, people: Floats, conditions: Floats) -> Floats:
        """Return the hours under the last `conditions`, which a government may have edited."""
        seen = isolating(conditions, self.isolated)
        return self.behaviour.hours(week, people, seen, self._all_clear)

    def contact_chances(self, conditions: Floats) -> Floats:
        """Return π by channel and group, for those who attend the channel's venues."""
        return conditions[..., TRANSMISSION, :] * self.channel_weights

    def fates(self, week: int, death: Floats) -> Floats:
        """Return a case's chances of recovering and of dying this week, by group."""
        recovery = WEEKLY_EXIT - self.environment.free[week, ROW.base_death]
        fates = np.empty((*death.shape[:-1], 2, death.shape[-1]))
        fates[..., 0, :], fates[..., 1, :] = recovery, np.minimum(death, 1 - recovery)
        if self._is_random:
            is_treated = np.expand_dims(week >= self.discoveries.treatment, (-1, -2))
            return np.where(is_treated, [[1.0], [0.0]], fates)
        return fates

    def protection(self, week: int, conditions: Floats) -> Floats | None:
        """Return each group's chance that a vaccine moves a susceptible person to R.

        It returns None if that chance is 0 for everyone.
        """
        if not (self.controller.queue or self._is_random):
            return None
        is_found = np.expand_dims(week == self.discoveries.vaccine, -1)
        chances = np.where(is_found, 1.0, conditions[..., ROW.protection, :])
        return chances if chances.any() else None

    def keep_runs(self, runs: Ints) -> None:
        assert self._by_run
        self._by_run.keep_runs(runs)
        self.policy.keep_runs(runs)
        found = self.discoveries.vaccine, self.discoveries.treatment
        self.discoveries = Discoveries(
            *(x[runs] if isinstance(x, np.ndarray) else x for x in found)
        )


class DiscreteRules(WeeklyRules):
    """The rules of one run that follows a solution, with the run's start and its path."""

    def __init__(
        self,
        solution: Solution[MacroScenario],
        population: Population,
        agents: int,
        streams: Streams,
    ) -> None:
        scenario = solution.scenario
        behaviour = scenario.behaviour_along(solution.path)
        super().__init__(
            scenario, scenario.environment, solution.policy, behaviour, agents, streams.discovery
        )
        first_discovery = float(np.minimum(self.discoveries.vaccine, self.discoveries.treatment))
        self.start = Start.draw(solution, population.grouping, streams, latest=first_discovery)
        if handover := self.start.handover:
            self.policy.resume(handover.curve.path, handover.row)
        self.channel_weights = np.array(population.channel_weights(solution))[:, None]

    def path(self, counts: ArrayLike, flows: Mapping[str, ArrayLike]) -> pd.DataFrame:
        """Turn counts of S, I, R and D and weekly totals, by group from the start, into a path."""
        groups, row = len(self.strata), self.start.row
        by_health = np.reshape(counts, (-1, len(COMPARTMENTS), groups)).swapaxes(0, 1)
        parts = dict(zip(COMPARTMENTS, by_health / self.agents, strict=True))
        for name in FLOWS:
            divisor = 1 if name in ("containment", *UTILITIES) else self.agents
            parts[name] = np.reshape(flows[name], (-1, groups)) / divisor
        whole = {name: np.vstack([np.zeros((row, groups)), own]) for name, own in parts.items()}
        levers = self.policy.columns(row + by_health.shape[1] - 1)
        return self.start.joined(path_table(self.environment, self.strata, whole, levers))
