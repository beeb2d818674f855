"""The equations of SIR-Macro, shared by the solvers and the agents.

Hours and consumption are relative to the pre-epidemic steady state, which makes θ = A = 1 and
turns π1 and π2 into π1·income² and π2·hours². π3 is split into home and community.
Plain arithmetic lets the same lines serve floats, arrays and CasADi symbols.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from meanfield.errors import SolverError

WEEKLY_EXIT = 7 / 18
"""The chance of leaving I in a week: an infection lasts 18 days."""

SICK_PRODUCTIVITY = 0.8


class ByHealth(NamedTuple):
    """One number for each kind of living person."""

    s: Any
    i: Any
    r: Any

    def dot(self, other: "ByHealth") -> Any:
        return self.s * other.s + self.i * other.i + self.r * other.r


PRODUCTIVITY = ByHealth(1.0, SICK_PRODUCTIVITY, 1.0)
EVERYONE = ByHealth(1.0, 1.0, 1.0)


class Allocation(NamedTuple):
    """One week of the economy."""

    hours: ByHealth
    consumption: ByHealth
    transfer: Any
    containment: Any


def best_hours(productivity: Any, transfer: Any, caution: Any = 0.0) -> Any:
    """The root of the first-order condition n = φ/(φn + Γ) + caution."""
    cushion = transfer / productivity
    return (caution - cushion + ((caution + cushion) ** 2 + 4) ** 0.5) / 2


def affordable(wages: Any, transfer: Any, containment: Any) -> Any:
    """The budget: (1 + μ) c = φn + Γ."""
    return (wages + transfer) / (1 + containment)


def balancing_transfer(output: Any, living: Any, containment: Any) -> Any:
    """The Γ that returns all of the tax, given that all output is consumed."""
    return containment * output / living


def output(people: ByHealth, hours: ByHealth) -> Any:
    return people.s * hours.s + people.i * SICK_PRODUCTIVITY * hours.i + people.r * hours.r


def activity(week: Allocation) -> tuple[Any, Any, float, float]:
    """How much the susceptible and the infected meet in each channel."""
    return week.consumption.s * week.consumption.i, week.hours.s * week.hours.i, 1.0, 1.0


def allocation_at(hours: ByHealth, transfer: Any, containment: Any) -> Allocation:
    consumption = ByHealth(
        affordable(hours.s, transfer, containment),
        affordable(SICK_PRODUCTIVITY * hours.i, transfer, containment),
        affordable(hours.r, transfer, containment),
    )
    return Allocation(hours, consumption, transfer, containment)


def settle(people: ByHealth, hours: ByHealth, containment: float) -> Allocation:
    """The transfer and the consumption that balance the books at these hours."""
    living = sum(people)
    transfer = balancing_transfer(output(people, hours), living, containment) if living else 0.0
    return allocation_at(hours, transfer, containment)


@dataclass(frozen=True)
class Economy:
    """Calibrated parameters, and the equations that need them."""

    transmission: Any
    channel_shares: tuple[float, ...]
    base_death: float
    kappa: float
    beta: float
    vaccine_rate: float
    treatment_rate: float
    log_income: float
    aware: bool = True

    @property
    def recovery(self) -> float:
        return WEEKLY_EXIT - self.base_death

    @cached_property
    def pi_by_channel(self) -> tuple[Any, ...]:
        """π of consumption, work, home and community."""
        return tuple(self.transmission * share for share in self.channel_shares)

    def death(self, infected: Any) -> Any:
        """πd + κI²: crowded hospitals lose more patients."""
        return self.base_death + self.kappa * infected**2

    def utility(self, consumption: Any, hours: Any, log: Callable[[Any], Any] = np.log) -> Any:
        return self.log_income + log(consumption) - hours**2 / 2

    def utilities(self, week: Allocation, log: Callable[[Any], Any] = np.log) -> ByHealth:
        pairs = zip(week.consumption, week.hours, strict=True)
        return ByHealth(*(self.utility(consumption, hours, log) for consumption, hours in pairs))

    def exposure(self, week: Allocation) -> list[Any]:
        """τ/I, channel by channel."""
        return [pi * level for pi, level in zip(self.pi_by_channel, activity(week), strict=True)]

    def next_people(self, people: ByHealth, infection: Any) -> ByHealth:
        """S, I and R a week later, when a susceptible is infected with chance `infection` (τ)."""
        cases = infection * people.s
        leaving = (self.recovery + self.death(people.i)) * people.i
        return ByHealth(
            people.s - cases, people.i + cases - leaving, people.r + self.recovery * people.i
        )

    def growth(self, people: ByHealth, exposure: Any) -> Any:
        """I′/I of `next_people` at τ = `exposure`·I, in a form that survives any small I."""
        return 1 + exposure * people.s - self.recovery - self.death(people.i)

    def desired_hours(
        self, infected: Any, containment: Any, transfer: Any, risk_price: Any
    ) -> ByHealth:
        """Everyone's best hours, taking the transfer as given."""
        sick_hours = best_hours(SICK_PRODUCTIVITY, transfer)
        sick_consumption = affordable(SICK_PRODUCTIVITY * sick_hours, transfer, containment)
        # An hour's work exposes twice: on the job, and when its wage is spent.
        pi_consumption, pi_work, _, _ = self.pi_by_channel
        hourly_risk = infected * (
            pi_consumption * sick_consumption / (1 + containment) + pi_work * sick_hours
        )
        return ByHealth(
            best_hours(1.0, transfer, risk_price * hourly_risk),
            sick_hours,
            best_hours(1.0, transfer),
        )

    def equilibrium_hours(
        self, people: ByHealth, containment: float, risk_price: float
    ) -> ByHealth:
        """This week's hours, at the transfer that they themselves pay for (secant method)."""
        living = sum(people)
        if not containment or not living:
            return self.desired_hours(people.i, containment, 0.0, risk_price)
        transfer = containment / math.sqrt(1 + containment)  # exact with no epidemic
        slope = 1 + containment / (2 + containment)
        previous = None
        for _ in range(50):
            hours = self.desired_hours(people.i, containment, transfer, risk_price)
            excess = transfer - balancing_transfer(output(people, hours), living, containment)
            if abs(excess) < 1e-13 * (1 + containment):
                return hours
            if previous:
                slope = (excess - previous[1]) / (transfer - previous[0])
            previous = transfer, excess
            transfer -= excess / slope
        raise SolverError(f"No transfer balances the budget at containment {containment:g}.")

    def risk_price(self, later: ByHealth) -> Any:
        """λτ, the (negative) value of infection, from next week's values."""
        if not self.aware:
            return 0 * later.i
        return self.beta * (later.i - self._value_if_spared(later))

    def values(
        self,
        utility: ByHealth,
        later: ByHealth,
        infection: Any,
        recovery: Any,
        death: Any,
        vaccination: Any = 0.0,
    ) -> ByHealth:
        """Us, Ui and Ur from this week's utility and chances, and next week's values."""
        untreated = (1 - recovery - death) * later.i + recovery * later.r
        if_infected = (1 - self.treatment_rate) * untreated + self.treatment_rate * later.r
        spared = (1 - infection - vaccination) * self._value_if_spared(later)
        if_susceptible = spared + infection * later.i + vaccination * later.r
        return ByHealth(
            utility.s + self.beta * if_susceptible,
            utility.i + self.beta * if_infected,
            utility.r + self.beta * later.r,
        )

    def terminal_values(self, weeks: int, utility: ByHealth | None = None) -> ByHealth:
        """The values at the horizon, of the steady state's weekly `utility`."""
        if utility is None:
            utility = self.utilities(allocation_at(EVERYONE, 0.0, 0.0))
        healthy = utility.r / (1 - self.beta)
        no_treatment = 1 - self.treatment_rate
        cured = no_treatment * self.recovery + self.treatment_rate
        sick = (utility.i + self.beta * cured * healthy) / (
            1 - self.beta * no_treatment * (1 - WEEKLY_EXIT)
        )
        return ByHealth(healthy, healthy + no_treatment**weeks * (sick - healthy), healthy)

    def _value_if_spared(self, later: ByHealth) -> Any:
        return (1 - self.vaccine_rate) * later.s + self.vaccine_rate * later.r
