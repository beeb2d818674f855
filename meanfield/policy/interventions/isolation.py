"""The isolation of cases."""

from __future__ import annotations

import math
from collections.abc import Iterator

from meanfield.core.errors import InputError
from meanfield.model.specification import Specification, economy_of
from meanfield.policy.effects import Effects
from meanfield.policy.interventions.base import Intervention
from meanfield.policy.policies import CombinedPolicy
from meanfield.policy.rules import Rule

SHORTEST_WAIT = 0.001
"""A shorter wait, in days, would change nothing but make the equations stiff."""


class Isolation(Intervention):
    """The level is the share of cases who are found. They infect nobody outside their home.

    With `isolate_after`, they are found only after a wait.
    """

    name, label = "isolate", "Cases isolated"
    only_in_meetings = True

    def apply(self, level: float, effects: Effects, scenario: Specification) -> None:
        effects.isolated = level

    def check(self, rule: Rule, policy: CombinedPolicy, scenario: Specification) -> None:
        super().check(rule, policy, scenario)
        if policy.isolate_after and not SHORTEST_WAIT <= policy.isolate_after < math.inf:
            raise InputError(
                f"isolate_after = {policy.isolate_after:g} is not valid. Give a number of days of "
                f"at least {SHORTEST_WAIT:g}, or 0 for no wait."
            )

    def caveats(self, rule: Rule, policy: CombinedPolicy, scenario: Specification) -> Iterator[str]:
        if rule.highest and not policy.isolate_after:
            yield (
                "Isolation is instant here: a case who is found infects nobody outside their home, "
                "from the moment that they become infectious, even with no symptoms. Any delay "
                "in finding them makes it much weaker, so its gain is an upper bound. For a mean "
                "delay of one day, add `isolate_after=1`."
            )
        if rule.highest and economy_of(scenario).has_output:
            yield (
                "Isolation is assumed to cost nothing: those who stay home earn and consume as if "
                "they did not. So its gain is an upper bound."
            )
