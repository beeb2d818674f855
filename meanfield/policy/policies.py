"""Several levers as one policy, and whether a scenario has them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from meanfield.core.errors import InputError
from meanfield.model.groups import unknown_group
from meanfield.model.strata import strata_of
from meanfield.policy.names import (
    CONTAINMENT,
    DOSES,
    FRACTIONS,
    ISOLATE,
    LEVERS,
    QUARANTINE,
    is_containment,
    unknown_lever,
)
from meanfield.policy.rules import Rule, Schedule, Trigger

if TYPE_CHECKING:
    from meanfield.scenarios.base import Scenario


@dataclass(frozen=True)
class Levers:
    """A rule for each lever by name, and how any doses are given."""

    rules: tuple[tuple[str, Rule], ...] = ()
    efficacy: float = 1.0
    priority: tuple[str, ...] = ()
    """The groups that are vaccinated first, in order. The others follow together."""
    into: str | None = None
    """The compartment of those whom a dose protects."""
    repeat: bool = False
    """Whether doses go to people at random and without end, and not once to each."""

    @property
    def highest(self) -> float:
        return max((rule.highest for _, rule in self.rules), default=0.0)


Policy = Schedule | Trigger | Levers


def as_levers(policy: Policy) -> Levers:
    return policy if isinstance(policy, Levers) else Levers(((CONTAINMENT, policy),))


def acting(policy: Policy) -> dict[str, Rule]:
    """The rules that are not always 0."""
    return {name: rule for name, rule in as_levers(policy).rules if rule.highest}


def with_rules(policy: Policy, change: Callable[[Rule], Rule]) -> Policy:
    if isinstance(policy, Levers):
        return replace(policy, rules=tuple((name, change(rule)) for name, rule in policy.rules))
    return change(policy)


def joined(containment: Policy, others: Levers | None) -> Policy:
    if others is None:
        return containment
    return replace(others, rules=as_levers(containment).rules + others.rules)


def highest_containment(policy: Policy) -> float:
    return max((r.highest for n, r in acting(policy).items() if is_containment(n)), default=0.0)


def is_triggered(policy: Policy) -> bool:
    return any(isinstance(rule, Trigger) for _, rule in as_levers(policy).rules)


def check_levers(levers: Levers, scenario: Scenario) -> None:
    rules, names = dict(levers.rules), strata_of(scenario).names
    aimed_at = [name.partition(".")[2] for name in rules if name.startswith(f"{CONTAINMENT}.")]
    for group in (*aimed_at, *levers.priority):
        if group not in names:
            raise unknown_group(group, names)
    for name, rule in rules.items():
        if name not in LEVERS and not is_containment(name):
            raise unknown_lever(name)
        if name in FRACTIONS and rule.highest > 1:
            raise InputError(f"{name} = {rule.highest:g} is too high. Give a share from 0 to 1.")
        if name in DOSES and 0 < rule.highest < 1:
            raise InputError(
                f"{name} counts doses among the scenario's {scenario.population:,} people, so "
                f"{rule.highest:g} is less than one. For that share of them, give "
                f"{max(1, round(rule.highest * scenario.population))}."
            )
    if DOSES.keys() <= rules.keys():
        raise InputError("Give doses_a_day or doses_a_week, not both.")
    if not 0 <= levers.efficacy <= 1:
        raise InputError(f"efficacy = {levers.efficacy:g} is not valid. Give a share from 0 to 1.")
    if QUARANTINE in acting(levers) and scenario.mixing == "mixed":
        raise InputError("quarantine needs homes that last. Set `mixing` to households.")
    if QUARANTINE in rules and ISOLATE not in rules:
        raise InputError("quarantine is of the households of cases that are found. Add isolate=...")
    scenario.check_own_levers(levers)
