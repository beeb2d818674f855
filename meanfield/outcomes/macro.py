"""The outcomes of SIR-Macro."""

from __future__ import annotations

import numpy as np
import pandas as pd

from meanfield.core.columns import columns_of
from meanfield.core.quantities import COMMON_SUMMARY, Columns, Floats, Numbers, Quantity
from meanfield.economy import paths
from meanfield.economy.environment import Environment, initial_shares
from meanfield.economy.welfare import discounted_life_weeks, expected_welfare, realised_welfare
from meanfield.model.specification import economy_of
from meanfield.model.strata import Strata, strata_of
from meanfield.outcomes.base import Outcomes
from meanfield.solvers.economy.calibration import environment_of


class MacroOutcomes(Outcomes):
    def summarise(self, path: pd.DataFrame) -> dict[str, float]:
        column, strata = columns_of(path), self._strata
        found = paths.summarise(column, strata.shares @ initial_shares(strata, "I"))
        found["welfare"] = self._welfare(column).sum(axis=1)
        return {name: float(values[0]) for name, values in found.items()}

    def summarise_groups(self, column: Columns) -> dict[str, Floats]:
        strata = self._strata
        found = paths.summarise_groups(
            self._environment.economy, strata, column, initial_shares(strata, "I")
        )
        found["welfare"] = self._welfare(column) / paths.group_sizes(strata, column)
        return {name: found[name].astype(float) for name in self.group_quantities()}

    def consumption_lost(self, path: pd.DataFrame) -> float:
        return float((1 - path["consumption"]).sum()) / 52

    def consumption_equivalent(self, welfare_gain: Numbers, baseline: pd.DataFrame) -> Numbers:
        return np.expm1(welfare_gain / self._life_weeks(baseline).sum())

    def group_equivalents(self, welfare_gains: Floats, baseline: pd.DataFrame) -> Floats:
        return np.expm1(
            welfare_gains * self._environment.economy.shares / self._life_weeks(baseline)
        )

    def summary_quantities(self) -> dict[str, Quantity]:
        return COMMON_SUMMARY | {
            "deaths": Quantity("Deaths", "share"),
            "peak_mortality": Quantity("Peak case fatality", "fraction"),
            "consumption_trough": Quantity("Change in consumption, at its lowest", "fraction"),
            "trough_time": Quantity("Time of lowest consumption", "time"),
            "peak_containment": Quantity("Peak containment", "fraction"),
            "containment_peak_time": Quantity("Time of peak containment", "time"),
            "initial_containment": Quantity("Initial containment", "fraction"),
            "welfare": Quantity("Welfare", "number"),
        }

    def group_quantities(self) -> dict[str, Quantity]:
        return self.summary_quantities() | {
            "consumption_weeks": Quantity("Change in consumption, in normal weeks", "number"),
            "hours_weeks": Quantity("Change in hours, in normal weeks", "number"),
        }

    def path_quantities(self) -> dict[str, Quantity]:
        return {
            "S": Quantity("Susceptible", "share"),
            "I": Quantity("Infected", "share"),
            "R": Quantity("Recovered", "share"),
            "D": Quantity("Dead", "share"),
            "consumption": Quantity("Consumption (normal = 100%)", "fraction"),
            "hours": Quantity("Hours worked (normal = 100%)", "fraction"),
            "mortality": Quantity("Case fatality", "fraction"),
            "containment": Quantity("Containment rate", "fraction"),
        }

    def _welfare(self, column: Columns) -> Floats:
        is_random = economy_of(self.scenario).has_random_discoveries
        welfare = realised_welfare if is_random else expected_welfare
        return welfare(self._environment, self._strata.by_group(column))

    def _life_weeks(self, baseline: pd.DataFrame) -> Floats:
        column = self._strata.by_group(columns_of(baseline))
        return discounted_life_weeks(self._environment, column)[0]

    @property
    def _strata(self) -> Strata:
        return strata_of(self.scenario)

    @property
    def _environment(self) -> Environment:
        return environment_of(self.scenario)
