"""Closing shops, workplaces, homes or the community."""

from __future__ import annotations

from collections.abc import Iterator

from meanfield.core.columns import CHANNELS
from meanfield.model.specification import Specification, economy_of
from meanfield.model.strata import strata_of
from meanfield.policy.effects import Effects
from meanfield.policy.interventions.base import Intervention
from meanfield.policy.policies import CombinedPolicy
from meanfield.policy.rules import Rule

PLACES = {"consumption": "Shops", "work": "Work", "home": "Homes", "community": "Community"}


class Closure(Intervention):
    """Closes one channel. The level is the share of its transmission that is removed."""

    only_in_meetings = True

    def __init__(self, channel: str) -> None:
        self.name, self.label = f"close.{channel}", f"{PLACES[channel]} closed"
        self._channel = CHANNELS.index(channel)

    def apply(self, level: float, effects: Effects, scenario: Specification) -> None:
        effects.transmission[self._channel] *= 1 - level
        for group, cost in enumerate(closure_costs(scenario)):
            effects.productivity[group] *= 1 - level * cost

    def has_cost(self, scenario: Specification) -> bool:
        return any(closure_costs(scenario))

    def caveats(self, rule: Rule, policy: CombinedPolicy, scenario: Specification) -> Iterator[str]:
        if rule.highest and economy_of(scenario).has_output and not self.has_cost(scenario):
            fix = " `closure_cost` sets a cost." if economy_of(scenario).has_households else ""
            yield (
                "Closing a channel is assumed to cost nothing: people earn and consume as before, "
                f"as if from home. So its gain is an upper bound.{fix}"
            )
        if rule.highest and scenario.channel_shares[self._channel] < 1e-12:
            yield f"{self.name} prevents nothing: that channel has no share of transmission."


def closure_costs(scenario: Specification) -> list[float]:
    """Return each group's loss of productivity under a full closure. It needs an economy."""
    return (
        strata_of(scenario).each("closure_cost").tolist()
        if economy_of(scenario).has_households
        else []
    )
