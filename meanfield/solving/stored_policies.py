"""Policies as plain data, for result folders. What later releases added is stored only if used."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, get_args

from meanfield.policy.compound import Estimated, Switch
from meanfield.policy.policies import ISOLATE_AFTER, VACCINE_OPTIONS, CombinedPolicy, Policy, Regime
from meanfield.policy.rules import Rule, Schedule, Tiers, Trigger
from meanfield.solving.loading import scenario_from_keys
from meanfield.solving.optimal import GivesWay, Optimal, TakesOver

RULES: dict[str, type[Rule]] = {
    rule.kind: rule for rule in (Schedule, Trigger, Tiers, Switch, Estimated)
}


def policy_to_keys(policy: Policy | Optimal) -> dict[str, Any]:
    if isinstance(policy, Optimal):
        return _optimal_to_keys(policy)
    if isinstance(policy, CombinedPolicy):
        rules = [[name, policy_to_keys(rule)] for name, rule in policy.rules]
        options = [*VACCINE_OPTIONS, ISOLATE_AFTER] if policy.isolate_after else VACCINE_OPTIONS
        return {"kind": "levers", "rules": rules} | {n: getattr(policy, n) for n in options}
    return {"kind": policy.kind} | {
        name: policy_to_keys(value) if isinstance(value, Rule) else value
        for name, value in vars(policy).items()
    }


def policy_from_keys(keys: Mapping[str, Any]) -> Any:
    if keys["kind"] in get_args(Regime):
        return _optimal_from_keys(keys)
    if keys["kind"] == "levers":
        return CombinedPolicy(
            tuple((name, policy_from_keys(rule)) for name, rule in keys["rules"]),
            keys["efficacy"],
            tuple(keys["priority"]),
            keys["into"],
            keys["repeat"],
            keys.get(ISOLATE_AFTER, 0.0),
        )
    fields = {
        name: policy_from_keys(value) if isinstance(value, Mapping) else value
        for name, value in keys.items()
    }
    return RULES[fields.pop("kind")](**fields)


def _optimal_to_keys(policy: Optimal) -> dict[str, Any]:
    keys: dict[str, Any] = {"kind": policy.name, "other": policy.other and policy.other.to_keys()}
    if policy.beside:
        keys["beside"] = policy_to_keys(policy.beside)
    if policy.takes_over:
        keys["takes_over"] = [policy_to_keys(policy.takes_over.earlier), policy.takes_over.time]
    if policy.gives_way:
        keys["gives_way"] = [[policy_to_keys(later), time] for later, time in policy.gives_way]
    return keys


def _optimal_from_keys(keys: Mapping[str, Any]) -> Optimal:
    other, beside, takes_over = keys["other"], keys.get("beside"), keys.get("takes_over")
    return Optimal.of(
        keys["kind"],
        other and scenario_from_keys(other),
        beside=beside and policy_from_keys(beside),
        takes_over=takes_over and TakesOver(policy_from_keys(takes_over[0]), takes_over[1]),
        gives_way=tuple(
            GivesWay(policy_from_keys(later), time) for later, time in keys.get("gives_way", ())
        ),
    )
