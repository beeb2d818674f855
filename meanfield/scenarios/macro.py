"""The parameters of a SIR-Macro scenario."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from meanfield.core.errors import InputError, unknown
from meanfield.core.timetables import Timetable
from meanfield.economy import paths
from meanfield.economy.behaviour import Behaviour
from meanfield.economy.environment import (
    Environment,
    at_start,
    group_values,
    weekly_incomes,
)
from meanfield.economy.equations import Economy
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
from meanfield.model.parts import Disease, EconomySettings, Model
from meanfield.model.series import WatchedSeries
from meanfield.model.strata import strata_of
from meanfield.outcomes.macro import MacroOutcomes
from meanfield.policy.policies import CombinedPolicy, Policy
from meanfield.scenarios.base import Scenario, Solution
from meanfield.scenarios.macro_solutions import equilibrium_solution, optimal_solution
from meanfield.solvers.economy.calibration import MAX_TRANSMISSION, environment_of

MAX_WEEKS = 2600
MAX_RATE = 100
DISEASE = Disease(
    compartments=paths.COMPARTMENTS,
    seeded=("I",),
    infected=("I",),
    infectious=("I",),
    dead=("D",),
    final=("R", "D"),
    flows=paths.EVENTS,
)
LAST_WEEKS_ACTIVITY = {
    name: WatchedSeries(
        name, 1, unit="a share of its normal level, in the last week", before_start=1
    )
    for name in paths.ACTIVITY
}
HOURS = UsualRange(10, 100, "the hours of a week, and not of a day or a month.")
INCOME = UsualRange(
    10,
    math.inf,
    "in units of money, and not in thousands. It sets the value of a life.",
    unless="value_of_life",
)
DISCOUNT_FACTOR = UsualRange(
    0.5, 1, "a discount factor, and not a rate. For a rate of 4% a year, give 0.96."
)


class MacroScenario(Scenario):
    """SIR-Macro with endogenous mortality and prospects of a vaccine and a treatment."""

    model: ClassVar[str] = "sir-macro"
    discrete_time = True
    time_unit: ClassVar[str] = "week"

    weekly_hours: float = parameter(
        ..., "hours worked per week before the epidemic", gt=0, le=168, usual=HOURS
    )
    weekly_income: Positive = parameter(
        ...,
        "income per person per week; its unit sets the value of a life unless that is given",
        by_group=True,
        usual=INCOME,
    )
    value_of_life: Positive | None = parameter(
        None,
        "value of a statistical life, in the money of weekly_income; if unset, the papers' utility "
        "implies one",
        by_group=True,
        added_later=True,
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
        "the cost of infection that agents assume: mixed (the well-mixed model's) or limit (that "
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
                f"ifr = {self.ifr:g} is below base_fatality = {fatality:g}, but hospital "
                "congestion can only add deaths. Raise the first or lower the second."
            )
        return self

    @model_validator(mode="after")
    def _check_value_of_life(self) -> Self:
        strata = strata_of(self)
        incomes = weekly_incomes(strata, strata.each("weekly_income"))
        lives = strata.each("value_of_life")  # NaN where it is unset
        if (too_low := lives < incomes).any():
            raise ValueError(
                f"value_of_life = {lives[too_low][0]:g} is less than a week's income, so death "
                "looks better than illness. Give it in the money of `weekly_income`, and not in "
                "millions: 5 million is 5e6."
            )
        lowest = incomes[np.isnan(lives)].min(initial=math.inf)
        if math.log(lowest) <= 0.5:
            whose = "a group's weekly income of" if strata.names else "weekly_income ="
            raise ValueError(
                f"With {whose} {lowest:g}, utility is negative and death looks like a gain. Give "
                "income in a smaller unit of money, or give `value_of_life`."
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
        if self.discovery == "random" and (differs("vaccine_rate") or differs("treatment_rate")):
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
        """Leave out `ifr`, which describes everyone and may be below one group's fatality."""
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

    def to_model(self) -> Model:
        economy = EconomySettings(
            has_output=True,
            behaviour=self.behaviour,
            has_random_discoveries=self.discovery == "random",
            takes_own_price=self.risk_price == "limit",
            containment_cap=MAX_RATE,
        )
        return Model(DISEASE, economy, row_interval=1.0, own_series=LAST_WEEKS_ACTIVITY)

    def to_outcomes(self) -> MacroOutcomes:
        return MacroOutcomes(self)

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
        return equilibrium_solution(self, policy)

    def solve_optimal(self, beside: CombinedPolicy | None = None) -> Solution:
        return optimal_solution(self, beside, targeted=False)

    def solve_targeted(self, beside: CombinedPolicy | None = None) -> Solution:
        return optimal_solution(self, beside, targeted=True)
