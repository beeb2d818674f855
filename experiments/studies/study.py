"""What every study provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from typing import ClassVar, NamedTuple

import pandas as pd

from experiments.reporting.document import Chart, Table
from experiments.reporting.labels import DETAILS, labelled, quantities_of
from experiments.reporting.sentences import POLICIES
from experiments.studies import charts
from meanfield.core.quantities import Quantity
from meanfield.policy.policies import Policy
from meanfield.scenarios.base import Scenario, Solution
from meanfield.solving.optimal import Optimal

MACRO_KEYS = (
    "peak_infected",
    "peak_time",
    "ever_infected",
    "deaths",
    "peak_mortality",
    "consumption_trough",
    "peak_containment",
)

Case = tuple[str, str]
"""The names of a scenario and of a policy."""
Cases = dict[Case, tuple[Scenario, Policy | Optimal]]
Solutions = Mapping[Case, Solution]


def label_of(*names: str) -> str:
    return " / ".join(names)


class Contest(NamedTuple):
    """A policy comparison to repeat with agents."""

    scenario: str
    baseline: str
    policy: str
    outcome: str = "deaths"
    agents: int | None = None
    """If unset, enough agents for 20 initial cases, or with `full` the whole population."""


class Study(ABC):
    name: str
    title: str
    source: str
    """A short form of the title."""
    NAMES: ClassVar[Mapping[str, str]] = {}
    """The readable name of each scenario."""
    QUANTITIES: ClassVar[Mapping[str, Quantity]] = {}
    """The labels and units of the quantities that the study computes itself."""

    @abstractmethod
    def cases(self) -> Cases: ...

    @abstractmethod
    def parts(self, solutions: Solutions) -> list[Table | Chart]: ...

    def contests(self) -> list[Contest]:
        return []

    def scenario_name(self, name: str) -> str:
        return self.NAMES.get(name, name)

    def place(self, scenario: str) -> str:
        return f"{self.source}, {self.scenario_name(scenario)}"

    def policy_name(self, name: str) -> str:
        return POLICIES.get(name, name)

    def quantities(self, solutions: Solutions) -> dict[str, Quantity]:
        *_, last = solutions.values()
        return {**DETAILS, **quantities_of(last.scenario), **self.QUANTITIES}

    def ours(self, solutions: Solutions, scenario: str, policy: str, quantity: str) -> float:
        """Return our value for a row of published.csv."""
        solution = solutions[scenario, policy]
        return (solution.summary | solution.details)[quantity]

    def outcomes(self, title: str, solutions: Solutions, keys: Sequence[str]) -> Table:
        data = pd.DataFrame({case: solution.summary for case, solution in solutions.items()}).T
        data = data[list(keys)].rename_axis(["scenario", "policy"])
        named = data.rename(index=self.scenario_name, level="scenario")
        named = named.rename(index=self.policy_name, level="policy")
        shown = labelled(named, self.quantities(solutions))
        return Table(f"{self.name}-outcomes", title, data, shown, verbatim_headers=True)

    def claims(self, title: str, holds: Mapping[str, bool]) -> Table:
        data = pd.Series(holds, name="holds").rename_axis("claim").to_frame()
        return Table(f"{self.name}-claims", title, data)

    def curves(
        self,
        name: str,
        title: str,
        lines: Mapping[str, Solution],
        columns: Sequence[str] | None = None,
    ) -> Chart:
        return Chart(f"{self.name}-{name}", title, partial(charts.curves, lines, columns))
