"""The expected flows of SIR-Macro in each week, given a run's own S, I and R."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import partial

import numpy as np

from meanfield.core.columns import CHANNELS, INFECTIONS
from meanfield.core.quantities import Columns, Floats
from meanfield.economy.conditions import WeeklyPolicy
from meanfield.economy.equations import ROW, ByHealth
from meanfield.economy.paths import ACTIVITY, EVENTS, MONEY
from meanfield.economy.week import DEATH, RISKS, allocation_of
from meanfield.model.strata import strata_of
from meanfield.scenarios.base import Solution
from meanfield.scenarios.macro import MacroScenario
from meanfield.theory.residuals import ALL_INFECTIONS, Residuals, boost

ROUNDING = 1e-9
BY_GROUP = (ALL_INFECTIONS, "deaths")


def macro_residuals(
    solution: Solution[MacroScenario], column: Columns, agents: int, fixed: Collection[str]
) -> dict[str, Residuals]:
    """Return the residuals of each flow.

    Infections in channels with `fixed` venues are left out, since the totals do not determine them.
    """
    economy, strata = solution.scenario.economy, strata_of(solution.scenario)

    def counts(name: str) -> Floats:
        """Return a column in agents, by run, week and group."""
        return agents * strata.stack_groups(column, name)[:, :-1]

    people = ByHealth(*map(counts, "SIR"))
    runs = np.stack(people, axis=2) / agents
    own_units = dict.fromkeys(MONEY, economy.incomes)
    flows = {
        name: strata.stack_groups(column, name) / own_units.get(name, 1)
        for name in (*EVENTS, *ACTIVITY)
    }
    weeks = [
        _weeks(solution, run, {name: values[number] for name, values in flows.items()})
        for number, run in enumerate(runs)
    ]
    recovery = solution.scenario.environment.free_terms.recovery
    outcomes = np.moveaxis(np.array(weeks), 2, 0)

    def draws(observed: Floats, present: Floats, chance: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the observed count with its binomial mean and variance."""
        return observed, present * chance, present * chance * (1 - chance)

    # In a venue, a meeting is with one of the N - 1 others.
    others = {name: 1 if name == "community" else agents / (agents - 1) for name in CHANNELS}
    chances = {
        name: boost(solution, fixed) * risk * others[channel]
        for name, channel, risk in zip(INFECTIONS, CHANNELS, outcomes[RISKS], strict=True)
        if channel not in fixed
    }
    spared = people.s - np.sum([*map(counts, INFECTIONS)], 0)
    events = {
        ALL_INFECTIONS: draws(
            np.sum([*map(counts, chances)], 0), people.s, np.sum([*chances.values()], 0)
        ),
        **{name: draws(counts(name), people.s, chance) for name, chance in chances.items()},
        "recoveries": draws(counts("recoveries"), people.i, recovery),
        "deaths": draws(counts("deaths"), people.i, np.minimum(outcomes[DEATH], 1 - recovery)),
        "vaccinations": draws(counts("vaccinations"), spared, outcomes[-1]),
    }
    found = {name: Residuals.of(*parts, 0) for name, parts in events.items()}
    week = allocation_of(outcomes)
    levels = {
        "consumption": economy.incomes * people.dot(week.consumption),
        "hours": people.dot(week.hours),
    }
    for name, level in levels.items():
        found[name] = Residuals.of(counts(name), level, 0, ROUNDING * level.sum())
    for name in BY_GROUP if strata.names else ():
        for number, own in enumerate(strata.columns(name)):
            observed, mean, variance = (part[..., number] for part in events[name])
            found[own] = Residuals.of(observed, mean, variance, 0)
    return found


def _weeks(solution: Solution[MacroScenario], run: Floats, flows: Mapping[str, Floats]) -> Floats:
    """Return each week's outcome, with the probability of protection as an extra last row."""
    scenario, outcomes, protection = solution.scenario, [], []
    behaviour, equations = scenario.behaviour_along(solution.path), scenario.environment.week
    weekly = WeeklyPolicy(scenario, scenario.environment, solution.policy)

    def flows_in(week: int) -> dict[str, Floats]:
        return {name: values[week] for name, values in flows.items()}

    for week, people in enumerate(run):
        is_clear = scenario.lift == "when_clear" and not people[1].any()
        now = weekly.conditions(week, people, partial(flows_in, week - 1), is_clear)
        outcomes.append(
            equations.outcome(people, now, behaviour.hours(week, people, now, is_clear))
        )
        protection.append(now[ROW.protection, None])
    return np.concatenate([outcomes, protection], axis=1)
