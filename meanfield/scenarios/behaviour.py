"""How people choose hours when the epidemic strays from the equilibrium path."""

import numpy as np

from meanfield.core.quantities import Floats
from meanfield.economy.paths import CHOICES, OWN_CHOICES
from meanfield.model.strata import strata_of
from meanfield.scenarios.base import Solution
from meanfield.scenarios.macro import MacroScenario


class Behaviour:
    """`planned` people keep the equilibrium's hours.

    Others solve this week's first-order conditions at the prevalence they see, with the
    equilibrium's price of risk, which is 0 for the `unaware`.
    """

    def __init__(self, equilibrium: Solution[MacroScenario]) -> None:
        scenario, path = equilibrium.scenario, equilibrium.path
        self._week, strata = scenario.environment.week, strata_of(scenario)
        self._planned = scenario.behaviour == "planned"
        names = OWN_CHOICES if strata.columns(OWN_CHOICES[0])[0] in path else CHOICES
        columns = [path[column] for name in names for column in strata.columns(name)]
        self._choices = np.column_stack(columns).reshape(len(path), len(names), -1)

    def hours(self, week: int, people: Floats, conditions: Floats) -> Floats:
        if self._planned:
            return self._choices[week, 1:]
        return self._week.hours(people, conditions, self._choices[week, 0])
