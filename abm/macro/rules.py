"""What both weekly engines share: how hours are chosen, discoveries, and the weekly record."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import mul

import numpy as np
import pandas as pd

from abm.population import Population
from abm.start import Start
from abm.streams import Streams
from meanfield.errors import InputError
from meanfield.macro.behaviour import Behaviour
from meanfield.macro.equations import ByHealth
from meanfield.macro.paths import COMPARTMENTS, FLOWS, UTILITIES, path_table
from meanfield.macro.scenario import MacroScenario
from meanfield.solution import Solution


@dataclass
class Discoveries:
    """The week at whose end each is found: infinity if never."""

    vaccine: float = np.inf
    treatment: float = np.inf

    @classmethod
    def draw(cls, scenario: MacroScenario, rng: np.random.Generator) -> Discoveries:
        if scenario.discovery == "never":
            return cls()
        rates = scenario.vaccine_rate, scenario.treatment_rate
        return cls(*(rng.geometric(rate) - 1 if rate else np.inf for rate in rates))


class Rules:
    """Decisions that follow from the equilibrium and from the shares of people in each state."""

    def __init__(
        self,
        solution: Solution[MacroScenario],
        population: Population,
        agents: int,
        streams: Streams,
    ) -> None:
        self.scenario = solution.scenario
        self.setting = self.scenario.setting
        self.policy = solution.policy
        self.discoveries = Discoveries.draw(self.scenario, streams.discovery)
        self.behaviour = Behaviour(solution)
        self.agents = agents
        on_curve = min(self.discoveries.vaccine, self.discoveries.treatment)
        self.start = Start.draw(solution, agents, streams.initial_cases, latest=on_curve)
        self.weights = population.channel_weights(solution)
        self.begin(int(np.argmax(self.setting.transmission)))
        if sum(self.pi) > 1 + 1e-12:
            raise InputError(
                f"Those who attend every venue would have a weekly contact chance of "
                f"{sum(self.pi):.3g}, above 1. Raise `on_site_share` or `shopper_share`, or leave "
                "`match` at none."
            )
        self.begin(self.start.row)

    def begin(self, week: int) -> None:
        """Turn to this week's transmission."""
        self.economy = self.setting.economies[week]
        self.pi = tuple(map(mul, self.economy.pi_by_channel, self.weights))
        """π of each channel, for those who attend its venues."""

    def all_clear(self, week: int, people: ByHealth) -> bool:
        """Policies, plans and fear lapse once nobody can die; but not on the papers' path."""
        if self.scenario.lift == "when_clear" and not people.i:
            return True
        if self.scenario.discovery == "never":
            return False
        return week > self.discoveries.treatment or not (people.s and people.i)

    def containment(self, week: int, people: ByHealth, current: float) -> float:
        if self.all_clear(week, people):
            return 0.0
        return self.policy.containment(week, people.i, current)

    def hours(self, week: int, people: ByHealth, containment: float) -> ByHealth:
        if self.all_clear(week, people):
            return self.economy.equilibrium_hours(people, containment, 0.0)
        return self.behaviour.hours(week, people, containment)

    def outcome_chances(self, week: int, prevalence: float) -> tuple[float, float]:
        """A case's chances of recovering and of dying this week."""
        if week >= self.discoveries.treatment:
            return 1.0, 0.0
        return self.economy.recovery, min(self.economy.death(prevalence), 1 - self.economy.recovery)

    def path(self, counts: Sequence, records: Sequence[Mapping]) -> pd.DataFrame:
        """Head counts (S, I, R, D) and weekly totals since the start as a path, in shares."""
        columns = dict(zip(COMPARTMENTS, np.array(counts).T / self.agents, strict=True))
        for name in FLOWS:
            divisor = 1 if name in ("containment", *UTILITIES) else self.agents
            columns[name] = np.array([record[name] for record in records]) / divisor
        joined = {name: np.append(self.start.earlier(name), own) for name, own in columns.items()}
        return path_table(self.economy, joined)
