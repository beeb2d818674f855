"""What a deterministic solver returns."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from html import escape
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np
import pandas as pd

from meanfield.core.columns import IMPORTED, INFECTIONS, columns_of
from meanfield.core.errors import with_warnings

if TYPE_CHECKING:
    from meanfield.model.specification import Scenario
    from meanfield.policy.policies import Policy

Kind = TypeVar("Kind", bound="Scenario")


MATCH_FACTOR = "match_factor"
"""A key of `details`: what `match` multiplies transmission by in lasting venues."""
NOT_CONVERGED = "not converged"


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Generic[Kind]):
    """A scenario's deterministic outcome under one policy.

    `path` is indexed by `time`, in shares of the initial population. Compartments and
    `prevalence` are read at that time; flows, such as `infections_work`, and `containment` cover
    the step that starts there, so they are NaN in the last row. An agent run has the same layout.

    `residual` is the solver's own measure of its error, `details` holds calibrated and derived
    numbers such as R0, and `warnings` says where the result needs care.
    """

    scenario: Kind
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
        names = [group.name for group in self.scenario.__dict__["groups"]]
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


def is_unfinished(path: pd.DataFrame) -> bool:
    """Whether prevalence at the horizon is still rising, or above 5% of its peak."""
    prevalence = path["prevalence"].to_numpy()
    return bool(prevalence[-1] > min(max(prevalence[-2], 1e-12), 0.05 * prevalence.max()))


def unfinished_warnings(path: pd.DataFrame, horizon_key: str) -> tuple[str, ...]:
    if not is_unfinished(path):
        return ()
    before, last = path["prevalence"].iloc[-2:]
    trend = " and rising" if last > max(before, 1e-12) else ""
    share = np.format_float_positional(100 * last, precision=2, fractional=False, trim="-")
    return (
        f"The epidemic is not over by the horizon: prevalence ends at {share}%{trend}. Totals "
        f"leave out what follows, and so does an optimal policy. Raise `{horizon_key}`.",
    )


def trough_warnings(infected: pd.Series, population: int, where: str = "") -> tuple[str, ...]:
    """A warning if the share `infected`, by time, comes back from less than one person."""
    heads = infected * population * (1 + 1e-9)
    whole = heads >= 1
    begun = whole.cummax() | (heads.iloc[0] > 0)
    troughs = heads.index[~whole & begun & whole[::-1].cummax()[::-1]]
    if troughs.empty:
        return ()
    back = whole.loc[troughs[0] :].idxmax()
    return (
        f"Less than one person of {population:,} is infected{where} from t = {troughs[0]:g} to "
        f"{back:g}. The curve grows back from that fraction of a case, but among people nobody "
        "is infected in between, and a later wave needs a new case from outside.",
    )
