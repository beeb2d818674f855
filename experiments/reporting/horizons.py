"""Notes that a ranking of policies depends on how far ahead one looks."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import pandas as pd

from experiments.ensembles.ensemble import Ensemble
from experiments.ensembles.rankings import WELFARE, best_first, criterion_of, harm_of
from experiments.reporting.answers import HARMS, in_people
from experiments.reporting.periods import up_to, when
from experiments.reporting.sentences import as_subject, capitalised
from meanfield.core.errors import InputError, SolverError
from meanfield.scenarios.base import Solution, outcomes_of
from meanfield.scenarios.path_warnings import is_unfinished
from meanfield.solving.solve import solve_parsed

NEGLIGIBLE = 0.005
"""A difference in harm below this share of the baseline's is not worth a warning."""
MOSTLY_LOST = 0.5
"""A gain counts as mostly a delay if less than this share of it is left at a later time."""
STILL_IN_FORCE = 0.05
"""A policy is in force at the horizon if it has over this share of its highest level there."""
TURNS = "The ranking depends on the horizon."


class _Period(NamedTuple):
    name: str
    harms: pd.DataFrame
    """The harm in this period, with a column for each policy, and a row for each draw."""

    def gap(self, policy: int, rival: int = 0) -> float:
        return (self.harms[policy] - self.harms[rival]).mean()

    def differs(self, policy: int, rival: int = 0) -> bool:
        return abs(self.gap(policy, rival)) > NEGLIGIBLE * self.harms[rival].mean()

    def doubt(self, policy: int, rival: int = 0) -> str:
        low, high = (self.harms[policy] - self.harms[rival]).quantile([0.025, 0.975])
        return ", where the middle 95% of the effect includes 0" if low < 0 < high else ""


class LookingAhead:
    """Compares the policies at later times: the horizon, and twice the horizon.

    The ensembles may count their outcomes up to an earlier time. Beyond the horizon, only the
    deterministic model is solved, and a planned policy is not planned again.
    """

    def __init__(self, counted: Sequence[Ensemble], name_of: Callable[[str], str]) -> None:
        self._counted, self._names = counted, [name_of(each.label) for each in counted]
        self._whole = [each.whole for each in counted]
        self._solved = [each.solution for each in self._whole]
        self._scenario, self._harm = self._solved[0].scenario, harm_of(self._solved)
        self._criterion = criterion_of([each.solution for each in counted])
        self._longer = _over_twice_the_horizon(self._solved) if len(counted) > 1 else []
        self._periods = [*self._earlier_and_later()]

    def warnings(self) -> list[str]:
        """Return the notes on which policy comes first, and on the one that the answer names."""
        ranked = map(self._counted.index, best_first(self._counted, self._criterion))
        named = next(filter(None, ranked), 0)
        return [*self._about_the_winner(), *self._about(named)] if named else []

    def notes(self) -> list[str]:
        """Return the notes on every policy."""
        return [note for policy in range(1, len(self._counted)) for note in self._about(policy)]

    def _earlier_and_later(self) -> Iterator[tuple[_Period, _Period]]:
        scenario, key, now = self._scenario, self._harm, self._counted[0].solution
        at_horizon = f"up to the horizon ({when(scenario, scenario.horizon)})"
        if now.counted_rows:
            yield (
                _Period(up_to(now), harms_of(self._counted, key)),
                _Period(at_horizon, harms_of(self._whole, key)),
            )
        if self._longer:
            later = f"up to twice the horizon ({when(scenario, 2 * scenario.horizon)})"
            yield (
                _Period(f"in the deterministic model {at_horizon}", _solved(self._solved, key)),
                _Period(later, _solved(self._longer, key)),
            )

    def _about_the_winner(self) -> Iterator[str]:
        if len(self._counted) < 3 or self._criterion != self._harm:
            return
        for earlier, later in self._periods:
            was, now = (int(each.harms.mean().argmin()) for each in (earlier, later))
            if later.differs(now, was):
                yield (
                    f"{TURNS} {capitalised(later.name)}, {as_subject(self._names[now])} comes "
                    f"first. It has {self._amount(later.gap(now, was))} {HARMS[self._harm]} than "
                    f"{self._names[was]}, which has the fewest {earlier.name}."
                )

    def _about(self, policy: int) -> Iterator[str]:
        for earlier, later in self._periods:
            if verdict := _verdict(policy, earlier, later):
                yield (
                    f"{verdict} Against {self._names[0]}, {as_subject(self._names[policy])} has "
                    f"{self._amount(earlier.gap(policy))} {HARMS[self._harm]} {earlier.name}, but "
                    f"{self._amount(later.gap(policy))} {later.name}{later.doubt(policy)}."
                )
        if self._longer and WELFARE in self._solved[0].summary:
            yield from self._about_welfare(policy)

    def _about_welfare(self, policy: int) -> Iterator[str]:
        gain, later_gain = (
            each[policy].summary[WELFARE] - each[0].summary[WELFARE]
            for each in (self._solved, self._longer)
        )
        baseline, other = self._whole[0], self._whole[policy]
        if baseline.draw_of and gain * (other.mean_of(WELFARE) - baseline.mean_of(WELFARE)) < 0:
            return  # the one deterministic solution does not speak for the draws
        if gain * later_gain < 0 and min(abs(gain), abs(later_gain)) > 1e-9:
            winner, loser = (policy, 0) if gain > 0 else (0, policy)
            yield (
                f"{TURNS} In the deterministic model, {as_subject(self._names[winner])} has higher "
                f"welfare than {self._names[loser]}, but lower welfare if the horizon is doubled."
            )

    def _amount(self, gap: float) -> str:
        people = in_people(abs(gap), self._harm, self._scenario)
        return f"{'no' if people == '0' else people} {'more' if gap > 0 else 'fewer'}"


def harms_of(ensembles: Sequence[Ensemble], key: str) -> pd.DataFrame:
    """Return an outcome by draw and ensemble. Without draws, runs would only add noise."""
    if not ensembles[0].draw_of:
        return _solved([each.solution for each in ensembles], key)
    return pd.DataFrame({number: each.summaries[key] for number, each in enumerate(ensembles)})


def are_alike(ensembles: Sequence[Ensemble]) -> bool:
    """Whether all do nearly the same harm in the period that they count."""
    period = _Period("", harms_of(ensembles, harm_of([each.solution for each in ensembles])))
    return not any(map(period.differs, range(len(ensembles))))


def _solved(solutions: Sequence[Solution], key: str) -> pd.DataFrame:
    return pd.DataFrame([[each.summary[key] for each in solutions]])


def _verdict(policy: int, earlier: _Period, later: _Period) -> str:
    if not earlier.differs(policy):
        return "The gap comes only later." if later.differs(policy) else ""
    left = later.gap(policy) / earlier.gap(policy)
    if left < 0 and later.differs(policy):
        return TURNS
    return "Much of the gap is only a delay." if left < MOSTLY_LOST else ""


def _over_twice_the_horizon(solutions: Sequence[Solution]) -> list[Solution]:
    """Solve each policy over twice the horizon, unless all is over by then or that is not cheap."""
    if not any(map(_goes_on, solutions)) or outcomes_of(solutions[0].scenario).needs_plan:
        return []
    with suppress(InputError, SolverError):  # such as a horizon above the model's limit
        found = []
        for each in solutions:
            scenario = each.scenario.with_calibration_fixed()[0]
            name = f"{scenario.time_unit}s"
            longer = scenario.with_built_in(**{name: 2 * scenario.built_in_values()[name]})
            found.append(solve_parsed(longer.well_mixed(), each.policy))
        return found
    return []


def _goes_on(solution: Solution) -> bool:
    """Whether the epidemic or the policy may go on after the horizon."""
    levels = solution.path.filter(regex=r"^(containment$|policy\.)").iloc[:-1]
    is_in_force = (levels.iloc[-1] > STILL_IN_FORCE * levels.max()).any()
    is_warned = any("horizon" in each for each in solution.warnings)
    return bool(is_in_force) or is_warned or is_unfinished(solution.path)
