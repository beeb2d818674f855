"""How people choose their hours when the epidemic strays from the equilibrium path."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from meanfield.core.quantities import Bools, Floats
from meanfield.economy.paths import CHOICES, OWN_CHOICES
from meanfield.economy.week import Week
from meanfield.model.specification import Specification, economy_of
from meanfield.model.strata import strata_of


@dataclass(frozen=True, eq=False)
class Behaviour:
    """The rule by which agents choose their hours.

    People with `behaviour = "planned"` keep the equilibrium's hours. Others solve this week's
    first-order conditions at the prevalence that they see. They use the equilibrium's price of
    risk, which is 0 for the `unaware`.
    """

    equations: Week
    choices: Floats
    """The equilibrium's price of risk and its three kinds of hours, by week, kind and group."""
    is_planned: bool

    @classmethod
    def along(cls, path: pd.DataFrame, scenario: Specification, equations: Week) -> Behaviour:
        """The behaviour of people who go by the equilibrium with this path."""
        strata = strata_of(scenario)
        names = OWN_CHOICES if strata.columns(OWN_CHOICES[0])[0] in path else CHOICES
        columns = [path[column] for name in names for column in strata.columns(name)]
        choices = np.column_stack(columns).reshape(len(path), len(names), -1)
        return cls(equations, choices, economy_of(scenario).behaviour == "planned")

    def hours(
        self, week: int, people: Floats, conditions: Floats, is_over: bool | Bools = False
    ) -> Floats:
        """This week's hours, by health and group.

        Once the epidemic `is_over`, people drop their plans and see no risk. With many runs,
        `is_over` has a value for each.
        """
        price, plan = self.choices[week, :1], self.choices[week, 1:]
        if isinstance(is_over, np.ndarray):
            over = is_over[:, None, None]
            chosen = self.equations.hours(people, conditions, np.where(over, 0.0, price))
            return np.where(over, chosen, plan) if self.is_planned else chosen
        if is_over:
            return self.equations.hours(people, conditions, 0.0)
        return plan if self.is_planned else self.equations.hours(people, conditions, price)
