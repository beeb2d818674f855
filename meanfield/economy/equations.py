"""The equations of SIR-Macro, shared by the solvers and the agents.

Each group's hours and consumption are relative to its own level before the epidemic, which makes
θ = A = 1 and turns π1 and π2 into π1·income² and π2·hours². π3 is split into home and community.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from meanfield.core.quantities import Floats

Terms = NDArray[Any]
"""An array of numbers or of CasADi symbols. Its last axis is the group."""
Amount = TypeVar("Amount", float, Terms)

WEEKLY_EXIT = 7 / 18
"""The chance of leaving I in a week: an infection lasts 18 days."""

SICK_PRODUCTIVITY = 0.8
NOBODY = 1e-300
"""This is added to a group's living, to avoid a division by zero when all have died."""


class ByHealth(NamedTuple):
    """A quantity for the susceptible, the infected and the recovered."""

    s: Terms
    i: Terms
    r: Terms

    @property
    def living(self) -> Terms:
        return self.s + self.i + self.r

    def dot(self, other: ByHealth) -> Terms:
        return self.s * other.s + self.i * other.i + self.r * other.r


EVERYONE = ByHealth(*np.ones(3))


class Conditions(NamedTuple):
    """The parameters of the disease and the effects of the policy in one week."""

    pi_consumption: Terms
    pi_work: Terms
    pi_home: Terms
    pi_community: Terms
    containment: Terms
    equality: Terms
    """The part of the tax that is returned to everyone alike, and not within the group."""
    productivity: Terms
    protection: Terms
    """The chance that a dose protects someone who has stayed susceptible this week."""
    base_death: Terms
    """A case's chance of dying this week if the hospitals are empty."""
    congestion: Terms
    """κ: that chance rises by κI²."""
    vaccine_rate: Terms
    treatment_rate: Terms

    @classmethod
    def of(cls, packed: Terms) -> Conditions:
        """Unpack an array whose last two axes are the field and the group."""
        return cls(*np.moveaxis(packed, -2, 0))

    @property
    def recovery(self) -> Terms:
        return WEEKLY_EXIT - self.base_death

    def death(self, infected: Terms) -> Terms:
        """πd + κI²: congested hospitals lose more patients."""
        return self.base_death + self.congestion * total(infected) ** 2

    @property
    def normal_transfer(self) -> Terms:
        """The transfer that this containment would pay for if there were no epidemic."""
        return self.productivity * self.containment / (1 + self.containment) ** 0.5

    @property
    def pi(self) -> Sequence[Terms]:
        """The transmission in each of the four channels."""
        return self[:4]

    @property
    def wages(self) -> ByHealth:
        """The pay for an hour's work."""
        return ByHealth(self.productivity, SICK_PRODUCTIVITY * self.productivity, self.productivity)


ROW = Conditions._make(range(len(Conditions._fields)))
"""The row of each field when conditions are packed in an array, as in `packed[ROW.containment]`."""
TRANSMISSION = slice(ROW.pi_community + 1)
"""The rows of all four channels."""


class Chances(NamedTuple):
    """The chances of what can happen to a person in one week."""

    infection: Terms
    recovery: Terms
    death: Terms
    vaccination: Terms
    vaccine_found: Terms
    treatment_found: Terms

    @classmethod
    def of(cls, infection: Terms, infected: Terms, now: Conditions) -> Chances:
        """The chances in the deterministic model, when these shares are `infected`."""
        vaccination = (1 - infection) * now.protection
        death = now.death(infected)
        return cls(
            infection, now.recovery, death, vaccination, now.vaccine_rate, now.treatment_rate
        )


class Allocation(NamedTuple):
    """What each person works, consumes and gets from the government in one week."""

    hours: ByHealth
    consumption: ByHealth
    transfer: Terms


def total(by_group: Terms) -> Terms:
    return by_group.sum(axis=-1, keepdims=True)


def best_hours(wage: Terms, transfer: Terms, caution: Terms | float = 0.0) -> Terms:
    """The root of the first-order condition n = φ/(φn + Γ) + caution."""
    cushion = transfer / wage
    return (caution - cushion + ((caution + cushion) ** 2 + 4) ** 0.5) / 2


def at_least_zero(hours: Terms, rounding: Terms | None = None) -> Terms:
    """Return max(hours, 0): people who fear enough stop work, and live on the transfer.

    An optimiser needs derivatives, so `rounding` smooths the corner by the softplus function.
    """
    size = (hours**2) ** 0.5
    smoothing = 0 if rounding is None else np.log1p(np.exp(-size / rounding)) * rounding
    return (hours + size) / 2 + smoothing


def affordable(wages: Amount, transfer: Amount, containment: Amount) -> Amount:
    """The consumption that the budget allows: (1 + μ) c = φn + Γ."""
    return (wages + transfer) / (1 + containment)


def output(people: ByHealth, hours: ByHealth, now: Conditions) -> Terms:
    return people.dot(ByHealth(*(wage * n for wage, n in zip(now.wages, hours, strict=True))))


def allocation_at(hours: ByHealth, transfer: Terms, now: Conditions) -> Allocation:
    pairs = zip(now.wages, hours, strict=True)
    consumption = ByHealth(*(affordable(wage * n, transfer, now.containment) for wage, n in pairs))
    return Allocation(hours, consumption, transfer)


INPUTS = ("weights", "incomes", "log_income", "life_premium", "beta", "aware")
"""The fields of an `Economy` that its equations read."""


@dataclass(frozen=True, eq=False)
class Economy:
    """The parameters that never change over time, and the equations that need them."""

    transmission: float
    """The scenario's transmission at time 0. Each week's own is in its `Conditions`."""
    channel_shares: tuple[float, ...]
    shares: Floats
    weights: Floats
    """K: the relative weight of a meeting, by channel and pair of groups."""
    incomes: Floats
    """Each group's income over the mean income, whose logarithm is `log_income`."""
    log_income: float
    life_premium: Floats
    """What a given value of life adds to each group's weekly utility, beyond the papers' level."""
    kappa: float
    """The mean of the groups' κ at time 0."""
    beta: Floats
    """Each group's weekly discount factor."""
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
        level = self.log_income + self.life_premium
        return ByHealth(*(level + np.log(self.incomes * c) - n**2 / 2 for c, n in pairs))

    def values_of_life(self) -> Floats:
        """Each group's value of a statistical life, in money.

        It is the value of a healthy life over the marginal utility of money, which is 1 / income.
        """
        incomes = self.incomes * np.exp(self.log_income)
        return incomes * (np.log(incomes) - 1 / 2 + self.life_premium) / (1 - self.beta)

    def risks(self, infected: Terms, week: Allocation, now: Conditions) -> list[Terms]:
        """The parts of τ, a susceptible person's chance of infection, in each channel."""
        n, c = week.hours, week.consumption
        activity = (c.s, c.i), (n.s, n.i), (1.0, 1.0), (1.0, 1.0)
        channels = zip(now.pi, activity, self.weights, strict=True)
        return [pi * own * ((infected * sick) @ k) for pi, (own, sick), k in channels]

    def next_people(self, people: ByHealth, infection: Terms, now: Conditions) -> ByHealth:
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
        self,
        infected: Terms,
        now: Conditions,
        transfer: Terms,
        risk_price: Terms,
        rounding: Terms | None = None,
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
        self, produced: Terms, living: Terms, now: Conditions, spent: Terms | float = 1.0
    ) -> Terms:
        """The transfer Γ that returns all of the tax.

        A group's spending is `produced` + `spent`·Γ·`living`. If hours are fixed, `spent` is 1.
        It is lower if people work less when the transfer rises.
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
        transfer = self.balancing_transfer(output(people, hours, now), people.living, now)
        return allocation_at(hours, transfer, now)

    def better_transfer(
        self, people: ByHealth, hours: ByHealth, now: Conditions, transfer: Terms
    ) -> Terms:
        """One Newton step towards the transfer that balances the government's budget."""
        pairs = zip(hours, now.wages, strict=True)
        # How much wages fall when the transfer rises by 1. It is 0 for those who do not work.
        slopes = (n / (n + NOBODY) / (1 + (n + transfer / w) ** 2) for n, w in pairs)
        crowded_out = people.dot(ByHealth(*slopes))
        produced = output(people, hours, now) + crowded_out * transfer
        living = people.living
        return self.balancing_transfer(produced, living, now, 1 - crowded_out / (living + NOBODY))

    def risk_price(self, later: ByHealth, now: Conditions) -> Terms:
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
        """The values after these `weeks`, when nobody is infected or taxed any more.

        `utility` replaces the weekly utility of that steady state.
        """
        if utility is None:
            consumption = ByHealth(*np.array([1, SICK_PRODUCTIVITY, 1]))
            utility = self.utilities(Allocation(EVERYONE, consumption, transfer=np.zeros(1)))
        healthy = utility.r / (1 - self.beta)
        treatment = weeks.treatment_rate[-1]
        cured = (1 - treatment) * (WEEKLY_EXIT - weeks.base_death[-1]) + treatment
        sick = (utility.i + self.beta * cured * healthy) / (
            1 - self.beta * (1 - treatment) * (1 - WEEKLY_EXIT)
        )
        no_treatment_yet = np.prod(1 - weeks.treatment_rate, axis=0)
        return ByHealth(healthy, healthy + no_treatment_yet * (sick - healthy), healthy)


def _value_if_spared(later: ByHealth, vaccine_rate: Terms) -> Terms:
    return (1 - vaccine_rate) * later.s + vaccine_rate * later.r
