"""What a policy is judged by: a path's summary, and what the policy cost."""

from __future__ import annotations

import numpy as np
import pandas as pd

from meanfield.core.columns import CONTAINMENT, POLICY_PREFIX
from meanfield.core.errors import InputError, unknown
from meanfield.core.formulas import Formula
from meanfield.core.quantities import Floats, Quantity
from meanfield.core.wording import quoted
from meanfield.model.strata import strata_of
from meanfield.policy.interventions.catalogue import intervention_named
from meanfield.policy.policies import is_containment
from meanfield.scenarios.base import Scenario

EFFORT, LOST_CONSUMPTION = "effort", "lost_consumption"


def costs(scenario: Scenario, path: pd.DataFrame, lever: str = CONTAINMENT) -> dict[str, float]:
    """`effort` is the lever's mean level up to the horizon."""
    column, effort = lever_column(scenario, lever), 0.0
    if column in path:
        effort = float(np.average(path[column].to_numpy()[:-1], weights=np.diff(path.index)))
    lost = scenario.consumption_lost(path)
    return {EFFORT: effort} | ({} if lost is None else {LOST_CONSUMPTION: lost})


def cost_quantities(scenario: Scenario, lever: str = CONTAINMENT) -> dict[str, Quantity]:
    found = {EFFORT: Quantity(f"Mean level of {lever}", intervention_named(lever, scenario).unit)}
    if type(scenario).consumption_lost is not Scenario.consumption_lost:
        found[LOST_CONSUMPTION] = Quantity("Consumption lost, of a normal year's", "fraction")
    return found


def lever_column(scenario: Scenario, lever: str) -> str:
    if not is_containment(lever):
        return POLICY_PREFIX + lever
    strata, group = strata_of(scenario), lever.partition(".")[2]
    return strata.columns(CONTAINMENT)[strata.names.index(group)] if group else CONTAINMENT


def outcome_quantities(scenario: Scenario, lever: str = CONTAINMENT) -> dict[str, Quantity]:
    return scenario.summary_quantities() | cost_quantities(scenario, lever)


def check_measure(text: str, scenario: Scenario) -> str:
    """A measure is an outcome's name, or arithmetic on them, as in a rate."""
    known = outcome_quantities(scenario)
    if "[" in str(text):
        raise InputError("A measure is of the whole population. For groups, use `compare`.")
    try:
        names = Formula.parse(text := str(text).strip()).names
    except InputError as error:
        raise InputError(str(error).replace("The rate", "The measure")) from None
    for name in sorted(names - known.keys()):
        raise unknown("outcome", name, known)
    if not names:
        raise InputError(f"{quoted(text)} names no outcome. Choose from: {', '.join(known)}.")
    return text


def measured(text: str, outcomes: pd.DataFrame) -> Floats:
    """For each row."""
    formula = Formula.parse(text)
    with np.errstate(all="ignore"):
        return formula({name: outcomes[name].to_numpy(float) for name in formula.names})
