"""A scenario, which is the public face of every model, and the solution that it returns."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from html import escape
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd
from pydantic import model_validator

from meanfield.core.columns import IMPORTED, INFECTIONS, columns_of
from meanfield.core.errors import with_warnings
from meanfield.core.quantities import Columns, Floats, Quantity
from meanfield.model.specification import Specification, given_groups
from meanfield.model.strata import strata_of
from meanfield.policy.policies import CombinedPolicy, Policy

AnyScenario = TypeVar("AnyScenario", bound="Scenario")
Solved_co = TypeVar("Solved_co", bound="Scenario", covariant=True)


MATCH_FACTOR = "match_factor"
"""A key of `details`: what `match` multiplies transmission by in lasting venues."""
NOT_CONVERGED = "not converged"


class Scenario(Specification):
    """A model with values for its parameters. It never changes: `replace` makes a changed copy."""

    @model_validator(mode="after")
    def _check_groups(self) -> Self:
        for matrix in self.__dict__["contacts"]:
            matrix.check([group.name for group in given_groups(self)])
        if given_groups(self):
            strata_of(self)  # which builds each group's scenario
        return self

    @abstractmethod
    def solve(self, policy: Policy) -> Solution:
        """The well-mixed deterministic model under a schedule or a trigger."""

    @abstractmethod
    def solve_optimal(self, beside: CombinedPolicy | None = None) -> Solution:
        """The same under the best containment, with any other interventions `beside` it.

        The solution carries that containment as a schedule.
        """

    def solve_targeted(self, beside: CombinedPolicy | None = None) -> Solution:
        """The same with a path of containment for each group."""
        raise NotImplementedError(f"{self.model} has no planner for each group")

    @abstractmethod
    def summarise(self, path: pd.DataFrame) -> dict[str, float]:
        """The summary of a deterministic path or of one agent run."""

    @abstractmethod
    def summarise_groups(self, column: Columns) -> dict[str, Floats]:
        """The summaries of several paths, by path and group, in shares of each group."""

    @abstractmethod
    def check_vaccination(self, policy: CombinedPolicy) -> None:
        """Raise `InputError` if this model has no place for those whom the policy's doses
        protect."""

    @abstractmethod
    def summary_quantities(self) -> dict[str, Quantity]:
        """The keys of a summary, in the order of a table."""

    @abstractmethod
    def path_quantities(self) -> dict[str, Quantity]:
        """The columns of a path that a report draws, in order."""

    def consumption_lost(self, path: pd.DataFrame) -> float | None:
        """Up to the horizon, in normal years. None if the model has no economy."""
        return None

    def group_quantities(self) -> dict[str, Quantity]:
        """The keys of a group's summary."""
        return self.summary_quantities()

    def still_infected(self, path: pd.DataFrame) -> float:
        """The share who carry the infection at the horizon."""
        ill = set(self.infected_compartments) - set(self.not_people)
        return float(sum(path[name].iloc[-1] for name in ill))

    def analyses(self, solution: Solution) -> dict[str, pd.DataFrame]:
        """Further tables for a report of the deterministic model, by title."""
        return {}

    def group_equivalents(self, welfare_gains: Floats, baseline: Solution) -> Floats:
        """`consumption_equivalent` for each group, from gains whose last axis is the group."""
        raise NotImplementedError(f"{self.model} has no measure of a group's welfare")

    def consumption_equivalent(self, welfare_gain: Any, baseline: Solution) -> Any:
        """The lasting rise in the baseline's consumption that is worth `welfare_gain`."""
        raise NotImplementedError(f"{self.model} has no measure of welfare")


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Generic[Solved_co]):
    """A scenario's deterministic outcome under one policy.

    `path` is indexed by `time`, in shares of the initial population. Compartments and
    `prevalence` are read at that time; flows, such as `infections_work`, and `containment` cover
    the step that starts there, so they are NaN in the last row. An agent run has the same layout.

    `residual` is the solver's own measure of its error, `details` holds calibrated and derived
    numbers such as R0, and `warnings` says where the result needs care.
    """

    scenario: Solved_co
    policy: Policy
    path: pd.DataFrame
    summary: dict[str, float]
    status: str
    residual: float
    details: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    known_limits: dict[str, Solution] = field(default_factory=dict, init=False)
    """By mixing. Kept here, they travel to the workers and are not solved again. The limit of
    lasting venues knows the well-mixed solution that it came from."""

    def __repr__(self) -> str:
        summary = self.summary
        lasting = " in lasting venues" if "mixed" in self.known_limits else ""
        outline = (
            f"<Solution of {self.scenario.name}{lasting}, {self.status}: a peak of "
            f"{summary['peak_infected']:.3%} in {self.scenario.time_unit} "
            f"{summary['peak_time']:.4g}, and {summary['ever_infected']:.2%} ever infected>"
        )
        return with_warnings(outline, self.warnings)

    def _repr_html_(self) -> str:
        table = pd.Series(self.summary, name="summary").to_frame()
        return f"<pre style='white-space: pre-wrap'>{escape(repr(self))}</pre>{table.to_html()}"

    @property
    def cases(self) -> np.ndarray:
        """The share newly infected in each step."""
        return self.path.filter([*INFECTIONS, IMPORTED]).to_numpy()[:-1].sum(axis=1)

    @property
    def groups(self) -> pd.DataFrame:
        """A summary in each group's row, in shares of that group. Empty if there are none."""
        names = [group.name for group in given_groups(self.scenario)]
        found = self.scenario.summarise_groups(columns_of(self.path))
        rows = {key: values[0, : len(names)] for key, values in found.items()}
        return pd.DataFrame(rows, index=pd.Index(names, name="group"))

    @property
    def lifts(self) -> bool:
        """Whether runs have a policy to suspend while nobody is infected."""
        return self.scenario.lift == "when_clear" and self.policy.highest > 0

    def as_optimal(self, **details: float) -> Solution:
        status = self.status if self.status == NOT_CONVERGED else "optimal"
        return replace(self, status=status, details=self.details | details)
