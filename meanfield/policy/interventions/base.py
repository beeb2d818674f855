"""The base class of all interventions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator

from meanfield.core.errors import InputError
from meanfield.core.quantities import Unit
from meanfield.model.specification import Specification
from meanfield.policy.effects import Effects
from meanfield.policy.policies import CombinedPolicy
from meanfield.policy.rules import Rule


class Intervention(ABC):
    """Something that a government can do, to a degree that is called its level.

    A rule sets the level over time. A subclass says what a level does, and everything else
    follows: all forms of policy, the solvers, the engines, fitting, searches and reports.
    """

    name: str
    """The name that users write in a policy."""
    label: str
    """The name that reports show."""
    unit: Unit = "fraction"
    only_in_meetings = False
    """Whether it acts only on meetings between people, and not on vectors or reservoirs."""
    is_shared_out = False
    """Whether a level for all places is an amount, which they share by population."""
    group = place = ""
    """The names of the group and of the place at which it is aimed, if it is."""

    @property
    def unaimed(self) -> Intervention:
        """The same intervention for all places."""
        return self

    @abstractmethod
    def apply(self, level: float, effects: Effects, scenario: Specification) -> None:
        """Add the effect of this level to the `effects` of the other interventions.

        With places, it is called for each one, with the scenario of that place alone.
        """

    def highest_level(self, scenario: Specification) -> float:
        return 1.0

    def highest_level_to_search(self, scenario: Specification) -> float:
        """Return the upper end of the default range of a policy search."""
        return self.highest_level(scenario)

    def has_cost(self, scenario: Specification) -> bool:
        """Whether the model counts its cost. If not, a search warns that more is always better."""
        return False

    def check(self, rule: Rule, policy: CombinedPolicy, scenario: Specification) -> None:
        """Raise `InputError` if this intervention cannot follow this rule in this policy."""
        if rule.highest > (most := self.highest_level(scenario)):
            raise InputError(
                f"{self.name} = {rule.highest:g} is too high. Give a share from 0 to {most:g}."
            )

    def caveats(self, rule: Rule, policy: CombinedPolicy, scenario: Specification) -> Iterator[str]:
        """Yield warnings about what this intervention is assumed to do and to cost."""
        return iter(())
