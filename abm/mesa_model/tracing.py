"""Case isolation and household quarantine in the Mesa models."""

from __future__ import annotations

import numpy as np

from abm.mesa_model.agents import Person
from meanfield.model.stages import is_waiting
from meanfield.policy.controller import Controller


class Tracing:
    """Decides who stays home, with the probabilities that `abm.population.isolation` describes."""

    def __init__(
        self, controller: Controller, infectious: tuple[str, ...], rng: np.random.Generator
    ) -> None:
        self._controller, self._infectious, self._rng = controller, infectious, rng
        self._draws: list[float] = []

    def stops(self, case: Person, channel: str) -> bool:
        """Return whether isolation or quarantine keeps a case from infecting in this channel."""
        return channel != "home" and (self._is_found(case) or self.keeps_away(case, channel))

    def keeps_away(self, person: Person, channel: str) -> bool:
        """Return whether household quarantine keeps a person out of this channel."""
        if channel == "home" or not (
            complying := self._controller.effects.places[person._place].quarantined
        ):
            return False
        if not (home := person.household) or self._draw(home.unique_id) >= complying:
            return False
        return any(
            each.health in self._infectious and self._is_found(each) for each in home.members
        )

    def _is_found(self, case: Person) -> bool:
        found = self._controller.effects.places[case._place].isolated
        is_findable = found > 0 and not is_waiting(case._health_stage)
        return is_findable and self._draw(case.unique_id) < found

    def _draw(self, agent: int) -> float:
        while agent >= len(self._draws):
            self._draws += self._rng.random(1024).tolist()
        return self._draws[agent]
