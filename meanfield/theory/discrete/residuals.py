"""The expected flows of an economy in each step, given a run's own state."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from functools import partial

import numpy as np

from meanfield.core.columns import CHANNELS, DEATHS, INFECTIONS
from meanfield.core.quantities import Columns, Floats
from meanfield.economy.behaviour import Perception
from meanfield.economy.chain import Chain
from meanfield.economy.conditions import by_row
from meanfield.economy.equations import moved
from meanfield.economy.paths import ACTIVITY, MONEY, accounts, states_along
from meanfield.economy.step_policy import StepPolicy
from meanfield.model.strata import strata_of
from meanfield.scenarios.base import Solution
from meanfield.scenarios.households import HouseholdScenario
from meanfield.theory.residuals import ALL_INFECTIONS, Residuals, boost

ROUNDING = 1e-9


def discrete_residuals(
    solution: Solution[HouseholdScenario], column: Columns, agents: int, fixed: Collection[str]
) -> dict[str, Residuals]:
    """Return the residuals of each flow.

    Infections in channels with `fixed` venues are left out, since the totals do not determine them.
    """
    environment, strata = solution.scenario.environment, strata_of(solution.scenario)
    chain, incomes, by_group = (
        environment.chain,
        environment.households.incomes,
        strata.by_group(column),
    )

    def counts(*names: str) -> Floats:
        """Return the sum of some columns in agents, by run, step and group."""
        return agents * np.sum([by_group(name)[:, :-1] for name in names], axis=0)

    runs = states_along(chain, by_group)[:, :-1]
    names = *chain.event_columns, *ACTIVITY
    flows = {name: by_group(name) / (incomes if name in MONEY else 1) for name in names}
    steps = [
        _steps(solution, run, {name: values[number] for name, values in flows.items()})
        for number, run in enumerate(runs)
    ]
    conditions, outcomes = (np.array(each) for each in zip(*steps, strict=True))
    now, outcome = environment.unpacked(conditions), environment.step.unpacked(outcomes)
    people, first_late = agents * by_row(runs), len(chain.flows) - len(chain.late_flows)
    before_doses = [counts(*each) for each in chain.flow_columns[:first_late]]
    people_dosed = moved(people, chain.flows[:first_late], before_doses)

    # In a venue, a meeting is with one of the N - 1 others.
    others = [1 if name == "community" else agents / (agents - 1) for name in CHANNELS]
    factors = boost(solution, fixed) * np.array(others * len(chain.infections))
    chances = [*factors[:, None, None, None] * outcome.risks, *outcome.moves, *now.late_chances]

    def draws(columns: Collection[str]) -> tuple[Floats, Floats, Floats]:
        """Return the observed sum of these columns, with its binomial mean and variance."""
        events = [event for name in columns for event in chain.event_columns[name]]
        by_source: dict[int, Floats | float] = defaultdict(float)
        for event in events:
            by_source[chain.events[event].source] += chances[event]
        present = people_dosed if events[0] >= len(chances) - len(chain.late_flows) else people
        means = {source: present[source] * chance for source, chance in by_source.items()}
        variances = [mean * (1 - by_source[source]) for source, mean in means.items()]
        return counts(*columns), np.sum([*means.values()], axis=0), np.sum(variances, axis=0)

    channels = [name for name, each in zip(INFECTIONS, CHANNELS, strict=True) if each not in fixed]
    tested = {ALL_INFECTIONS: channels} | {
        name: [name] for name in (*channels, *_labels(chain, fixed))
    }
    found = {name: Residuals.of(*draws(columns), 0) for name, columns in tested.items()}
    levels = accounts(chain, people, outcome, now)
    for name, level in ("consumption", incomes * levels["consumption"]), ("hours", levels["hours"]):
        found[name] = Residuals.of(counts(name), level, 0, ROUNDING * level.sum())
    if strata.names:
        pairs = zip(chain.flows, chain.flow_columns, strict=True)
        deaths = [
            name for flow, (name, *_) in pairs if flow in chain.moves and flow.target in chain.dead
        ]
        for name, columns in (ALL_INFECTIONS, channels), (DEATHS, deaths):
            if columns:
                observed, mean, variance = (np.moveaxis(part, -1, 0) for part in draws(columns))
                for own, *parts in zip(strata.columns(name), observed, mean, variance, strict=True):
                    found[own] = Residuals.of(parts[0], parts[1], parts[2], 0)
    return found


def _labels(chain: Chain, fixed: Collection[str]) -> Iterator[str]:
    """Yield the labels of the flows to test. One infection alone is tested by its channels."""
    infections = {each.label for each in chain.infections}
    for label in dict.fromkeys(each.label for each in chain.flows):
        if label not in infections or (len(infections) > 1 and not fixed):
            yield label


def _steps(
    solution: Solution[HouseholdScenario], run: Floats, flows: Mapping[str, Floats]
) -> tuple[list[Floats], list[Floats]]:
    """Return each step's conditions and outcome, as they should be in this run."""
    scenario, environment = solution.scenario, solution.scenario.environment
    behaviour, perception = scenario.behaviour_along(solution.path), Perception(environment)
    policy = StepPolicy(scenario, environment, solution.policy)

    def flows_in(step: int) -> dict[str, Floats]:
        return {name: values[step] for name, values in flows.items()}

    conditions, outcomes = [], []
    for step, people in enumerate(run):
        is_clear = scenario.lift == "when_clear" and not people[environment.chain.infected].any()
        now = policy.conditions(step, people, partial(flows_in, step - 1), is_clear)
        hours = behaviour.hours(step, people, now, perception.update(people), is_clear)
        conditions.append(now)
        outcomes.append(environment.step.for_agents(people, now, hours)[0])
    return conditions, outcomes
