"""Containment: a tax on consumption in an economy, and elsewhere the transmission removed."""

from __future__ import annotations

from collections.abc import Iterator

from meanfield.core.columns import CONTAINMENT
from meanfield.model.places import EACH
from meanfield.model.specification import Specification, economy_of
from meanfield.model.strata import strata_of
from meanfield.policy.effects import Effects
from meanfield.policy.interventions.base import Intervention
from meanfield.policy.policies import CombinedPolicy
from meanfield.policy.rules import Rule

HIGHEST_TAX_TO_SEARCH = 5.0


class Containment(Intervention):
    """Everyone's containment, or that of one `group`."""

    label = "Containment"

    def __init__(self, group: str = "") -> None:
        self.group = group
        self.name = f"{CONTAINMENT}.{group}" if group else CONTAINMENT

    def apply(self, level: float, effects: Effects, scenario: Specification) -> None:
        for number, group in enumerate(strata_of(scenario).groups):
            if self.group in ("", group.name):
                effects.containment[number] = level

    def highest_level(self, scenario: Specification) -> float:
        return economy_of(scenario).containment_cap

    def highest_level_to_search(self, scenario: Specification) -> float:
        return min(economy_of(scenario).containment_cap, HIGHEST_TAX_TO_SEARCH)

    def has_cost(self, scenario: Specification) -> bool:
        return True

    def check(self, rule: Rule, policy: CombinedPolicy, scenario: Specification) -> None:
        """Do nothing. Each model checks containment as it solves, and explains its own limit."""

    def caveats(self, rule: Rule, policy: CombinedPolicy, scenario: Specification) -> Iterator[str]:
        rules, strata = dict(policy.rules), strata_of(scenario)
        if CONTAINMENT not in rules or not rules[CONTAINMENT].highest:
            return
        for noun, names in (
            ("group", strata.group_names),
            ("place", strata.place_names),
            ("place", (EACH,) if strata.place_names else ()),
        ):
            if names and all(Containment(name).name in rules for name in names):
                yield f"The containment for all changes nothing, since every {noun} has its own."
