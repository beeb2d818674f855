"""One Mesa run, and what the buttons and the lever do to it."""

from __future__ import annotations

from abm.engines import mesa_class
from abm.mesa_model.government import Government
from experiments.app.clock import Clock
from meanfield.scenarios.base import Solution
from meanfield.theory.handover import handover_of


class LiveRun:
    def __init__(self, solution: Solution, agents: int, seed: int) -> None:
        self.solution, self.agents, self.clock = solution, agents, Clock.of(solution)
        self.model = mesa_class(solution.scenario)(solution, agents, seed)
        handover = handover_of(solution, agents)
        self.first_row = handover.row if handover else 0
        """The row at which the agents take over from the deterministic model."""
        self.path = self.model.path()
        self.first_lever_row: int | None = None
        """The row from which the first step under the lever started."""

    @property
    def row(self) -> int:
        return len(self.path) - 1

    @property
    def has_begun(self) -> bool:
        return self.row > self.first_row

    @property
    def running(self) -> bool:
        return self.model.running

    @property
    def lever(self) -> float | None:
        """The containment rate that overrules the policy, if any."""
        return self._governments[0].lever

    def move_lever(self, rate: float | None) -> None:
        for government in self._governments:
            government.lever = rate

    @property
    def _governments(self) -> list[Government]:
        """With places, the one lever moves all of their governments."""
        return [*self.model.governments.values()] or [self.model.government]

    def advance(self, steps: int = 1) -> None:
        """Advance by so many whole days or weeks."""
        if self.running and self.lever is not None and self.first_lever_row is None:
            self.first_lever_row = self.row
        rows_a_step = self.clock.rows_a_step
        for _ in range(steps * rows_a_step - self.row % rows_a_step):
            if self.running:
                self.model.step()
        self.path = self.model.path()

    def close(self) -> None:
        self.model.close()
