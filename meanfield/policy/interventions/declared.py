"""An intervention that a user declares with a model, as in `declare(levers=["masks"])`."""

from __future__ import annotations

import math
from collections.abc import Iterator

from meanfield.model.specification import Specification, economy_of
from meanfield.policy.effects import Effects
from meanfield.policy.interventions.base import Intervention
from meanfield.policy.policies import CombinedPolicy
from meanfield.policy.rules import Rule


class DeclaredIntervention(Intervention):
    """The level is the value of its name in the model's formulas, which say what it does."""

    unit = "number"

    def __init__(self, name: str) -> None:
        self.name = self.label = name

    def apply(self, level: float, effects: Effects, scenario: Specification) -> None:
        effects.formula_values[self.name] = level

    def highest_level(self, scenario: Specification) -> float:
        """There is no fixed limit. The solver refuses a level that makes a rate negative."""
        return math.inf

    def highest_level_to_search(self, scenario: Specification) -> float:
        return 1.0

    def has_cost(self, scenario: Specification) -> bool:
        return self.name in economy_of(scenario).costly_levers

    def caveats(self, rule: Rule, policy: CombinedPolicy, scenario: Specification) -> Iterator[str]:
        if rule.highest and economy_of(scenario).has_households and not self.has_cost(scenario):
            yield (
                f"`{self.name}` is assumed to cost nothing, so its gain is an upper bound. To "
                "give it a cost, let the economy's `productivity` fall with it."
            )
        if rule.highest > 1:
            yield (
                f"`{self.name}` reaches {rule.highest:g}. If it is a share, write it from 0 to 1. "
                "The model does not limit it."
            )
