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
    base_death: Any
    """A case's chance of dying this week if the hospitals are empty."""
    congestion: Any
    """κ: that chance rises by κI²."""
    vaccine_rate: Any
    treatment_rate: Any

    @classmethod
    def of(cls, packed: Any) -> Conditions:
        """From an array whose last two axes are the field and the group."""
        return cls(*np.moveaxis(packed, -2, 0))

    @property
    def recovery(self) -> Any:
        return WEEKLY_EXIT - self.base_death

    def death(self, infected: Any) -> Any:
        """πd + κI²: congested hospitals lose more patients."""
        return self.base_death + self.congestion * total(infected) ** 2

    @property
    def normal_transfer(self) -> Any:
        """The transfer that this containment would pay for if there were no epidemic."""
        return self.productivity * self.containment / (1 + self.containment) ** 0.5

    @property
    def pi(self) -> Sequence[Any]:
        return self[:4]

    @property
    def wages(self) -> ByHealth:
        """For an hour's work."""
        return ByHealth(self.productivity, SICK_PRODUCTIVITY * self.productivity, self.productivity)


ROW = Conditions(*range(len(Conditions._fields)))
"""The row of each field when conditions are packed in an array, as in `packed[ROW.containment]`."""
TRANSMISSION = slice(ROW.pi_community + 1)
"""The rows of all four channels."""


class Chances(NamedTuple):
    """The chances of what can happen to a person in one week."""

    infection: Any
    recovery: Any
    death: Any
    vaccination: Any
    vaccine_found: Any
    treatment_found: Any

    @classmethod
    def of(cls, infection: Any, infected: Any, now: Conditions) -> Chances:
        """Among infinitely many people, of whom these shares are `infected`."""
        vaccination = (1 - infection) * now.protection
        own = infection, now.recovery, now.death(infected), vaccination
        return cls(*own, now.vaccine_rate, now.treatment_rate)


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


INPUTS = ("weights", "incomes", "log_income", "beta", "aware")
"""The fields of an `Economy` that its equations read."""


@dataclass(frozen=True, eq=False)
class Economy:
    """The parameters that never change over time, and the equations that need them."""

    transmission: float
    """The scenario's at time 0. Each week has its own, in its `Conditions`."""
    channel_shares: tuple[float, ...]
    shares: Floats
    weights: Floats
    """K, by channel and pair of groups."""
    incomes: Floats
    """Relative to their mean, whose logarithm is `log_income`."""
    log_income: float
    kappa: float
    """The groups' mean at time 0."""
    beta: Floats
    aware: float = 1.0
    """1 if people see the risk of infection, and 0 if they do not."""

    @cached_property
    def inputs(self) -> Floats:
        """The `INPUTS` of the compiled equations, in one vector."""
        return np.concatenate([np.ravel(getattr(self, name)) for name in INPUTS], dtype=float)

    def __hash__(self) -> int:
        return hash(self._numbers)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Economy) and self._numbers == other._numbers

    @cached_property
    def _numbers(self) -> bytes:
        return np.hstack([np.ravel(getattr(self, each.name)) for each in fields(self)]).tobytes()

    def utilities(self, week: Allocation) -> ByHealth:
        pairs = zip(week.consumption, week.hours, strict=True)
        return ByHealth(*(self.log_income + np.log(self.incomes * c) - n**2 / 2 for c, n in pairs))

    def risks(self, infected: Any, week: Allocation, now: Conditions) -> list[Any]:
        """τ, channel by channel."""
        n, c = week.hours, week.consumption
        activity = (c.s, c.i), (n.s, n.i), (1.0, 1.0), (1.0, 1.0)
        channels = zip(now.pi, activity, self.weights, strict=True)
        return [pi * own * ((infected * sick) @ k) for pi, (own, sick), k in channels]

    def next_people(self, people: ByHealth, infection: Any, now: Conditions) -> ByHealth:
        """S, I and R a week later, when a susceptible is infected with chance `infection` (τ)."""
        cases = infection * people.s
        protected = now.protection * (people.s - cases)
        leaving = (now.recovery + now.death(people.i)) * people.i
        return ByHealth(
            people.s - cases - protected,
            people.i + cases - leaving,
            people.r + now.recovery * people.i + protected,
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

    def risk_price(self, later: ByHealth, now: Conditions) -> Any:
        """λτ, the (negative) value of infection, from next week's values."""
        if_spared = _value_if_spared(later, now.vaccine_rate)
        spared = (1 - now.protection) * if_spared + now.protection * later.r
        return self.aware * self.beta * (later.i - spared)

    def values(self, utility: ByHealth, later: ByHealth, chances: Chances) -> ByHealth:
        """Us, Ui and Ur from this week's utility and chances, and next week's values."""
        infection, recovery, death, vaccination, vaccine, treatment = chances
        untreated = (1 - recovery - death) * later.i + recovery * later.r
        if_infected = (1 - treatment) * untreated + treatment * later.r
        spared = (1 - infection - vaccination) * _value_if_spared(later, vaccine)
        if_susceptible = spared + infection * later.i + vaccination * later.r
        return ByHealth(
            utility.s + self.beta * if_susceptible,
            utility.i + self.beta * if_infected,
            utility.r + self.beta * later.r,
        )

    def terminal_values(self, weeks: Conditions, utility: ByHealth | None = None) -> ByHealth:
        """The values at the end of these `weeks`, of the steady state's weekly `utility`."""
        if utility is None:
            utility = self.utilities(Allocation(EVERYONE, ByHealth(1, SICK_PRODUCTIVITY, 1), 0))
        healthy = utility.r / (1 - self.beta)
        treatment = weeks.treatment_rate[-1]
        cured = (1 - treatment) * (WEEKLY_EXIT - weeks.base_death[-1]) + treatment
        sick = (utility.i + self.beta * cured * healthy) / (
            1 - self.beta * (1 - treatment) * (1 - WEEKLY_EXIT)
        )
        no_treatment_yet = np.prod(1 - weeks.treatment_rate, axis=0)
        return ByHealth(healthy, healthy + no_treatment_yet * (sick - healthy), healthy)


def _value_if_spared(later: ByHealth, vaccine_rate: Any) -> Any:
    return (1 - vaccine_rate) * later.s + vaccine_rate * later.r
