"""Many runs of one scenario under one policy, beside its deterministic solution."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.accounting import Violation
from experiments.ensembles.design import Arm, Design
from meanfield.core.errors import InputError, unknown
from meanfield.fitting.draws import Draw, scenario_at
from meanfield.model.strata import strata_of
from meanfield.scenarios.base import Scenario, Solution
from meanfield.solving.policy_parser import Optimal
from meanfield.theory.extinction import MINOR_OUTBREAK
from meanfield.theory.handover import Handover, handover_of
from meanfield.theory.limits import limit_of

UNFINISHED = "not over"
"""The name of the flag that marks an epidemic which is still going on at the horizon."""


class Runs(NamedTuple):
    """Finished runs, as workers and files hand them over."""

    numbers: list[int]
    columns: list[str]
    values: NDArray[np.float64]
    """By run, time and column."""
    summaries: list[dict[str, Any]]
    """Under doubt, each also holds the summaries of its draw's `curve` and of a `twin` run."""

    @classmethod
    def of(
        cls,
        solution: Solution,
        agents: int,
        numbers: list[int],
        columns: list[str],
        values: NDArray[np.float64],
    ) -> Runs:
        # Always from the same layout, so that fresh and stored runs agree to the last bit.
        values = np.ascontiguousarray(values)
        paths = (pd.DataFrame(run, index=solution.path.index, columns=columns) for run in values)
        given = _infected_by_start(solution, agents)
        return cls(numbers, columns, values, [_summary(solution, path, given) for path in paths])


def require_same_columns(first: list[str], other: list[str]) -> None:
    if first != other:
        raise InputError("The runs record different variables. Give all the same reporters.")


def _infected_by_start(solution: Solution, agents: int) -> float:
    scenario, handover = solution.scenario, handover_of(solution, agents)
    if not (handover and handover.row):
        return scenario.initial_share
    return scenario.initial_share + handover.curve.cases[: handover.row].sum()


def _summary(solution: Solution, path: pd.DataFrame, given: float) -> dict[str, float]:
    scenario, summary = solution.scenario, solution.scenario.summarise(path)
    cases, expected = (each["ever_infected"] - given for each in (summary, solution.summary))
    extinct = not scenario.still_infected(path) and cases < MINOR_OUTBREAK * expected
    return summary | {"extinct": bool(extinct)}


@dataclass(eq=False, repr=False)
class Ensemble:
    """`solution` is the deterministic model, which is the same for any number of agents."""

    label: str
    solution: Solution
    agents: int
    runs: int
    draw_of: Callable[[int], Draw] | None = None
    """What each run changes in the solution's scenario and policy, if they are in doubt."""
    planner: Optimal | None = None
    """One who plans anew for each draw."""

    @classmethod
    def of(cls, design: Design, arm: Arm, solution: Solution) -> Ensemble:
        planner = (
            arm.policy if design.uncertainty.informed and isinstance(arm.policy, Optimal) else None
        )
        runs, draws = design.runs_of(arm), design.draws_of(arm)
        return cls(arm.label, solution, arm.agents, runs, draws, planner)

    def __post_init__(self) -> None:
        self._columns: list[str] = []
        self._values = np.empty((self.runs, len(self.solution.path), 0))
        self._summaries: dict[int, dict[str, Any]] = {}
        self.faulty_runs: dict[int, Violation] = {}
        """The stored runs that fail the accounting check, by their number."""

    def __repr__(self) -> str:
        name = self.solution.scenario.name
        return f"<Ensemble {self.label!r}: {self.runs:,} runs of {self.agents:,} agents in {name}>"

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>{self.statistics().to_html()}"

    def add(self, finished: Runs) -> None:
        if not self._columns:
            self._columns = finished.columns
            self._values = np.empty((self.runs, *finished.values.shape[1:]))
        require_same_columns(self._columns, finished.columns)
        runs = zip(finished.numbers, finished.values, finished.summaries, strict=True)
        for number, values, summary in runs:
            if number < self.runs:
                self._values[number], self._summaries[number] = values, summary

    def missing(self) -> list[int]:
        return [number for number in range(self.runs) if number not in self._summaries]

    @property
    def paths(self) -> pd.DataFrame:
        """Every run's path, indexed by run and time, with the columns of `Solution.path`."""
        levels = [range(self.runs), self.solution.path.index]
        index = pd.MultiIndex.from_product(levels, names=["run", "time"])
        values = self._values.reshape(len(index), len(self._columns))
        return pd.DataFrame(values, index=index, columns=self._columns, copy=False)

    @cached_property
    def summaries(self) -> pd.DataFrame:
        """A row for each run: its summary, and whether it died out."""
        rows = [self._summaries[number] for number in range(self.runs)]
        return pd.DataFrame(rows, columns=[*self.solution.summary, "extinct"]).rename_axis("run")

    @cached_property
    def group_summaries(self) -> pd.DataFrame:
        """A row for each run and group, in shares of that group."""
        scenario = self.solution.scenario
        if not (names := strata_of(scenario).names):
            raise InputError(f"{scenario.name} has no groups. Give it `groups`.")
        index = pd.MultiIndex.from_product([range(self.runs), names], names=["run", "group"])
        parts = [*map(self._own_groups, range(self.runs))] if self.draw_of else []
        parts = parts or [scenario.summarise_groups(self.column)]
        return pd.DataFrame(
            {key: np.ravel([each[key] for each in parts]) for key in parts[0]}, index
        )

    @property
    def draws(self) -> pd.DataFrame:
        """What each run drew from its priors or a fit's posterior."""
        if not self.draw_of:
            raise InputError(
                "These runs draw nothing. Give `uncertain`, or a fit with its estimates unset."
            )
        return pd.DataFrame([*map(self.draw_of, range(self.runs))]).rename_axis("run")

    def at_draws(self, kind: str) -> pd.DataFrame | None:
        """For each run, the summary of its draw's `curve`, or of a `twin` with other chance.
        The third stored format has neither."""
        rows = [self._summaries[number].get(kind) for number in range(self.runs)]
        return pd.DataFrame(rows).rename_axis("run") if rows and all(rows) else None

    def scenario_of(self, run: int) -> Scenario:
        return scenario_at(self.draw_of(run) if self.draw_of else {}, self.solution.scenario)

    def _own_groups(self, run: int) -> dict[str, Any]:
        return self.scenario_of(run).summarise_groups(lambda name: self.column(name)[run : run + 1])

    def group_statistics(self) -> pd.DataFrame:
        """`statistics` for each group, or with no runs the curve's values alone."""
        tables = {
            group: _statistics(
                curve, self.group_summaries.xs(group, level="group") if self.runs else None
            )
            for group, curve in self.solution.groups.iterrows()
        }
        return pd.concat(tables, names=["group"]) if tables else self.group_summaries

    @property
    def limit(self) -> Solution | None:
        """What infinitely many of these agents do, unless the model is too large to say."""
        return None if isinstance(self._limit, InputError) else self._limit

    @property
    def limit_obstacle(self) -> str:
        return str(self._limit) if isinstance(self._limit, InputError) else ""

    @property
    def own_limit(self) -> Solution | None:
        """The limit, where it is not the well-mixed curve."""
        return None if self.limit is self.solution else self.limit

    @cached_property
    def _limit(self) -> Solution | InputError:
        try:
            return limit_of(self.solution, self.solution.scenario.mixing)
        except InputError as error:
            return error

    @cached_property
    def handover(self) -> Handover | None:
        return handover_of(self.solution, self.agents) if self.runs else None

    @property
    def handover_time(self) -> float:
        """When the agents take over from the curve."""
        return self.handover.time if self.handover else 0.0

    @property
    def extinct_runs(self) -> int:
        return int(self.summaries["extinct"].sum())

    @property
    def own_columns(self) -> list[str]:
        """What the reporters of a user's model class added."""
        return [name for name in self._columns if name not in self.solution.path]

    def column(self, name: str) -> NDArray[np.float64]:
        """One column of the paths, by run and time."""
        if not self.runs:
            raise InputError(f"{self.label!r} has no runs. Its curve is in `solution.path`.")
        if name not in self._columns:
            raise unknown("column", name, self._columns)
        return self._values[:, :, self._columns.index(name)]

    def band(self, name: str) -> pd.DataFrame:
        """A column over time: the curve, the runs' mean, and the span of the middle 95% of runs."""
        values = self.column(name)
        low, high = np.quantile(values, [0.025, 0.975], axis=0)
        curve = self.solution.path.reindex(columns=[name])[name]  # none for a user's own variable
        return pd.DataFrame({"meanfield": curve, "mean": values.mean(0), "low": low, "high": high})

    def statistics(self, outbreaks_only: bool = False) -> pd.DataFrame:
        """For each summary key: the curve's value, and the mean, sd and middle 95% of the runs."""
        runs = self.summaries[~self.summaries["extinct"]] if outbreaks_only else self.summaries
        return _statistics(pd.Series(self.solution.summary), runs.drop(columns="extinct"))

    def to_json(self) -> dict[str, Any]:
        found: dict[str, Any] = {"meanfield": self.solution.summary, "runs": self.runs}
        if self.runs:
            found |= {
                "agents": self.statistics().drop(columns="meanfield").to_dict("index"),
                "extinct_runs": self.extinct_runs,
                "agents_per_run": self.agents,
                "initial_share": self.solution.scenario.initial_share,
                "handover_time": self.handover_time,
            }
        if self.runs and 0 < self.extinct_runs < self.runs:
            outbreaks = self.statistics(outbreaks_only=True).drop(columns="meanfield")
            found["agents_given_outbreak"] = outbreaks.to_dict("index")
        if strata_of(self.solution.scenario).names:
            found["groups"] = {
                group: {"meanfield": table["meanfield"].to_dict()}
                | (
                    {"agents": table.drop(columns="meanfield").to_dict("index")}
                    if self.runs
                    else {}
                )
                for group, table in by_group(self.group_statistics()).items()
            }
        return found


def by_group(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The parts of a table whose index begins with the group."""
    return {group: table.loc[group] for group in table.index.unique("group")}


def in_own_order(table: pd.DataFrame) -> pd.DataFrame:
    """With levels in the order of the rows, so that pandas takes part of a key without warning."""
    if not isinstance(index := table.index, pd.MultiIndex):
        return table
    found = [pd.factorize(index.get_level_values(n)) for n in range(index.nlevels)]
    codes, levels = zip(*found, strict=True)
    return table.set_axis(pd.MultiIndex(levels, codes, names=index.names))


def nested(table: pd.DataFrame) -> dict[str, Any]:
    """For JSON: a level of keys for each level of the index."""
    found: dict[str, Any] = {}
    for (*outer, last), row in table.to_dict("index").items():
        reduce(lambda inner, key: inner.setdefault(key, {}), outer, found)[last] = row
    return found


def _statistics(curve: pd.Series, runs: pd.DataFrame | None) -> pd.DataFrame:
    table = {"meanfield": curve}
    if runs is not None:
        low, high = runs.quantile(0.025), runs.quantile(0.975)
        table |= {"mean": runs.mean(), "sd": runs.std(), "low": low, "high": high}
    return pd.DataFrame(table).rename_axis("quantity")
