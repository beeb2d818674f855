"""The equations of SIR-Macro, shared by the solvers and the agents.

Each group's hours and consumption are relative to its own level before the epidemic, which makes
θ = A = 1 and turns π1 and π2 into π1·income² and π2·hours². π3 is split into home and community.
Quantities are arrays whose last axis is the group, and may hold numbers or CasADi symbols.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from meanfield.core.quantities import Floats

WEEKLY_EXIT = 7 / 18
"""The chance of leaving I in a week: an infection lasts 18 days."""

SICK_PRODUCTIVITY = 0.8
NOBODY = 1e-300
"""Added to the living of a group, so that one with none divides nothing by zero."""


class ByHealth(NamedTuple):
    """One number for each kind of living person."""

    s: Any
    i: Any
    r: Any

    def dot(self, other: ByHealth) -> Any:
        return self.s * other.s + self.i * other.i + self.r * other.r


EVERYONE = ByHealth(1.0, 1.0, 1.0)


class Conditions(NamedTuple):
    """What the disease and the government bring to a week."""

    pi_consumption: Any
    pi_work: Any
    pi_home: Any
    pi_community: Any
    containment: Any
    equality: Any
    """The part of the tax that is returned to everyone alike, and not within the group."""
    productivity: Any
    protection: Any
    """The chance that a dose protects someone who has stayed susceptible this week."""

    @property
    def pi(self) -> Sequence[Any]:
        return self[:4]

    @property
    def wages(self) -> ByHealth:
        """For an hour's work."""
        return ByHealth(self.productivity, SICK_PRODUCTIVITY * self.productivity, self.productivity)


CONTAINMENT, EQUALITY, PRODUCTIVITY, PROTECTION = range(4, 8)
"""Rows of `Conditions` as an array."""


class Allocation(NamedTuple):
    """One week of the economy."""

    hours: ByHealth
    consumption: ByHealth
    transfer: Any


def total(by_group: Any) -> Any:
    return by_group.sum(axis=-1, keepdims=True)


def best_hours(wage: Any, transfer: Any, caution: Any = 0.0) -> Any:
    """The root of the first-order condition n = φ/(φn + Γ) + caution."""
    cushion = transfer / wage
    return (caution - cushion + ((caution + cushion) ** 2 + 4) ** 0.5) / 2


def at_least_zero(hours: Any, rounding: Any = None) -> Any:
    """Those who fear enough stop work, and live on the transfer. An optimiser needs the corner
    rounded off."""
    size = (hours**2) ** 0.5
    curve = 0 if rounding is None else np.log1p(np.exp(-size / rounding)) * rounding
    return (hours + size) / 2 + curve


def affordable(wages: Any, transfer: Any, containment: Any) -> Any:
    """The budget: (1 + μ) c = φn + Γ."""
    return (wages + transfer) / (1 + containment)


def output(people: ByHealth, hours: ByHealth, now: Conditions) -> Any:
    return people.dot(ByHealth(*(wage * n for wage, n in zip(now.wages, hours, strict=True))))


def allocation_at(hours: ByHealth, transfer: Any, now: Conditions) -> Allocation:
    pairs = zip(now.wages, hours, strict=True)
    consumption = ByHealth(*(affordable(wage * n, transfer, now.containment) for wage, n in pairs))
    return Allocation(hours, consumption, transfer)


@dataclass(frozen=True, eq=False)
class Economy:
    """Calibrated parameters, and the equations that need them."""

    transmission: float
    """The scenario's at time 0. Each week has its own, in its `Conditions`."""
    channel_shares: tuple[float, ...]
    shares: Floats
    weights: Floats
    """K, by channel and pair of groups."""
    incomes: Floats
    """Relative to their mean, whose logarithm is `log_income`."""
    log_income: float
    base_death: Floats
    kappa: float
    crowding: Floats
    """Each group's multiple of κ."""
    beta: Floats
    vaccine_rate: Floats
    treatment_rate: Floats
    aware: bool = True

    def __hash__(self) -> int:
        return hash(self._numbers)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Economy) and self._numbers == other._numbers

    @cached_property
    def _numbers(self) -> bytes:
        return np.hstack([np.ravel(getattr(self, each.name)) for each in fields(self)]).tobytes()

    @cached_property
    def recovery(self) -> Floats:
        return WEEKLY_EXIT - self.base_death

    def death(self, infected: Any) -> Any:
        """πd + κI²: crowded hospitals lose more patients."""
        return self.base_death + self.kappa * self.crowding * total(infected) ** 2

    def utilities(self, week: Allocation) -> ByHealth:
        pairs = zip(week.consumption, week.hours, strict=True)
        return ByHealth(*(self.log_income + np.log(self.incomes * c) - n**2 / 2 for c, n in pairs))

    def risks(self, infected: Any, week: Allocation, now: Conditions) -> list[Any]:
        """τ, channel by channel."""
        n, c = week.hours, week.consumption
        activity = (c.s, c.i), (n.s, n.i), (1.0, 1.0), (1.0, 1.0)
        channels = zip(now.pi, activity, self.weights, strict=True)
        return [pi * own * ((infected * sick) @ k) for pi, (own, sick), k in channels]

    def next_people(self, people: ByHealth, infection: Any, protection: Any) -> ByHealth:
        """S, I and R a week later, when a susceptible is infected with chance `infection` (τ)."""
        cases = infection * people.s
        protected = protection * (people.s - cases)
        leaving = (self.recovery + self.death(people.i)) * people.i
        return ByHealth(
            people.s - cases - protected,
            people.i + cases - leaving,
            people.r + self.recovery * people.i + protected,
        )

    def desired_hours(
        self, infected: Any, now: Conditions, transfer: Any, risk_price: Any, rounding: Any = None
    ) -> ByHealth:
        """Everyone's best hours, taking the transfer as given."""
        wage, sick_wage, _ = now.wages
        sick_hours = best_hours(sick_wage, transfer)
        sick_consumption = affordable(sick_wage * sick_hours, transfer, now.containment)
        # An hour's work exposes twice: on the job, and when its wage is spent.
        in_shops = now.pi_consumption * ((infected * sick_consumption) @ self.weights[0])
        at_work = now.pi_work * ((infected * sick_hours) @ self.weights[1])
        hourly_risk = in_shops * wage / (1 + now.containment) + at_work
        return ByHealth(
            at_least_zero(best_hours(wage, transfer, risk_price * hourly_risk), rounding),
            sick_hours,
            best_hours(wage, transfer),
        )

    def balancing_transfer(
        self, produced: Any, living: Any, now: Conditions, spent: Any = 1.0
    ) -> Any:
        """The Γ that returns all of the tax, when a group spends `produced` + `spent`·Γ·`living`.

        At given hours that is its output and all of its transfers.
        """
        living, pooled = living + NOBODY, now.equality
        rate = now.containment / (1 + now.containment * (1 - spent * (1 - pooled)))
        for_each = total(pooled * rate * self.incomes * produced) / total(
            living * (1 - pooled * rate * spent)
        )
        aid = for_each / self.incomes
        return (1 - pooled) * rate * (produced / living + spent * aid) + aid

    def settle(self, people: ByHealth, hours: ByHealth, now: Conditions) -> Allocation:
        """The transfer and the consumption that balance the books at these hours."""
        transfer = self.balancing_transfer(output(people, hours, now), sum(people), now)
        return allocation_at(hours, transfer, now)

    def better_transfer(
        self, people: ByHealth, hours: ByHealth, now: Conditions, transfer: Any
    ) -> Any:
        """Newton's step towards the transfer that pays for itself, from the hours at another."""
        pairs = zip(hours, now.wages, strict=True)
        slopes = (n / (n + NOBODY) / (1 + (n + transfer / w) ** 2) for n, w in pairs)  # 0 if idle
        crowded_out = people.dot(ByHealth(*slopes))
        produced, living = output(people, hours, now) + crowded_out * transfer, sum(people)
        return self.balancing_transfer(produced, living, now, 1 - crowded_out / (living + NOBODY))

    def risk_price(self, later: ByHealth, protection: Any = 0.0) -> Any:
        """λτ, the (negative) value of infection, from next week's values."""
        if not self.aware:
            return 0 * later.i
        spared = (1 - protection) * self._value_if_spared(later) + protection * later.r
        return self.beta * (later.i - spared)

    def values(
        self,
        utility: ByHealth,
        later: ByHealth,
        infection: Any,
        recovery: Any,
        death: Any,
        vaccination: Any,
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
            utility = self.utilities(Allocation(EVERYONE, ByHealth(1, SICK_PRODUCTIVITY, 1), 0))
        healthy = utility.r / (1 - self.beta)
        no_treatment = 1 - self.treatment_rate
        cured = no_treatment * self.recovery + self.treatment_rate
        sick = (utility.i + self.beta * cured * healthy) / (
            1 - self.beta * no_treatment * (1 - WEEKLY_EXIT)
        )
        return ByHealth(healthy, healthy + no_treatment**weeks * (sick - healthy), healthy)

    def _value_if_spared(self, later: ByHealth) -> Any:
        return (1 - self.vaccine_rate) * later.s + self.vaccine_rate * later.r
