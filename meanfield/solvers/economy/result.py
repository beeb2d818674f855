"""The path that a sweep gives, and the check that it is an equilibrium."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from meanfield.core.errors import SolverError
from meanfield.core.quantities import Floats
from meanfield.economy import paths
from meanfield.economy.behaviour import Perception
from meanfield.economy.conditions import Conditions, Rates, by_row
from meanfield.economy.environment import Environment
from meanfield.economy.equations import class_sizes
from meanfield.economy.step import Outcome
from meanfield.model.strata import Strata
from meanfield.model.travel import contact_shares, restricted

RESIDUAL_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """The result of a sweep. Each array is by step, row and group.

    `people` and `values` have a row for each state, and one more step, for the horizon.
    """

    environment: Environment
    conditions: Floats
    people: Floats
    outcomes: Floats
    prices: Floats
    """The price of risk that people acted on, for each infection."""
    values: Floats

    @property
    def welfare(self) -> float:
        return float((self.people[0] * self.values[0, : self.people.shape[1]]).sum())

    @cached_property
    def now(self) -> Conditions:
        return self.environment.unpacked(self.conditions)

    @cached_property
    def outcome(self) -> Outcome:
        return self.environment.step.unpacked(self.outcomes)

    @property
    def prevalence(self) -> Floats:
        return self.people[:, self.environment.chain.infectious].sum(axis=(1, 2))

    @property
    def implied_prices(self) -> Floats:
        """The prices of risk that follow from people's expectations along this path."""
        if self.environment.households.is_myopic:
            return self.environment.myopic_prices
        foreseen = self.environment.prices_at(self.values[1:], self.conditions)
        return self.environment.with_past_prices(foreseen)

    @property
    def guess(self) -> Floats:
        """The transfer and the hours of the `guessed_classes`, as `step.respond` takes them."""
        now, outcome = self.now, self.outcome
        guessed = self.environment.households.structure.guessed_classes
        hours = (outcome.hours[number] - now.normal_hours for number in guessed)
        return np.stack([outcome.transfer - now.normal_transfer, *hours], axis=1)

    @cached_property
    def seen(self) -> Floats:
        """The shares that people perceive in each step."""
        if not self.environment.households.structure.has_memory:
            return self.people[:-1]
        return np.array([*map(Perception(self.environment).update, self.people[:-1])])

    def path(self, strata: Strata, others: Mapping[str, Floats]) -> pd.DataFrame:
        """Return the table of this equilibrium. `others` has further columns, by step."""
        chain, people = self.environment.chain, by_row(self.people[:-1])
        flows = paths.expected_flows(chain, people, self.outcome, self.now) | {paths.CAPPED: 0.0}
        return paths.path_table(self.environment, strata, self.people, flows, others)

    @property
    def choices(self) -> Floats:
        """The prices of risk and then each class's hours, by step, row and group."""
        return np.hstack([self.prices, self.outcomes[:, self.environment.step.rows.hours]])

    def choice_columns(self, strata: Strata, names: tuple[str, ...]) -> dict[str, Floats]:
        """Return the `choices` as columns of a path, from which agents read them."""
        columns = [column for name in names for column in strata.columns(name)]
        return dict(zip(columns, self.choices.reshape(len(self.prices), -1).T, strict=True))

    def residuals(self, rational: bool = True) -> dict[str, float]:
        """Return the largest error in each equilibrium condition, in its textbook form.

        The sweeps use other forms, and never use market clearing, so these are real checks.
        """
        households, now, outcome = self.environment.households, self.now, self.outcome
        members = np.array(class_sizes(households.chain, by_row(self.people[:-1])))
        in_shops, at_work = self._costs_of_risk(members, rational)
        marginal_income = (outcome.consumption**-households.risk_aversion + in_shops) / (
            1 + now.tax
        )
        excess = (
            outcome.hours**households.work_curvature - outcome.wages * marginal_income - at_work
        )
        spending, living = (members * outcome.consumption).sum(axis=0), members.sum(axis=0)
        produced = (members * outcome.wages * outcome.hours).sum(axis=0)
        taxes = households.incomes * now.tax * spending
        total = households.total
        returned = (1 - now.equality) * taxes + total(now.equality * taxes) * living / total(living)
        errors = {
            "best hours": np.minimum(outcome.hours, excess),  # hours stop at 0
            "government budget": returned - households.incomes * outcome.transfer * living,
            "goods market": total((spending - produced) * households.incomes),
        }
        return {name: float(np.max(np.abs(error))) for name, error in errors.items()}

    def check(self, rational: bool = True) -> None:
        for name, error in self.residuals(rational).items():
            if not error < RESIDUAL_TOLERANCE:
                raise SolverError(f"The equilibrium misses the {name} condition by {error:.1g}.")

    def _costs_of_risk(self, members: Floats, rational: bool) -> Floats:
        """Return Σ λ X for shops and for work: what a unit of each activity costs each class."""
        households, chain, outcome = (
            self.environment.households,
            self.environment.chain,
            self.outcome,
        )
        people, seen = by_row(self.people[:-1]), by_row(self.seen)
        prices = by_row(self.implied_prices if rational else self.prices)
        with np.errstate(all="ignore"):
            rates = Rates.of(chain, households.step, people, self.now, households.place_shares)
        costs = np.zeros((2, *members.shape))
        for flow, price, rate, weights in zip(chain.infections, prices, *rates[:2], strict=True):
            own = chain.class_of[flow.source]
            belief = 1.0
            if len(chain.classes[own].states) > 1:
                belief = people[flow.source] / (members[own] + 1e-50)
            for channel, activity in enumerate((outcome.consumption, outcome.hours)):
                met = sum(
                    w * seen[j] * activity[chain.class_of[j]] * self.now.presence(chain, j, channel)
                    for j, w in weights
                )
                share = self.now.contacts[channel] * self.now.exposure[channel]
                exposure = rate * share * self._met_outside_home(channel, np.asarray(met))
                costs[channel, own] += price * belief * exposure
        return costs

    def _met_outside_home(self, channel: int, loads: Floats) -> Floats:
        """Return what each group meets in a channel in each step, from each group's load."""
        households, places = (
            self.environment.households,
            self.environment.households.structure.places,
        )
        by_place = loads.reshape(len(loads), places, 1, -1)
        weights = households.weights[channel].reshape(places, by_place.shape[-1], -1)
        travel = restricted(households.travel, self.now.openness[:, :: by_place.shape[-1]])
        shares = contact_shares(travel, households.place_shares)
        return (shares @ (by_place @ weights)[:, :, 0]).reshape(loads.shape)
