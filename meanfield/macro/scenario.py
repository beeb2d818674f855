"""The keys of a SIR-Macro scenario, and the way from them to a solution."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from meanfield.errors import InputError, unknown
from meanfield.macro import paths
from meanfield.macro.calibration import calibrate_kappa, calibrate_transmission
from meanfield.macro.equations import WEEKLY_EXIT, ByHealth, Economy
from meanfield.macro.equilibrium import Equilibrium, solve_schedule, solve_trigger
from meanfield.macro.setting import Setting, by_the_week
from meanfield.macro.welfare import discounted_life_weeks, expected_welfare, realised_welfare
from meanfield.policies import Policy, Trigger
from meanfield.quantities import COMMON_SUMMARY, Quantity
from meanfield.scenario import NonNegative, Positive, Probability, Scenario, key
from meanfield.solution import Solution, trough_warnings, unfinished_warnings
from meanfield.timetables import Timetable

MAX_WEEKS = 2600
MAX_RATE = 100


class MacroScenario(Scenario):
    """SIR-Macro with endogenous mortality and prospects of a vaccine and a treatment."""

    model: ClassVar[str] = "sir-macro"
    model_family = "macro"
    time_unit: ClassVar[str] = "week"

    weekly_hours: float = key(..., "hours worked per week before the epidemic", gt=0, le=168)
    weekly_income: Positive = key(..., "income per person per week; sets the value of a life")
    base_fatality: Probability = key(0.005, "chance that a case dies when hospitals are empty")
    kappa: NonNegative | None = key(None, "κ: the weekly chance of death rises by κI²; 0 if unset")
    ifr: Probability | None = key(
        None, "infection fatality rate at the peak, with no containment; sets κ"
    )
    transmission: Probability | None = key(
        None,
        "π1·income² + π2·hours² + π3; if unset, what makes a plain SIR infect 60%",
        varies=True,
    )
    discount_annual: float = key(0.96, "yearly discount factor", gt=0, le=0.9999)
    vaccine_rate: Probability = key(0.0, "weekly chance that a vaccine is found")
    treatment_rate: Probability = key(0.0, "weekly chance that a treatment is found")
    discovery: Literal["never", "random"] = key(
        "never", "never, or random: a vaccine or a treatment may be found during a run"
    )
    behaviour: Literal["responsive", "planned", "unaware"] = key(
        "responsive", "how hours are chosen: responsive, planned or unaware"
    )
    risk_price: Literal["mixed", "limit"] = key(
        "mixed",
        "the cost of infection that agents assume: mixed (the well-mixed curve's) or limit (that "
        "of their own venues)",
    )
    weeks: int = key(250, "number of weeks to simulate", ge=2, le=MAX_WEEKS)

    @model_validator(mode="after")
    def _check_mortality(self) -> Self:
        if self.kappa is not None and self.ifr is not None:
            raise ValueError("`ifr` is there to calibrate `kappa`. Give only one of the two.")
        if self.ifr is not None and self.ifr < self.base_fatality:
            raise ValueError(
                f"ifr = {self.ifr:g} is below base_fatality = {self.base_fatality:g}, but crowding "
                "can only add deaths. Raise the first or lower the second."
            )
        if math.log(self.weekly_income) <= 0.5:
            raise ValueError(
                f"With weekly_income = {self.weekly_income:g}, utility is negative and death looks "
                "like a gain. Give income in a smaller unit of money."
            )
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
        return super().replace(**keys)

    @property
    def all_compartments(self) -> tuple[str, ...]:
        return paths.COMPARTMENTS

    @property
    def has_random_discoveries(self) -> bool:
        return self.discovery == "random"

    @property
    def agent_behaviour(self) -> str:
        return self.behaviour

    @property
    def takes_own_price(self) -> bool:
        return self.risk_price == "limit"

    @property
    def economy(self) -> Economy:
        """The calibrated parameters."""
        return self.setting.economy

    @property
    def setting(self) -> Setting:
        return _setting(self)

    def solve(self, policy: Policy) -> Solution:
        if policy.highest > MAX_RATE:
            raise InputError(
                f"A containment rate of {policy.highest:g} is above the limit of {MAX_RATE}. "
                "Rates are fractions: 0.5 is a tax of 50%."
            )
        # Agents and theory read the solution's policy, so they all get the weekly means.
        policy = by_the_week(policy)
        if not isinstance(policy, Trigger):
            return self._solution(policy, solve_schedule(self.setting, policy), "converged")
        result, surprises = solve_trigger(self.setting, policy)
        if not surprises:
            return self._solution(policy, result, "converged")
        warning = (
            "No schedule was found that confirms itself under this trigger. People expect the "
            f"nearest one, which differs from the outcome in {surprises} of {self.weeks} weeks."
        )
        return self._solution(policy, result, "nearest self-confirming schedule", warning)

    def solve_optimal(self) -> Solution:
        from meanfield.macro.planner import optimal_equilibrium
        from meanfield.macro.programme import MAX_CONTAINMENT

        result, failures = optimal_equilibrium(self.setting)
        capped = result.schedule.highest > 0.999 * MAX_CONTAINMENT
        warnings = [f"Optimal containment reaches its cap of {MAX_CONTAINMENT:g}."] * capped
        if failures:
            warnings.append(
                f"The search did not converge from {failures} of its starts. This is the best "
                "optimum of the others, so a better one may exist."
            )
        return self._solution(result.schedule, result, "optimal", *warnings)

    def summarise(self, path: pd.DataFrame) -> dict[str, float]:
        welfare = realised_welfare if self.discovery == "random" else expected_welfare
        summary = paths.summarise(path, self.initial.get("I", 0.0))
        return summary | {"welfare": welfare(self.economy, path)}

    def consumption_equivalent(self, welfare_gain: Any, baseline: Solution) -> Any:
        return np.expm1(welfare_gain / discounted_life_weeks(self.economy, baseline.path))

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

    def _solution(
        self, policy: Policy, result: Equilibrium, status: str, *warnings: str
    ) -> Solution:
        path = paths.equilibrium_path(result)
        pi_consumption, pi_work, pi_home, pi_community = self.economy.pi_by_channel
        residuals = result.residuals(rational=status in ("converged", "optimal"))
        details = {
            "pi1": pi_consumption / self.weekly_income**2,
            "pi2": pi_work / self.weekly_hours**2,
            "pi3": pi_home + pi_community,
            "kappa": self.economy.kappa,
        }
        warnings += unfinished_warnings(path, "weeks") + trough_warnings(path["I"], self.population)
        if share := self.initial.get("I"):
            warnings += (
                f"The share of {share:g} that `initial` puts in I is not counted as ever infected. "
                "To count it, add it to `initial_share` instead.",
            )
        summary = self.summarise(path) | {"welfare": result.welfare}
        return Solution(
            self, policy, path, summary, status, max(residuals.values()), details, warnings
        )


@lru_cache(maxsize=256)
def _setting(scenario: MacroScenario) -> Setting:
    infected, recovered, dead = (scenario.initial.get(name, 0.0) for name in "IRD")
    infected += scenario.initial_share
    start = ByHealth(1 - infected - recovered - dead, infected, recovered)
    transmission = _transmission(scenario)
    weekly = tuple(transmission.mean_between(range(scenario.weeks + 1)))
    return Setting(_calibrated(scenario, transmission.at(0)), start, weekly, dead)


def _transmission(scenario: MacroScenario) -> Timetable:
    table = scenario.timetables().get("transmission")
    if table is None:
        given = scenario.transmission
        level = calibrate_transmission(scenario.initial_share) if given is None else given
        return Timetable((0,), (level,))
    if table.before is None and table.times[0] > 0:
        return table.starting_from(calibrate_transmission(scenario.initial_share))
    return table


def _calibrated(scenario: MacroScenario, transmission: float) -> Economy:
    """The disease and the hospitals, whoever is immune and whatever changes later."""
    economy = Economy(
        transmission=transmission,
        channel_shares=scenario.channel_shares,
        base_death=WEEKLY_EXIT * scenario.base_fatality,
        kappa=scenario.kappa or 0.0,
        beta=scenario.discount_annual ** (1 / 52),
        vaccine_rate=scenario.vaccine_rate,
        treatment_rate=scenario.treatment_rate,
        log_income=math.log(scenario.weekly_income),
    )
    if scenario.ifr is not None:
        # κ describes the hospitals, so it is calibrated with aware people whatever the behaviour.
        kappa = calibrate_kappa(economy, scenario.initial_share, scenario.weeks, scenario.ifr)
        economy = replace(economy, kappa=kappa)
    return replace(economy, aware=scenario.behaviour != "unaware")
