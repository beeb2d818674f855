"""Warnings about values that are valid, but look as if they were given in another unit.

They are not refused, because each could be meant, and stored scenarios must still open.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from meanfield.core.timetables import Timetable
from meanfield.model.specification import Scenario
from meanfield.model.strata import strata_of
from meanfield.policy.policies import Policy, highest_containment


class Usual(NamedTuple):
    """The range in which a parameter raises no doubt, and what its unit is."""

    low: float
    high: float
    unit: str


FRACTION = "a fraction, and not a percentage. For 0.5%, give 0.005 or 0.5%."
WEEKLY_CHANCE = "a chance in each week, and not in each year. For once a year, give 1/52."
DAILY_RATE = "a rate per day, and not a duration or a percentage. For 10 days, give 1/10."
YEARLY_RATE = "a rate per year in this model. For a duration of 10 days, give 36.5."
YEARLY_SHARE = "a yearly rate, and not a factor or a percentage. For 4% a year, give 0.04 or 4%."
DURATION = "a number of days, and not a rate. For a rate of 0.2 a day, give 5."

USUAL = {
    "week": {
        "discount_annual": Usual(
            0.5, 1, "a discount factor, and not a rate. For a rate of 4% a year, give 0.96."
        ),
        "base_fatality": Usual(0, 0.1, FRACTION),
        "ifr": Usual(0, 0.1, FRACTION),
        "vaccine_rate": Usual(0, 0.25, WEEKLY_CHANCE),
        "treatment_rate": Usual(0, 0.25, WEEKLY_CHANCE),
        "weekly_hours": Usual(10, 100, "the hours of a week, and not of a day or a month."),
        "weekly_income": Usual(
            10, math.inf, "in units of money, and not in thousands. It sets the value of a life."
        ),
    },
    "day": {
        **dict.fromkeys(("gamma", "onset_rate"), Usual(0, 1.99, DAILY_RATE)),
        **dict.fromkeys(
            ("waning_rate", "lethality", "disease_death_rate", "birth_rate", "death_rate"),
            Usual(0, 0.99, DAILY_RATE),
        ),
        **dict.fromkeys(("incubation_days", "infectious_days"), Usual(0.5, math.inf, DURATION)),
        "beds_per_100k": Usual(
            0.1, 2000, "the beds for 100,000 people, and not a share or the number in all."
        ),
        "icu_share": Usual(0, 0.3, FRACTION),
        "depreciation": Usual(0, 0.5, YEARLY_SHARE),
    },
    "year": {
        **dict.fromkeys(("gamma", "onset_rate"), Usual(1.01, math.inf, YEARLY_RATE)),
        **dict.fromkeys(
            ("discount_rate", "depreciation", "birth_rate", "death_rate"),
            Usual(0, 0.5, YEARLY_SHARE),
        ),
        "beds": Usual(0, 0.1, "the beds for each person. For 2 in 1,000 people, give 0.002."),
    },
}
"""By the model's unit of time. A value of 0 means the same in any unit."""
OLDEST_FATALITY = 0.3
"""One group, such as the very old, may have a far higher fatality than everyone."""
MAX_USUAL_TAX = 3


def unit_warnings(scenario: Scenario, policy: Policy | None) -> Iterator[str]:
    """`policy` is the one that the user gave, or None if a planner chose it."""
    if hasattr(scenario, "parameter_fields"):  # only its author knows a declared model's units
        return
    given = [("", dict(scenario))]
    given += [(f"groups.{group.name}.", group.values) for group in strata_of(scenario).groups]
    for prefix, values in given:
        for name, (low, high, unit) in USUAL.get(scenario.time_unit, {}).items():
            value = values.get(name)
            numbers = value.values if isinstance(value, Timetable) else (value,)
            if prefix and name in ("base_fatality", "ifr"):
                high = OLDEST_FATALITY
            if odd := [number for number in numbers if number and not low <= number <= high]:
                yield f"{prefix}{name} = {odd[0]:g} may be in the wrong unit: it is {unit}"
    if policy and (rate := highest_containment(policy)) > MAX_USUAL_TAX:
        yield (
            f"Containment of {rate:g} is a tax of {rate:,.0%}. If you mean {rate:g}%, write that."
        )
