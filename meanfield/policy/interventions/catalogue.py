"""The interventions of a scenario, by name."""

from __future__ import annotations

from functools import lru_cache
from itertools import product, starmap

from meanfield.core.columns import CHANNELS, CONTAINMENT
from meanfield.core.errors import InputError, unknown
from meanfield.core.wording import quoted
from meanfield.model.groups import unknown_group
from meanfield.model.specification import Specification, model_of
from meanfield.model.strata import strata_of
from meanfield.policy.effects import Effects
from meanfield.policy.interventions.base import Intervention
from meanfield.policy.interventions.closure import EVERY_CHANNEL, Closure, GroupClosure
from meanfield.policy.interventions.containment import Containment
from meanfield.policy.interventions.declared import DeclaredIntervention
from meanfield.policy.interventions.isolation import Isolation
from meanfield.policy.interventions.quarantine import Quarantine
from meanfield.policy.interventions.transfer import Transfer
from meanfield.policy.interventions.vaccination import VACCINATIONS
from meanfield.policy.policies import ISOLATE_AFTER, VACCINE_OPTIONS, Policy, acting, as_combined
from meanfield.policy.surveillance import watchable_series

BUILT_IN: dict[str, Intervention] = {
    each.name: each
    for each in (
        Containment(),
        *map(Closure, CHANNELS),
        Isolation(),
        Quarantine(),
        Transfer(),
        *VACCINATIONS.values(),
    )
}


def interventions_of(scenario: Specification) -> dict[str, Intervention]:
    """Return all interventions that a policy can name. A user's own one hides a built-in one."""
    return BUILT_IN | _added(strata_of(scenario).names, model_of(scenario).levers)


@lru_cache(maxsize=32)
def _added(groups: tuple[str, ...], levers: tuple[str, ...]) -> dict[str, Intervention]:
    closures = starmap(GroupClosure, product((*CHANNELS, EVERY_CHANNEL), groups))
    added = *map(Containment, groups), *closures, *map(DeclaredIntervention, levers)
    return {each.name: each for each in added}


def intervention_named(name: str, scenario: Specification) -> Intervention:
    if found := interventions_of(scenario).get(name):
        return found
    kind, dot, part = str(name).partition(".")
    if kind == CONTAINMENT and dot:
        raise unknown_group(part, strata_of(scenario).names)
    if kind == "close":
        channel, dot, group = part.partition(".")
        if dot and channel in (*CHANNELS, EVERY_CHANNEL):
            raise unknown_group(group, strata_of(scenario).names)
        closures = (Closure(channel).name for channel in CHANNELS)
        raise InputError(
            f"Unknown channel {channel!r}. Choose from: {', '.join(closures)}. For one group, "
            "write close.CHANNEL.GROUP or close.all.GROUP."
        )
    known = [*model_of(scenario).levers, *BUILT_IN, f"{CONTAINMENT}.GROUP", "close.CHANNEL.GROUP"]
    known += [*VACCINE_OPTIONS, ISOLATE_AFTER]
    hint = f"Choose from: {', '.join(known)}. To add one to your own model, declare it in `levers`."
    raise unknown("intervention", name, known, hint)


def check_policy(policy: Policy, scenario: Specification) -> None:
    """Raise `InputError` unless the scenario has these interventions, and the series they watch."""
    combined = as_combined(policy)
    for name, rule in combined.rules:
        intervention_named(name, scenario).check(rule, combined, scenario)
        for series in rule.watched:
            if series not in (known := watchable_series(scenario)):
                of_everyone = ", ".join(each for each in known if "[" not in each)
                raise InputError(
                    f"{scenario.name} has no series {quoted(series)} for tiers to watch. Choose "
                    f"from: {of_everyone}. For a group, write cases[GROUP]."
                )


def policy_caveats(policy: Policy, scenario: Specification) -> list[str]:
    """Return the warnings of the policy's interventions, without repeats."""
    combined = as_combined(policy)
    found = (
        caveat
        for name, rule in combined.rules
        for caveat in intervention_named(name, scenario).caveats(rule, combined, scenario)
    )
    return [*dict.fromkeys(found)]


def strongest_effects(policy: Policy, scenario: Specification) -> Effects:
    """Return the effects with every rule at its highest level. They show what a policy can do."""
    effects = Effects.none(len(strata_of(scenario)))
    # Sorting puts a group's own containment after everyone's, so that it overrides that.
    for name, rule in sorted(acting(policy).items()):
        intervention_named(name, scenario).apply(rule.highest, effects, scenario)
    return effects
