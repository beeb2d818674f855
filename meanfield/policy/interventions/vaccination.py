"""Doses of a vaccine. `vaccine_queue` says whom they reach."""

from __future__ import annotations

import math
from collections.abc import Iterator

from meanfield.core.dates import DAYS_IN
from meanfield.core.errors import InputError
from meanfield.model.groups import unknown_group
from meanfield.model.specification import Specification, economy_of
from meanfield.model.strata import strata_of
from meanfield.policy.effects import Effects
from meanfield.policy.interventions.base import Intervention
from meanfield.policy.policies import CombinedPolicy
from meanfield.policy.rules import Rule

DAYS = {"day": 1, "week": 7}
DAILY_SHARE_TO_SEARCH = 0.02


class Vaccination(Intervention):
    """The level is the number of doses in a day or a week, among the scenario's population."""

    unit = "people"
    is_shared_out = True

    def __init__(self, period: str) -> None:
        self.name, self.label = f"doses_a_{period}", f"Doses a {period}"
        self._days = DAYS[period]

    def apply(self, level: float, effects: Effects, scenario: Specification) -> None:
        effects.doses += DAYS_IN[scenario.time_unit] / self._days / scenario.population * level

    def highest_level(self, scenario: Specification) -> float:
        return math.inf

    def highest_level_to_search(self, scenario: Specification) -> float:
        return DAILY_SHARE_TO_SEARCH * scenario.population * self._days

    def check(self, rule: Rule, policy: CombinedPolicy, scenario: Specification) -> None:
        if 0 < rule.highest < 1:
            raise InputError(
                f"{self.name} counts doses among the scenario's {scenario.population:,} people, so "
                f"{rule.highest:g} is less than one. For that share of them, give "
                f"{max(1, round(rule.highest * scenario.population))}."
            )
        if policy.kinds >= VACCINATIONS.keys():
            raise InputError("Give doses_a_day or doses_a_week, not both.")
        if not 0 <= policy.efficacy <= 1:
            raise InputError(
                f"efficacy = {policy.efficacy:g} is not valid. Give a share from 0 to 1."
            )
        for group in policy.priority:
            if group not in (names := strata_of(scenario).group_names):
                raise unknown_group(group, names)

    def caveats(self, rule: Rule, policy: CombinedPolicy, scenario: Specification) -> Iterator[str]:
        if rule.highest and economy_of(scenario).has_output:
            yield "Doses are assumed to cost nothing, so their gain is an upper bound."


VACCINATIONS = {each.name: each for each in map(Vaccination, DAYS)}
