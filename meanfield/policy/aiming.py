"""Which rule holds in each place, what that rule watches, and the effects in all places.

A place's own rule replaces the rule for `each` place, and that replaces the rule for everywhere.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

from meanfield.core.columns import CONTAINMENT, part_of
from meanfield.core.errors import InputError
from meanfield.core.wording import quoted
from meanfield.model.places import EACH
from meanfield.model.specification import Specification
from meanfield.model.strata import strata_of, stratum_name
from meanfield.policy.effects import CombinedEffects, Effects
from meanfield.policy.interventions.aimed import Aimed
from meanfield.policy.interventions.base import Intervention
from meanfield.policy.interventions.catalogue import intervention_named
from meanfield.policy.policies import Policy, as_combined
from meanfield.policy.rules import NO_CONTAINMENT, PlaceTrigger, Rule, Tiers, Trigger
from meanfield.policy.surveillance import watchable_series


def aimed_rules(policy: Policy, scenario: Specification) -> dict[str, Rule]:
    """Return the rules by name, with each rule for `each` place given to the places one by one.

    A rule that is aimed at a place watches that place, unless it names another.
    """
    strata, given, found = strata_of(scenario), dict(as_combined(policy).rules), {}
    for name, rule in given.items():
        intervention = intervention_named(name, scenario)
        if not intervention.place:
            found[name] = rule
        for place in strata.place_names:
            if intervention.place in (place, EACH):
                own = Aimed(intervention.unaimed, place).name
                found[own] = _watching(given.get(own, rule), place, strata.group_names)
    return found


def _watching(rule: Rule, place: str, groups: tuple[str, ...]) -> Rule:
    def aimed(part: Rule) -> Rule:
        if isinstance(part, Trigger):
            return PlaceTrigger(part.on, part.off, part.rate, part_of("prevalence", place))
        if isinstance(part, Tiers):
            name, _, named = part.series.removesuffix("]").partition("[")
            if named in ("", *groups):
                return replace(part, series=part_of(name, stratum_name(place, named)))
        return part

    return rule.with_parts(aimed)


def containment_in(place: str, group: str, rules: Mapping[str, Rule]) -> Rule:
    """Return the one of the `aimed_rules` that sets containment for a group in a place."""
    parts = stratum_name(place, group), place, group
    names = *(f"{CONTAINMENT}.{part}" for part in parts if part), CONTAINMENT
    return next((rules[name] for name in names if name in rules), NO_CONTAINMENT)


def effects_at(
    levels: Iterable[tuple[Intervention, float]], scenario: Specification
) -> CombinedEffects:
    """Return the effects of interventions at these levels. None may be aimed at `each` place."""
    strata, by_place = strata_of(scenario), []
    in_order = sorted(levels, key=lambda pair: bool(pair[0].place))
    for place, own in zip(strata.places, strata.place_scenarios, strict=True):
        chosen = {}
        for intervention, level in in_order:
            if intervention.place in ("", place.name):
                share = own.population / scenario.population if intervention.is_shared_out else 1
                chosen[intervention.unaimed.name] = intervention, share * level
        effects = Effects.none(strata.groups_per_place)
        for intervention, level in chosen.values():
            intervention.apply(level, effects, own)
        by_place.append(effects)
    return CombinedEffects(tuple(by_place), strata)


def strongest_effects(policy: Policy, scenario: Specification) -> CombinedEffects:
    """Return the effects with every rule at its highest level. They show what a policy can do."""
    # Sorting puts a group's own containment after everyone's, so that it overrides that.
    rules = sorted(aimed_rules(policy, scenario).items())
    return effects_at(
        ((intervention_named(name, scenario), rule.highest) for name, rule in rules), scenario
    )


def check_policy(policy: Policy, scenario: Specification) -> None:
    """Raise `InputError` unless the scenario has these interventions, and the series they watch."""
    combined = as_combined(policy)
    for name, rule in combined.rules:
        intervention_named(name, scenario).check(rule, combined, scenario)
    for rule in aimed_rules(policy, scenario).values():
        for series in rule.watched:
            if series not in (known := watchable_series(scenario)):
                of_everyone = ", ".join(each for each in known if "[" not in each)
                part = "For a group, write cases[GROUP]."
                if strata_of(scenario).place_names:
                    part = "For a place, write cases[PLACE], and for all together cases[all]."
                raise InputError(
                    f"{scenario.name} has no series {quoted(series)} for tiers to watch. Choose "
                    f"from: {of_everyone}. {part}"
                )
