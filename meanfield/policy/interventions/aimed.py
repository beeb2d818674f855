"""Any intervention, aimed at one place or given to each place by itself."""

from __future__ import annotations

from collections.abc import Iterator

from meanfield.core.errors import naming
from meanfield.model.places import EACH
from meanfield.model.specification import Specification
from meanfield.model.strata import strata_of, stratum_name
from meanfield.policy.effects import Effects
from meanfield.policy.interventions.base import Intervention
from meanfield.policy.policies import CombinedPolicy
from meanfield.policy.rules import Rule


class Aimed(Intervention):
    """An intervention that acts in a `place` as it would in that place's scenario alone."""

    def __init__(self, intervention: Intervention, place: str) -> None:
        self._intervention, self.place, self.group = intervention, place, intervention.group
        kind = intervention.name.removesuffix(f".{self.group}" if self.group else "")
        self.name = f"{kind}.{stratum_name(place, self.group)}"
        self.label = f"{intervention.label} in {'each place' if place == EACH else place}"
        self.unit, self.only_in_meetings = intervention.unit, intervention.only_in_meetings

    @property
    def unaimed(self) -> Intervention:
        return self._intervention

    def apply(self, level: float, effects: Effects, scenario: Specification) -> None:
        self._intervention.apply(level, effects, scenario)

    def highest_level(self, scenario: Specification) -> float:
        return self._intervention.highest_level(scenario)

    def highest_level_to_search(self, scenario: Specification) -> float:
        return max(map(self._intervention.highest_level_to_search, self._alone(scenario)))

    def has_cost(self, scenario: Specification) -> bool:
        return any(map(self._intervention.has_cost, self._alone(scenario)))

    def check(self, rule: Rule, policy: CombinedPolicy, scenario: Specification) -> None:
        with naming(self.name):
            for own in self._alone(scenario):
                self._intervention.check(rule, policy, own)

    def caveats(self, rule: Rule, policy: CombinedPolicy, scenario: Specification) -> Iterator[str]:
        return self._intervention.caveats(rule, policy, scenario)

    def _alone(self, scenario: Specification) -> list[Specification]:
        """Return the scenario of each place at which this is aimed."""
        strata = strata_of(scenario)
        pairs = zip(strata.place_names, strata.place_scenarios, strict=True)
        return [own for name, own in pairs if self.place in (name, EACH)]
