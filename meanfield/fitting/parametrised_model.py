"""A compartmental model whose estimated parameters are left open, and their values at a draw.

A fit tries many thousands of draws. Each one only gives new inputs to the same system, which is
much quicker than building and checking a scenario for it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meanfield.compartments.system import System, system_of
from meanfield.core.columns import CASES, DEATHS, part_of
from meanfield.core.quantities import Floats
from meanfield.core.timetables import Timetable
from meanfield.fitting.draws import (
    Draw,
    changed_parameters,
    parameter_target,
    scenario_at,
    values_at,
)
from meanfield.model.groups import EXPOSURES
from meanfield.model.series import ALL_CASES, ALL_DEATHS
from meanfield.model.strata import strata_of
from meanfield.policy.controller import Controller
from meanfield.policy.policies import Policy
from meanfield.scenarios.compartmental import OdeScenario

CONTACT_PARAMETERS = ("share_consumption", "share_work", "home_fraction", *EXPOSURES)
"""These parameters set the weights of contacts, which are part of a system's structure."""


class DrawnValues(NamedTuple):
    start: Floats
    parameters: dict[str, float | Timetable]
    """The values of the open parameters, by their names in the system."""


class ParametrisedModel:
    """A model built around `centre`, a typical draw. All draws' schedules change at its times."""

    def __init__(self, scenario: OdeScenario, policy: Policy, centre: Draw) -> None:
        self._given, self.scenario = scenario, scenario_at(centre, scenario)
        controller = Controller(self.scenario, policy)
        model = self.scenario.system_under(controller).model
        targets = {
            key: parameter_target(key, scenario) for key in changed_parameters(centre, scenario)
        }
        in_rates = {name.partition("[")[0] for name, _ in model.parameters}
        for name, groups in targets.values():
            if len(groups) < len(model.groups):
                model = model.by_group(name)
        self._first_cases = strata_of(scenario).initial_shares
        self._seeded = {
            k: groups for k, (name, groups) in targets.items() if name == "initial_share"
        }
        self._inputs: dict[str, list[str]] = {}
        self._initial: dict[str, tuple[str, list[int]]] = {}
        for key, (name, groups) in targets.items():
            if name in dict(model.parameters):
                self._inputs[key] = [name]
            elif name in in_rates:
                self._inputs[key] = [part_of(name, model.groups[n].name) for n in groups]
            elif name.startswith("initial."):
                self._initial[key] = name.removeprefix("initial."), groups
        left_open = (name for each in self._inputs.values() for name in each)
        self.system = system_of(model.with_parameters_open(left_open))
        structural = {*CONTACT_PARAMETERS} - in_rates
        if controller.queue:  # the population turns doses into shares
            structural.add("population")
        self.takes_every_draw = structural.isdisjoint(name for name, _ in targets.values())
        """False if some estimated parameter changes the structure of the system."""

    def at(self, draw: Draw) -> DrawnValues:
        values = values_at(draw, self._given, with_dates_resolved=True)
        parameters = {name: values[key] for key, names in self._inputs.items() for name in names}
        initial = [dict(group.initial) for group in self.system.model.groups]
        for key, (compartment, groups) in self._initial.items():
            for group in groups:
                initial[group][compartment] = values[key]
        first_cases = self._first_cases.copy()
        for key, groups in self._seeded.items():
            first_cases[groups] = values[key]
        return DrawnValues(self.system.initial_state(first_cases, initial), parameters)


def linear_name(column: str, system: System) -> str | None:
    """An observed column's name among the system's `linear_columns`, if it is one of them."""
    name, bracket, group = column.partition("[")
    if column not in system.linear_columns:
        column = {CASES: ALL_CASES, DEATHS: ALL_DEATHS}.get(name, name) + bracket + group
    return column if column in system.linear_columns else None


def observed_weights(system: System, columns: Sequence[str]) -> tuple[Floats, Floats] | None:
    """Express each observed column as weights on the compartments and on the flows of one step.

    Return None if some column is not such a weighted sum.
    """
    names = [name for column in columns if (name := linear_name(column, system)) is not None]
    if len(names) < len(columns):
        return None
    on_compartments, _, on_flows = system.weights_of(names)
    # Deaths are observed step by step, although they are counted in compartments.
    is_deaths = np.array([name.startswith(ALL_DEATHS) for name in names])[:, None]
    on_flows = on_flows + (is_deaths * on_compartments) @ system.stoichiometry
    return on_compartments * ~is_deaths, on_flows
