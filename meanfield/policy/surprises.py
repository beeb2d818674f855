"""A change of policy that nobody foresees: P then Q from T."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from meanfield.core.errors import InputError
from meanfield.model.places import EACH
from meanfield.model.specification import Specification
from meanfield.policy.compound import Switch
from meanfield.policy.interventions.aimed import Aimed
from meanfield.policy.interventions.catalogue import intervention_named
from meanfield.policy.interventions.containment import Containment
from meanfield.policy.interventions.isolation import Isolation
from meanfield.policy.interventions.transfer import Transfer
from meanfield.policy.interventions.vaccination import VACCINATIONS
from meanfield.policy.policies import (
    ISOLATE_AFTER,
    VACCINE_OPTIONS,
    CombinedPolicy,
    Policy,
    as_combined,
    is_containment,
    kind_of,
    with_rules,
)
from meanfield.policy.rules import NO_CONTAINMENT, Rule, Schedule


def switched(before: Policy, after: Policy, time: float | str, scenario: Specification) -> Policy:
    """Return the policy that is `before` until this time or date, and `after` from then on."""
    if isinstance(before, Rule) and isinstance(after, Rule):
        return Switch(before, after, time)
    sides = as_combined(before), as_combined(after)
    rules = tuple(
        (name, Switch(_rule_of(name, sides[0], scenario), _rule_of(name, sides[1], scenario), time))
        for name in sorted({name for side in sides for name, _ in side.rules})
    )
    policy = CombinedPolicy(rules)
    for levers, options in (VACCINATIONS, VACCINE_OPTIONS), ({Isolation.name}, (ISOLATE_AFTER,)):
        policy = _with_shared_options(policy, sides, levers, options)
    return policy


def surprise_times(policy: Policy) -> list[float]:
    """Return the times at which the policy changes without warning, in order."""
    return sorted({time for _, rule in as_combined(policy).rules for time in rule.surprises})


def known_at(policy: Policy, time: float) -> Policy:
    """Return the policy that people expect at this time. It has no later surprises."""
    return with_rules(policy, lambda _, rule: rule.known_at(time))


def _rule_of(name: str, policy: CombinedPolicy, scenario: Specification) -> Rule:
    """Return the rule that an intervention follows, even if the policy does not name it."""
    rules = dict(policy.rules)
    if name in rules:
        return rules[name]
    for wider in _wider_names(name, scenario):
        if wider in rules:
            _check_can_stand_in(wider, rules[wider], name, scenario)
            return rules[wider]
    if kind_of(name) == Transfer.name and scenario.built_in_values().get(Transfer.name) == "equal":
        return Schedule.constant(1)
    return NO_CONTAINMENT


def _wider_names(name: str, scenario: Specification) -> list[str]:
    """Return the interventions whose rules hold if a policy lacks this one, the nearest first."""
    intervention = intervention_named(name, scenario)
    general, place = intervention.unaimed, intervention.place
    kinds = [general, Containment()] if is_containment(name) else [general]
    aimed = [Aimed(kind, each) for kind in kinds for each in (place, EACH)] if place else []
    return [each.name for each in (*aimed, *kinds)]


def _check_can_stand_in(wider: str, rule: Rule, name: str, scenario: Specification) -> None:
    """Refuse to hand a rule for all places to one, where it would watch or count differently."""
    general = intervention_named(wider, scenario)
    is_handed_down = intervention_named(name, scenario).place and not general.place
    if is_handed_down and (rule.has_feedback or (general.is_shared_out and rule.highest)):
        raise InputError(
            f"One side of `then` has {name}, and the other has only {wider} for all places "
            f"together. Give {name} on both sides. To watch all places there, use tiers of "
            "prevalence[all]."
        )


def _with_shared_options(
    policy: CombinedPolicy,
    sides: Collection[CombinedPolicy],
    levers: Collection[str],
    options: Collection[str],
) -> CombinedPolicy:
    """Take the `options` of some interventions from the sides that use those. They must agree."""
    users = [side for side in sides if not side.kinds.isdisjoint(levers)]
    for option in options:
        values = {getattr(side, option) for side in users}
        if len(values) > 1:
            raise InputError(
                f"{option} cannot change with the policy. Give the same before and after `then`."
            )
        if values:
            policy = replace(policy, **{option: values.pop()})
    return policy
