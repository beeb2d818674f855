"""A policy: a rule for containment alone, or rules for several interventions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from meanfield.core.columns import CONTAINMENT
from meanfield.model.specification import Specification
from meanfield.policy.rules import Rule

Regime = Literal["optimal", "targeted", "nash"]
"""Who chooses containment: a planner with one path, a planner with many, or each place itself."""
VACCINE_OPTIONS = ("efficacy", "priority", "into", "repeat")
ISOLATE_AFTER = "isolate_after"


@dataclass(frozen=True)
class CombinedPolicy:
    """A rule for each intervention by name, and the options of doses and of isolation."""

    rules: tuple[tuple[str, Rule], ...] = ()
    efficacy: float = 1.0
    priority: tuple[str, ...] = ()
    """The groups that are vaccinated first, in order. The others follow together."""
    into: str | None = None
    """The compartment to which a dose moves the people that it protects."""
    repeat: bool = False
    """Whether doses go to people at random and without end, and not once to each."""
    isolate_after: float = 0.0
    """The mean of the exponential wait, in days, from becoming infectious to being found."""

    @property
    def kinds(self) -> set[str]:
        """The interventions' names, without any channel, group or place."""
        return {kind_of(name) for name, _ in self.rules}

    @property
    def highest(self) -> float:
        return max((rule.highest for _, rule in self.rules), default=0.0)


Policy = Rule | CombinedPolicy


def as_combined(policy: Policy) -> CombinedPolicy:
    if isinstance(policy, CombinedPolicy):
        return policy
    return CombinedPolicy(((CONTAINMENT, policy),))


def kind_of(name: str) -> str:
    """Return an intervention's name without any channel, group or place."""
    return name.partition(".")[0]


def is_containment(name: str) -> bool:
    """Whether this is the name of everyone's containment, or of one group's or place's."""
    return kind_of(name) == CONTAINMENT


def acting(policy: Policy) -> dict[str, Rule]:
    """Return the rules whose level is not always 0, by the name of their intervention."""
    return {name: rule for name, rule in as_combined(policy).rules if rule.highest}


def with_rules(policy: Policy, change: Callable[[str, Rule], Rule]) -> Policy:
    """Return the policy with `change(name, rule)` in place of each rule."""
    if isinstance(policy, Rule):
        return change(CONTAINMENT, policy)
    return replace(policy, rules=tuple((name, change(name, rule)) for name, rule in policy.rules))


def joined(containment: Policy, others: CombinedPolicy | None) -> Policy:
    """Return one policy made of this containment and any other interventions."""
    if others is None:
        return containment
    return replace(others, rules=as_combined(containment).rules + others.rules)


def highest_containment(policy: Policy) -> float:
    rules = as_combined(policy).rules
    return max((rule.highest for name, rule in rules if is_containment(name)), default=0.0)


def rule_parts(policy: Policy) -> list[Rule]:
    """Return all the schedules, triggers and tiers of which a policy is made."""
    return [part for _, rule in as_combined(policy).rules for part in rule.parts]


def has_feedback(policy: Policy) -> bool:
    """Whether any level depends on the epidemic, as under a trigger or tiers."""
    return any(rule.has_feedback for _, rule in as_combined(policy).rules)


def with_dates_resolved(policy: Policy, scenario: Specification) -> Policy:
    """Return the policy with its dates converted to the scenario's times."""
    return with_rules(
        policy, lambda _, rule: rule.resolved(scenario.start_date, scenario.time_unit)
    )
