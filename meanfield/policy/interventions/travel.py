"""Restrictions on travel between places."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from meanfield.model.specification import Specification
from meanfield.model.strata import strata_of
from meanfield.policy.effects import Effects
from meanfield.policy.interventions.base import Intervention
from meanfield.policy.policies import CombinedPolicy
from meanfield.policy.rules import Rule


class TravelClosure(Intervention):
    """The level is the share of travel, both in and out, that is stopped.

    People spend that time in their own place. Between two places, the stricter level holds.
    """

    name, label = "close.travel", "Travel closed"

    def apply(self, level: float, effects: Effects, scenario: Specification) -> None:
        effects.openness = 1 - level

    def caveats(self, rule: Rule, policy: CombinedPolicy, scenario: Specification) -> Iterator[str]:
        travel = strata_of(scenario).travel
        if rule.highest and np.array_equal(travel, np.eye(len(travel))):
            yield "close.travel changes nothing, since nobody travels. Give the scenario `travel`."
        elif rule.highest:
            yield (
                "Closing travel is assumed to cost nothing. It moves contacts from other places to "
                "a person's own, and removes none. So it mostly delays a place's wave, and can "
                "raise infections where the epidemic already is."
            )
