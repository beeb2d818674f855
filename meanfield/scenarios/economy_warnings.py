"""Warnings about an economy's solution that is valid, but could lead to a wrong conclusion."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from meanfield.core.columns import POLICY_PREFIX
from meanfield.economy.chain import Chain
from meanfield.economy.next_generation import reproduction_number
from meanfield.economy.validity import gains_from_infection
from meanfield.model.specification import economy_of
from meanfield.model.stages import compartment_of
from meanfield.model.strata import strata_of
from meanfield.scenarios.base import Scenario
from meanfield.scenarios.path_warnings import trough_warnings, unfinished_warnings
from meanfield.solvers.economy.result import Equilibrium

SLOW_TAIL = 0.01
"""The cases to come after the horizon get a warning from this share of those before it."""
LONG_HOURS = 1.1
"""Cases who work this many times the normal hours, or more, get a warning."""


def economy_warnings(scenario: Scenario, result: Equilibrium, path: pd.DataFrame) -> Iterator[str]:
    chain, strata = result.environment.chain, strata_of(scenario)
    infected = chain.declaration.roles.infected
    yield from _about_the_horizon(scenario, result, path)
    yield from trough_warnings(path[list(infected)].sum(axis=1), scenario.population)
    for name in infected:
        placed = [each.built_in_values()["initial"].get(name, 0.0) for each in strata.scenarios]
        if share := strata.shares @ placed:
            yield (
                f"The share of {share:g} that `initial` puts in {name} is not counted as ever "
                "infected. To count it, add it to `initial_share` instead."
            )
    yield from _about_the_value_of_life(scenario, result)
    yield from _about_long_hours(result)
    yield from _about_beliefs(chain, path)


def _about_the_horizon(
    scenario: Scenario, result: Equilibrium, path: pd.DataFrame
) -> Iterator[str]:
    horizon, chain = f"{scenario.time_unit}s", result.environment.chain
    number = reproduction_number(result.environment, result.people[-1])
    infected = result.people[-1, chain.infected].sum()
    cases = np.nansum(path[list(chain.case_columns)].to_numpy())
    if unfinished := unfinished_warnings(path, horizon):
        yield from unfinished
    elif infected * number > SLOW_TAIL * cases * (1 - number):  # a case leads to R / (1 - R) more
        yield (
            "The epidemic can go on or come back after the horizon. With no policy and no fear, a "
            f"case there would cause {number:.3g} others. Totals and welfare leave that out, so "
            f"they favour a policy that only delays it. Raise `{horizon}`, and end the policy "
            "before then."
        )
    for lever in economy_of(scenario).costly_levers:
        if POLICY_PREFIX + lever in path and path[POLICY_PREFIX + lever].iloc[-2]:
            yield (
                f"`{lever}` is still in force at the horizon, and its cost is counted only until "
                f"then. So its gain depends on `{horizon}`. Give the policy an end, or a trigger."
            )


def _about_the_value_of_life(scenario: Scenario, result: Equilibrium) -> Iterator[str]:
    chain, strata = result.environment.chain, strata_of(scenario)
    is_unset = np.isnan(strata.each("value_of_life"))
    if is_unset.any() and not is_unset.all():
        first = int(is_unset.argmax())
        yield (
            f"Only some groups or places have a `value_of_life`. For {strata.names[first]}, the "
            f"unit of money implies {result.environment.households.values_of_life()[first]:,.0f}. "
            "Give the scenario a value too."
        )
    if gains := gains_from_infection(result.environment):
        yield gains
    if result.values[:, chain.living].min() < 0:
        yield (
            "At some times a life is worth less than death here, so people may seek infection, and "
            "deaths raise welfare. Do not rank policies by it. Raise `value_of_life`."
        )


def _about_long_hours(result: Equilibrium) -> Iterator[str]:
    environment = result.environment
    chain, step = environment.chain, environment.step
    hours = step.hours(environment.disease_free, environment.free[0], 0.0).max(axis=1)
    for number in sorted({chain.class_of[state] for state in chain.infectious}):
        if hours[number] >= LONG_HOURS:
            yield (
                f"People in {chain.classes[number].name} work {hours[number]:.3g} times the normal "
                "hours, and so infect more at work. With a `risk_aversion` above 1, people make up "
                "for a low productivity by working longer. If cases should stay home, lower their "
                "weight in `by`, and keep their productivity near 1."
            )


def _about_beliefs(chain: Chain, path: pd.DataFrame) -> Iterator[str]:
    for number in chain.classes_at_risk:
        states = chain.classes[number].states
        members = dict.fromkeys(compartment_of(chain.states[state]) for state in states)
        for flow, columns in zip(chain.flows, chain.flow_columns, strict=True):
            enters = len(members) > 1 and flow.target in states and flow.source not in states
            if enters and np.nansum(path[list(columns)].to_numpy()):
                yield (
                    f"People enter the class of {', '.join(members)} by {flow.label}. All its "
                    "members are taken to have the same belief about their health, although those "
                    "who have just entered know more. So their choices are an approximation."
                )
                break
