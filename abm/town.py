"""What the weekly and the continuous-time Mesa models share: people seated in venues."""

from __future__ import annotations

from typing import Any

import mesa
import pandas as pd

from abm.population import Population
from abm.streams import Streams
from abm.venues import Household, Shop, Venue, Workplace, seat
from meanfield.solution import Solution


class Town(mesa.Model):
    """`people`, `shops`, `workplaces` and `households`, drawn as for the `fast` engine."""

    person_class: type[mesa.Agent]

    def __init__(self, solution: Solution, agents: int, seed: int = 0, run: int = 0) -> None:
        self.streams = Streams.of_run(seed, run)
        super().__init__(rng=self.streams.contacts)
        self.random.seed(self.rng.bytes(32))  # Mesa's own 31-bit seed repeats in large ensembles
        self.solution = solution
        self.population = Population.draw(solution.scenario, agents, self.streams)
        self.people: list[Any] = [self.person_class(self) for _ in range(agents)]
        self.venues: list[list[Venue]] = []
        kinds = Shop, Workplace, Household
        for kind, seating in zip(kinds, self.population.seatings, strict=True):
            self.venues.append([kind(self) for _ in range(seating.venues)])
            seat(self.people, self.venues[-1], seating)
        self.shops, self.workplaces, self.households = self.venues

    def run(self) -> pd.DataFrame:
        """Step to the horizon, and return the path."""
        while self.running:
            self.step()
        return self.path()

    def path(self) -> pd.DataFrame:
        """The steps so far, laid out like `Solution.path`."""
        raise NotImplementedError

    def close(self) -> None:
        """Let the model be freed: Mesa 3.3 keeps every model that has had agents in a registry."""
        getattr(mesa.Agent, "_ids", {}).pop(self, None)
