"""The outcomes of a model with households who choose."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from meanfield.core.columns import CONTAINMENT, columns_of
from meanfield.core.quantities import COMMON_SUMMARY, Columns, Floats, Numbers, Quantity
from meanfield.economy.environment import Environment
from meanfield.economy.paths import MONEY
from meanfield.economy.welfare import discounted_life_weeks, expected_welfare, realised_welfare
from meanfield.model.specification import Specification, disease_of, economy_of
from meanfield.model.strata import Division, strata_of
from meanfield.outcomes.base import Outcomes
from meanfield.outcomes.compartmental import LABELS


class HouseholdOutcomes(Outcomes):
    """`environment` is called only when it is needed, because it may have to be calibrated."""

    def __init__(self, scenario: Specification, environment: Callable[[], Environment]) -> None:
        super().__init__(scenario)
        self._environment, self._strata = environment, strata_of(scenario)
        self._disease = disease_of(scenario)

    def summarise(self, path: pd.DataFrame) -> dict[str, float]:
        column = columns_of(path)
        found = self._summarise(column, self._strata.shares @ self.uncounted_cases())
        found["welfare"] = self._welfare(column).sum(axis=1)
        return {name: float(values[0]) for name, values in found.items()}

    def summarise_groups(self, column: Columns) -> dict[str, Floats]:
        strata, environment = self._strata, self._environment()
        by_group, incomes = (
            strata.by_part(column),
            strata.part_means(environment.households.incomes),
        )
        # Whole agents can make a group's size differ from its share.
        sizes = np.sum([by_group(name)[:, 0] for name in self._disease.compartments], axis=0)

        def own(name: str) -> Floats:
            """Return a column in each group's own shares and money."""
            scale = 1 if name in (*environment.chain.levels, CONTAINMENT) else sizes[:, None]
            return by_group(name) / scale / (incomes if name in MONEY else 1)

        found = self._summarise(own, strata.part_means(self.uncounted_cases()))
        found["welfare"] = self._welfare(column) @ strata.membership / sizes
        alive = (name for name in self._disease.compartments if name not in self._disease.dead)
        living = np.sum([*map(own, alive)], axis=0)[:, :-1]
        for name in ("consumption", "hours"):
            each = np.divide(own(name)[:, :-1], living, out=np.ones_like(living), where=living > 0)
            found[f"{name}_weeks"] = environment.households.weeks * (each - 1).sum(axis=1)
        first_cases = np.sum([by_group(name)[:, 0] for name in self._disease.infected], axis=0)
        cases = np.sum([by_group(name)[:, :-1] for name in environment.chain.case_columns], axis=0)
        arrivals = self.arrival_times(first_cases, cases, environment.times)
        return arrivals | {name: found[name].astype(float) for name in self.group_quantities()}

    def uncounted_cases(self) -> Floats:
        """Return the share of each group that `initial` infects. These are not first cases."""
        shares = (each.built_in_values()["initial"] for each in self._strata.scenarios)
        return np.array([sum(x.get(name, 0.0) for name in self._disease.infected) for x in shares])

    def consumption_lost(self, path: pd.DataFrame) -> float:
        return float((1 - path["consumption"]).sum()) * self._environment().households.weeks / 52

    def consumption_equivalent(self, welfare_gain: Numbers, baseline: pd.DataFrame) -> Numbers:
        weekly_gain = welfare_gain / self._life_weeks(baseline).sum()
        return self._environment().households.consumption_equivalent(weekly_gain)

    def group_equivalents(
        self, welfare_gains: Floats, baseline: pd.DataFrame, division: Division
    ) -> Floats:
        strata = self._strata
        members = strata.membership[:, strata.part_numbers(strata.names_by(division))]
        sizes, weeks = [strata.shares, self._life_weeks(baseline)] @ members
        weekly_gains = welfare_gains * sizes / weeks
        return self._environment().households.consumption_equivalent(weekly_gains)

    def summary_quantities(self) -> dict[str, Quantity]:
        return (
            COMMON_SUMMARY
            | self._death_quantities()
            | {
                "consumption_trough": Quantity("Change in consumption, at its lowest", "fraction"),
                "trough_time": Quantity("Time of lowest consumption", "time"),
                "peak_containment": Quantity("Peak containment", "fraction"),
                "containment_peak_time": Quantity("Time of peak containment", "time"),
                "initial_containment": Quantity("Initial containment", "fraction"),
                "welfare": Quantity("Welfare", "number"),
            }
        )

    def group_quantities(self) -> dict[str, Quantity]:
        return self.summary_quantities() | {
            "consumption_weeks": Quantity("Change in consumption, in normal weeks", "number"),
            "hours_weeks": Quantity("Change in hours, in normal weeks", "number"),
        }

    def path_quantities(self) -> dict[str, Quantity]:
        names = self._disease.compartments
        return {name: Quantity(LABELS.get(name, name), "share") for name in names} | {
            "consumption": Quantity("Consumption (normal = 100%)", "fraction"),
            "hours": Quantity("Hours worked (normal = 100%)", "fraction"),
            CONTAINMENT: Quantity("Containment rate", "fraction"),
        }

    def _death_quantities(self) -> dict[str, Quantity]:
        return {"deaths": Quantity("Deaths", "share")} if self._disease.dead else {}

    def _death_outcomes(self, column: Columns) -> dict[str, Floats]:
        dead = [column(name) for name in self._disease.dead]
        return {"deaths": np.sum([x[:, -1] - x[:, 0] for x in dead], axis=0)} if dead else {}

    def _summarise(self, column: Columns, uncounted: Numbers) -> dict[str, Floats]:
        """Return every outcome except welfare, from columns whose second axis is the time."""
        environment, prevalence = self._environment(), column("prevalence")
        consumption, containment = (column(name)[:, :-1] for name in ("consumption", CONTAINMENT))
        first_cases = sum(column(name)[:, 0] for name in self._disease.infected) - uncounted
        cases = np.sum([column(name)[:, :-1] for name in environment.chain.case_columns], axis=0)
        return {
            "peak_infected": prevalence.max(axis=1),
            "peak_time": environment.times[prevalence.argmax(axis=1)],
            "ever_infected": first_cases + cases.sum(axis=1),
            **self._death_outcomes(column),
            "consumption_trough": consumption.min(axis=1) - 1,
            "trough_time": environment.times[consumption.argmin(axis=1)],
            "peak_containment": containment.max(axis=1),
            "containment_peak_time": environment.times[containment.argmax(axis=1)],
            "initial_containment": containment[:, 0],
        }

    def _welfare(self, column: Columns) -> Floats:
        is_random = economy_of(self.scenario).has_random_discoveries
        welfare = realised_welfare if is_random else expected_welfare
        return welfare(self._environment(), self._strata.by_group(column))

    def _life_weeks(self, baseline: pd.DataFrame) -> Floats:
        column = self._strata.by_group(columns_of(baseline))
        return discounted_life_weeks(self._environment(), column)[0]


class MacroOutcomes(HouseholdOutcomes):
    """SIR-Macro also reports the case fatality, which hospital congestion raises."""

    def path_quantities(self) -> dict[str, Quantity]:
        found = super().path_quantities()
        containment = found.pop(CONTAINMENT)
        return found | {
            "mortality": Quantity("Case fatality", "fraction"),
            CONTAINMENT: containment,
        }

    def _death_quantities(self) -> dict[str, Quantity]:
        # Each group counts by its size, though the most vulnerable may have few of the cases.
        weighted = ", weighted by population and not by cases" if self._strata.names else ""
        peak = Quantity(f"Peak case fatality{weighted}", "fraction")
        return super()._death_quantities() | {"peak_mortality": peak}

    def _death_outcomes(self, column: Columns) -> dict[str, Floats]:
        return super()._death_outcomes(column) | {"peak_mortality": column("mortality").max(axis=1)}
