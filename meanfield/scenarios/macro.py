"""The keys of a SIR-Macro scenario, and the way from them to a solution."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from meanfield.core.columns import CONTAINMENT, columns_of
from meanfield.core.errors import InputError, unknown
from meanfield.core.quantities import COMMON_SUMMARY, Columns, Floats, Quantity
from meanfield.core.timetables import Timetable
from meanfield.economy import paths
from meanfield.economy.behaviour import Behaviour
from meanfield.economy.conditions import WeeklyPolicy, by_the_week
from meanfield.economy.environment import (
    Environment,
    at_start,
    group_values,
    initial_shares,
    weekly_incomes,
)
from meanfield.economy.equations import Economy
from meanfield.economy.welfare import discounted_life_weeks, expected_welfare, realised_welfare
from meanfield.io.schedules import is_schedule
from meanfield.model.parameters import (
    FATALITY,
    WEEKLY_CHANCE,
    NonNegative,
    Positive,
    Probability,
    UsualRange,
    parameter,
)
from meanfield.model.series import WatchedSeries
from meanfield.model.strata import strata_of
from meanfield.policy.policies import CombinedPolicy, Policy, highest_containment, joined
from meanfield.policy.rules import NO_CONTAINMENT, Schedule
from meanfield.scenarios.base import Scenario, Solution
from meanfield.scenarios.path_warnings import trough_warnings, unfinished_warnings
from meanfield.solvers.economy.calibration import MAX_TRANSMISSION, environment_of
from meanfield.solvers.economy.equilibrium import solve_policy
from meanfield.solvers.economy.redistribution import redistribution
from meanfield.solvers.economy.sweeps import Equilibrium

MAX_WEEKS = 2600
MAX_RATE = 100
HOURS = UsualRange(10, 100, "the hours of a week, and not of a day or a month.")
INCOME = UsualRange(
    10, math.inf, "in units of money, and not in thousands. It sets the value of a life."
)
DISCOUNT_FACTOR = UsualRange(
    0.5, 1, "a discount factor, and not a rate. For a rate of 4% a year, give 0.96."
)


class MacroScenario(Scenario):
    """SIR-Macro with endogenous mortality and prospects of a vaccine and a treatment."""

    model: ClassVar[str] = "sir-macro"
    discrete_time = True
    has_households = True
    has_output = True
    time_unit: ClassVar[str] = "week"

    weekly_hours: float = parameter(
        ..., "hours worked per week before the epidemic", gt=0, le=168, usual=HOURS
    )
    weekly_income: Positive = parameter(
        ..., "income per person per week; sets the value of a life", by_group=True, usual=INCOME
    )
    base_fatality: Probability = parameter(
        0.005,
        "chance that a case dies when hospitals are empty",
        may_vary=True,
        by_group=True,
        usual=FATALITY,
    )
    kappa: NonNegative | None = parameter(
        None, "κ: the weekly chance of death rises by κI²; 0 if unset", may_vary=True, by_group=True
    )
    ifr: Probability | None = parameter(
        None, "infection fatality rate at the peak, with no containment; sets κ", usual=FATALITY
    )
    transmission: Annotated[float, Field(ge=0, le=MAX_TRANSMISSION)] | None = parameter(
        None,
        "π1·income² + π2·hours² + π3; if unset, what makes a plain SIR infect 60%",
        may_vary=True,
        by_group=True,
    )
    discount_annual: float = parameter(
        0.96, "yearly discount factor", gt=0, le=0.9999, by_group=True, usual=DISCOUNT_FACTOR
    )
    vaccine_rate: Probability = parameter(
        0.0,
        "weekly chance that a vaccine is found",
        may_vary=True,
        by_group=True,
        usual=WEEKLY_CHANCE,
    )
    treatment_rate: Probability = parameter(
        0.0,
        "weekly chance that a treatment is found",
        may_vary=True,
        by_group=True,
        usual=WEEKLY_CHANCE,
    )
    discovery: Literal["never", "random"] = parameter(
        "never",
        "never, or random: a vaccine or a treatment may be found during a run",
        used_by="agents",
    )
    behaviour: Literal["responsive", "planned", "unaware"] = parameter(
        "responsive", "how hours are chosen: responsive, planned or unaware"
    )
    risk_price: Literal["mixed", "limit"] = parameter(
        "mixed",
        "the cost of infection that agents assume: mixed (the well-mixed curve's) or limit (that "
        "of their own venues)",
        used_by="agents",
        added_later=True,
    )
    transfer: Literal["own", "equal"] = parameter(
        "own",
        "who gets the tax back: own (each group its own) or equal (everyone the same sum)",
        added_later=True,
    )
    closure_cost: float = parameter(
        0.0,
        "share of productivity lost while a channel is wholly closed",
        ge=0,
        lt=1,
        by_group=True,
        added_later=True,
    )
    weeks: int = parameter(250, "number of weeks to simulate", ge=2, le=MAX_WEEKS, used_by="clock")

    @model_validator(mode="after")
    def _check_mortality(self) -> Self:
        if self.kappa is not None and self.ifr is not None:
            raise ValueError("`ifr` is there to calibrate `kappa`. Give only one of the two.")
        strata = strata_of(self)
        fatality = strata.shares @ [*map(at_start, group_values(self)["base_fatality"])]
        if self.ifr is not None and self.ifr < fatality * (1 - 1e-12):
            raise ValueError(
                f"ifr = {self.ifr:g} is below base_fatality = {fatality:g}, but crowding "
                "can only add deaths. Raise the first or lower the second."
            )
        if math.log(lowest := weekly_incomes(strata, strata.each("weekly_income")).min()) <= 0.5:
            whose = "a group's weekly income of" if strata.names else "weekly_income ="
            raise ValueError(
                f"With {whose} {lowest:g}, utility is negative and death looks like a gain. Give "
                "income in a smaller unit of money."
            )
        return self

    @model_validator(mode="after")
    def _check_own_values(self) -> Self:
        differs = strata_of(self).differs
        if differs("income") and differs("weekly_income"):
            raise ValueError("Give the groups `income`, which is relative, or `weekly_income`.")
        if differs("kappa") and self.ifr is not None:
            fix = "Set `kappa` in its place."
            if self.is_overruled("kappa"):
                fix = "Every group has its own `kappa`, so set ifr=none."
            raise ValueError(f"`ifr` calibrates one κ for all groups. {fix}")
        if self.has_random_discoveries and (differs("vaccine_rate") or differs("treatment_rate")):
            raise ValueError("A random discovery is one for all groups. Give them the same rates.")
        return self

    @model_validator(mode="after")
    def _check_initial(self) -> Self:
        if "S" in self.initial:
            raise ValueError("`initial` cannot name S, which takes the rest. Give I, R or D.")
        for name in self.initial:
            if name not in paths.COMPARTMENTS:
                raise unknown("compartment in `initial`", name, (), "Choose from: I, R, D.")
        if self.initial and (total := self.initial_share + sum(self.initial.values())) > 1 - 1e-12:
            raise ValueError(
                f"`initial` and `initial_share` add up to {total:g}, which leaves nobody in S. "
                "Lower them: they are shares, so 0.3 is 30%."
            )
        return self

    def replace(self, /, **keys: Any) -> Self:
        if keys.get("kappa") is not None or keys.get("ifr") is not None:
            keys = {"kappa": None, "ifr": None, **keys}
        if self.ifr is not None and is_schedule(keys.get("kappa")):
            keys["kappa"] = self._schedule_after("kappa", self.economy.kappa, keys["kappa"])
        return super().replace(**keys)

    def is_decided_by(self, key: str, setting: str) -> bool:
        return {key, setting} == {"kappa", "ifr"} or super().is_decided_by(key, setting)

    def keys_by_group(self) -> tuple[str, ...]:
        return "income", *super().keys_by_group()

    def for_group(self, values: Mapping[str, Any]) -> Self:
        if not (income := values.get("income", 1)) > 0:
            raise InputError(f"income = {income:g} is not valid. Give more than 0.")
        return super().for_group({name: x for name, x in values.items() if name != "income"})

    def without_groups(self, **keys: Any) -> Self:
        """`ifr` is of everyone, and may be below one group's fatality."""
        return super().without_groups(ifr=None, **keys)

    def value_for_group(self, key: str) -> Any:
        return 1.0 if key == "income" else super().value_for_group(key)

    def with_calibration_fixed(self) -> tuple[Self, list[str]]:
        fixed: dict[str, Any] = {} if self.ifr is None else {"kappa": self.economy.kappa}
        given: float | Timetable | None = self.parameter_values()["transmission"]
        if given is None:
            fixed["transmission"] = self.economy.transmission
        elif isinstance(given, Timetable) and given.before is None:
            fixed["transmission"] = given.starting_from(self.economy.transmission)
        if self.is_overruled("transmission"):
            fixed.pop("transmission", None)
        return self.replace(**fixed), [*fixed]

    def check_vaccination(self, policy: CombinedPolicy) -> None:
        if policy.into not in (None, "R"):
            raise InputError("In SIR-Macro, those whom a dose protects join R. Leave out `into`.")

    @property
    def all_compartments(self) -> tuple[str, ...]:
        return paths.COMPARTMENTS

    @property
    def counted_flows(self) -> tuple[str, ...]:
        return paths.EVENTS

    def watchable_series(self) -> dict[str, WatchedSeries]:
        unit = "a share of its normal level, in the last week"
        economy = {
            name: WatchedSeries(name, 1, unit=unit, before_start=1) for name in paths.ACTIVITY
        }
        return super().watchable_series() | economy

    @property
    def has_random_discoveries(self) -> bool:
        return self.discovery == "random"

    @property
    def agent_behaviour(self) -> str:
        return self.behaviour

    @property
    def takes_own_price(self) -> bool:
        return self.risk_price == "limit"

    def behaviour_along(self, path: pd.DataFrame) -> Behaviour:
        """How people choose their hours if they go by the equilibrium with this path."""
        return Behaviour.along(path, self, self.environment.week)

    @property
    def economy(self) -> Economy:
        """The calibrated parameters."""
        return self.environment.economy

    @property
    def environment(self) -> Environment:
        return environment_of(self)

    def solve(self, policy: Policy) -> Solution:
        if (highest := highest_containment(policy)) > MAX_RATE:
            raise InputError(
                f"A containment rate of {highest:g} is above the limit of {MAX_RATE}. "
                "Rates are fractions: 0.5 is a tax of 50%."
            )
        # Agents and theory read the solution's policy, so they all get the weekly means.
        policy = by_the_week(policy)
        result, weekly, surprises = solve_policy(self, self.environment, policy)
        if not surprises:
            return self._solution(policy, result, weekly, "converged")
        warning = (
            "No schedule was found that confirms itself under this rule. People expect the "
            f"nearest one, which differs from the outcome in {surprises} of {self.weeks} weeks."
        )
        return self._solution(policy, result, weekly, "nearest self-confirming schedule", warning)

    def solve_optimal(self, beside: CombinedPolicy | None = None) -> Solution:
        return self._planned(beside, targeted=False)

    def solve_targeted(self, beside: CombinedPolicy | None = None) -> Solution:
        return self._planned(beside, targeted=True)

    def _planned(self, beside: CombinedPolicy | None, targeted: bool) -> Solution:
        from meanfield.solvers.economy.planner import is_approximate, optimal_equilibrium
        from meanfield.solvers.economy.ramsey_problem import MAX_CONTAINMENT

        weekly = WeeklyPolicy(self, self.environment, by_the_week(beside or NO_CONTAINMENT))
        conditions = weekly.scheduled()
        result, failures = optimal_equilibrium(self.environment, conditions, targeted)
        capped = (rates := result.terms.containment).max() > 0.999 * MAX_CONTAINMENT
        warnings = (
            [f"Optimal containment reaches its cap of {MAX_CONTAINMENT:g}."] if capped else []
        )
        if is_approximate(result):
            warnings.append(
                "In some weeks the susceptible all but stop work. The search rounds that corner "
                "off, so this path's outcomes are exact, but a slightly better path may exist."
            )
        if failures:
            warnings.append(
                f"The search did not converge from {failures} of its starts. This is the best "
                "optimum of the others, so a better one may exist."
            )
        best: Policy = Schedule.from_path(rates[:, 0])
        if targeted:
            own = zip(strata_of(self).names, map(Schedule.from_path, rates.T), strict=True)
            best = CombinedPolicy(tuple((f"{CONTAINMENT}.{name}", path) for name, path in own))
        return self._solution(
            by_the_week(joined(best, beside)), result, weekly, "optimal", *warnings
        )

    def summarise(self, path: pd.DataFrame) -> dict[str, float]:
        column, strata = columns_of(path), strata_of(self)
        found = paths.summarise(column, strata.shares @ initial_shares(strata, "I"))
        found["welfare"] = self._welfare(column).sum(axis=1)
        return {name: float(values[0]) for name, values in found.items()}

    def summarise_groups(self, column: Columns) -> dict[str, Floats]:
        strata = strata_of(self)
        found = paths.summarise_groups(self.economy, strata, column, initial_shares(strata, "I"))
        found["welfare"] = self._welfare(column) / paths.group_sizes(strata, column)
        return {name: found[name].astype(float) for name in self.group_quantities()}

    def consumption_lost(self, path: pd.DataFrame) -> float:
        return float((1 - path["consumption"]).sum()) / 52

    @property
    def containment_cap(self) -> float:
        return MAX_RATE

    def consumption_equivalent(self, welfare_gain: Any, baseline: Solution) -> Any:
        return np.expm1(welfare_gain / self._life_weeks(baseline).sum())

    def group_equivalents(self, welfare_gains: Floats, baseline: Solution) -> Floats:
        return np.expm1(welfare_gains * self.economy.shares / self._life_weeks(baseline))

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
        welfare = realised_welfare if self.discovery == "random" else expected_welfare
        return welfare(self.environment, strata_of(self).by_group(column))

    def _life_weeks(self, baseline: Solution) -> Floats:
        column = strata_of(self).by_group(columns_of(baseline.path))
        return discounted_life_weeks(self.environment, column)[0]

    def _solution(
        self, policy: Policy, result: Equilibrium, weekly: WeeklyPolicy, status: str, *warnings: str
    ) -> Solution:
        economy, strata = self.economy, strata_of(self)
        others = weekly.columns(self.weeks) | result.choice_columns(strata, paths.CHOICES)
        path = result.path(strata, others)
        pi = [economy.transmission * share for share in economy.channel_shares]
        residuals = result.residuals(rational=status in ("converged", "optimal"))
        details, about_transfers = redistribution(result)
        details = {
            "pi1": pi[0] / self.weekly_income**2,
            "pi2": pi[1] / self.weekly_hours**2,
            "pi3": pi[2] + pi[3],
            "kappa": economy.kappa,
            **({"transmission": economy.transmission} if strata.names else {}),
            **details,
        }
        warnings += unfinished_warnings(path, "weeks") + trough_warnings(path["I"], self.population)
        if share := strata.shares @ initial_shares(strata, "I"):
            warnings += (
                f"The share of {share:g} that `initial` puts in I is not counted as ever infected. "
                "To count it, add it to `initial_share` instead.",
            )
        summary, residual = (
            self.summarise(path) | {"welfare": result.welfare},
            max(residuals.values()),
        )
        return Solution(
            self, policy, path, summary, status, residual, details, warnings + about_transfers
        )
