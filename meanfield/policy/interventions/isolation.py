"""The isolation of cases."""

from __future__ import annotations

from collections.abc import Iterator

from meanfield.model.specification import Specification, economy_of
from meanfield.policy.effects import Effects
from meanfield.policy.interventions.base import Intervention
from meanfield.policy.policies import CombinedPolicy
from meanfield.policy.rules import Rule


class Isolation(Intervention):
    """The level is the share of cases who are found. They infect nobody outside their home."""

    name, label = "isolate", "Cases isolated"
    only_in_meetings = True

    def apply(self, level: float, effects: Effects, scenario: Specification) -> None:
        effects.isolated = level

    def caveats(self, rule: Rule, policy: CombinedPolicy, scenario: Specification) -> Iterator[str]:
        if rule.highest:
            yield (
                "Isolation is instant here: a case who is found infects nobody outside their home, "
                "from the moment that they become infectious, even with no symptoms. Any delay "
                "in finding them makes it much weaker, so its gain is an upper bound."
            )
        if rule.highest and economy_of(scenario).has_output:
            yield (
                "Isolation is assumed to cost nothing: those who stay home earn and consume as if "
                "they did not. So its gain is an upper bound."
            )
