"""The numbers of a scenario that can take a prior, and their bounds."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, get_args

from meanfield.core.errors import InputError
from meanfield.core.timetables import Timetable
from meanfield.fitting.draws import scenario_at
from meanfield.model.groups import EXPOSURES
from meanfield.model.specification import AGENT_KEYS, Scenario
from meanfield.model.strata import strata_of
from meanfield.scenarios.macro import MacroScenario

CLOCK = ("days", "weeks", "years", "record_every", "step")


def pinned(scenario: Scenario) -> tuple[Scenario, list[str]]:
    """With what SIR-Macro calibrates held where it is, so that other keys do not move it."""
    if not isinstance(scenario, MacroScenario):
        return scenario, []
    keys: dict[str, Any] = {"kappa": scenario.economy.kappa} if scenario.ifr is not None else {}
    given: Any = scenario.transmission
    if given is None:
        keys["transmission"] = scenario.economy.transmission
    elif isinstance(given, Timetable) and given.before is None:
        keys["transmission"] = given.starting_from(scenario.economy.transmission)
    if scenario.is_overruled("transmission"):
        keys.pop("transmission", None)
    return scenario.replace(**keys), [*keys]


def numeric_keys(scenario: Scenario) -> dict[str, float | None]:
    """Those of the well-mixed model, with their values."""
    fields = type(scenario).model_fields
    parameters = getattr(scenario, "parameter_fields", {})
    keys = {
        name: value
        for name, value in scenario
        if name not in (*AGENT_KEYS, *CLOCK, "ifr", *parameters.values())
        and (
            isinstance(value, float) or (value is None and "float" in str(fields[name].annotation))
        )
    }
    keys |= {name: getattr(scenario, field) for name, field in parameters.items()}
    keys["population"] = scenario.population
    others = scenario.all_compartments[1:]
    keys |= {
        f"initial.{name}": Scenario.value_for_group(scenario, "initial").get(name)
        for name in others
    }
    strata = strata_of(scenario)
    for group, own in zip(strata.groups, strata.scenarios, strict=True) if strata.names else ():
        usual = {name: own.value_for_group(name) for name in own.keys_by_group()}
        values = dict.fromkeys(EXPOSURES, 1.0) | usual | dict(group.values)
        shares = Scenario.value_for_group(own, "initial")
        values |= {f"initial.{n}": shares.get(n) for n in others if n not in scenario.not_people}
        keys |= {f"groups.{group.name}.{name}": value for name, value in values.items()}
    return {name: value for name, value in keys.items() if isinstance(value, int | float | None)}


def bounds_of(name: str, value: float | None, scenario: Scenario) -> tuple[float, float]:
    low, high = -math.inf, math.inf
    place, _, short = name.rpartition(".")
    if place == "initial" or (place.endswith(".initial") and short in scenario.all_compartments):
        low, high = 0, math.inf if short in scenario.not_people else 1
    elif field := type(scenario).model_fields.get(short):
        for rule in (*field.metadata, *_rules(field.annotation)):
            low = getattr(rule, "ge", getattr(rule, "gt", low))
            high = getattr(rule, "le", getattr(rule, "lt", high))
    scenario.refuse_overruled(name)
    if value is not None:
        scenario_at({name: value}, scenario)  # a group may be unable to have a value of its own
    if low == -math.inf and value is not None and value >= 0:
        try:
            scenario_at({name: -1e-3 * (value or 1)}, scenario)
        except InputError:
            low = 0
    return low, high


def _rules(annotation: Any) -> Iterator[Any]:
    """The bounds inside an optional key's type."""
    for part in get_args(annotation):
        yield from (*getattr(part, "metadata", ()), *_rules(part))
