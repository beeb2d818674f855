"""Warnings that a ranking of policies depends on how far ahead one looks."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from experiments.ensembles.ensemble import Ensemble
from experiments.ensembles.rankings import WELFARE, harm_of
from experiments.reporting.answers import HARMS, in_people
from experiments.reporting.periods import when
from experiments.reporting.sentences import capitalised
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


class _Checkpoint(NamedTuple):
    name: str
    baseline: float
    difference: float


def horizon_warnings(counted: Sequence[Ensemble], name_of: Callable[[str], str]) -> Iterator[str]:
    """Compare each policy with the first at later times: the horizon, and twice the horizon.

    The ensembles may count their outcomes up to an earlier time. Beyond the horizon, only the
    deterministic model is solved, and a planned policy is not planned again.
    """
    first, *others = counted
    scenario = first.solution.scenario
    key = harm_of([each.whole.solution for each in counted])
    longer = _over_twice_the_horizon([each.whole.solution for each in counted]) if others else {}
    for number, other in enumerate(others, start=1):
        pair = name_of(other.label), name_of(first.label)
        now = f"up to {when(scenario, first.solution.counted_path.index[-1])}"
        at_horizon = f"up to the horizon ({when(scenario, scenario.horizon)})"
        checks = []
        if first.whole is not first:
            checks.append(
                (
                    _of_runs(now, first, other, key),
                    _of_runs(at_horizon, first.whole, other.whole, key),
                )
            )
        if longer:
            solved = first.whole.solution, other.whole.solution
            later = f"up to twice the horizon ({when(scenario, 2 * scenario.horizon)})"
            checks.append(
                (
                    _of_solutions(f"in the deterministic model {at_horizon}", *solved, key),
                    _of_solutions(later, longer[0], longer[number], key),
                )
            )
        for earlier, later_check in checks:
            yield from _about_harm(pair, earlier, later_check, key, first.solution)
        if longer and _ranks_as_the_draws(first.whole, other.whole):
            yield from _about_welfare(pair, solved, (longer[0], longer[number]))


def _of_runs(name: str, baseline: Ensemble, other: Ensemble, key: str) -> _Checkpoint:
    """Compare means over parameter draws. Without draws, runs would only add noise."""
    if not baseline.draw_of:
        return _of_solutions(name, baseline.solution, other.solution, key)
    effects = other.summaries[key] - baseline.summaries[key]
    if effects.quantile(0.025) < 0 < effects.quantile(0.975):
        name += ", where the middle 95% of the effect includes 0"
    return _Checkpoint(name, baseline.summaries[key].mean(), effects.mean())


def _of_solutions(name: str, baseline: Solution, other: Solution, key: str) -> _Checkpoint:
    return _Checkpoint(name, baseline.summary[key], other.summary[key] - baseline.summary[key])


def _about_harm(
    pair: tuple[str, str], earlier: _Checkpoint, later: _Checkpoint, key: str, solution: Solution
) -> Iterator[str]:
    if abs(earlier.difference) <= NEGLIGIBLE * earlier.baseline:
        return
    if (left := later.difference / earlier.difference) >= MOSTLY_LOST:
        return
    reverses = left < 0 and abs(later.difference) > NEGLIGIBLE * later.baseline
    verdict = (
        "The ranking depends on the horizon" if reverses else "Much of the gap is only a delay"
    )
    first, second = (
        f"{in_people(abs(each.difference), key, solution.scenario)} "
        f"{'more' if each.difference > 0 else 'fewer'}"
        for each in (earlier, later)
    )
    yield (
        f"{verdict}. Against {pair[1]}, {pair[0]} has {first} {HARMS[key]} {earlier.name}, but "
        f"{second} {later.name}."
    )


def _ranks_as_the_draws(baseline: Ensemble, other: Ensemble) -> bool:
    """Whether there is welfare, and the one deterministic solution speaks for any draws in it."""
    if WELFARE not in baseline.solution.summary:
        return False
    gain = other.solution.summary[WELFARE] - baseline.solution.summary[WELFARE]
    return not baseline.draw_of or gain * (other.mean_of(WELFARE) - baseline.mean_of(WELFARE)) > 0


def _about_welfare(
    pair: tuple[str, str], solved: Sequence[Solution], longer: Sequence[Solution]
) -> Iterator[str]:
    gain, later_gain = (x[1].summary[WELFARE] - x[0].summary[WELFARE] for x in (solved, longer))
    if gain * later_gain < 0 and min(abs(gain), abs(later_gain)) > 1e-9:
        winner, loser = pair if gain > 0 else pair[::-1]
        yield (
            f"The ranking depends on the horizon. {capitalised(winner)} has higher welfare than "
            f"{loser} in the deterministic model, but lower welfare if the horizon is doubled."
        )


def _over_twice_the_horizon(solutions: Sequence[Solution]) -> dict[int, Solution]:
    """Solve each policy over twice the horizon, unless all is over by then or that is not cheap."""
    if not any(map(_goes_on, solutions)) or outcomes_of(solutions[0].scenario).needs_plan:
        return {}
    with suppress(InputError, SolverError):  # such as a horizon above the model's limit
        found = {}
        for number, each in enumerate(solutions):
            scenario, name = (
                each.scenario.with_calibration_fixed()[0],
                f"{each.scenario.time_unit}s",
            )
            longer = scenario.with_built_in(**{name: 2 * scenario.built_in_values()[name]})
            found[number] = solve_parsed(longer.well_mixed(), each.policy)
        return found
    return {}


def _goes_on(solution: Solution) -> bool:
    """Whether the epidemic or the policy may go on after the horizon."""
    levels = solution.path.filter(regex=r"^(containment$|policy\.)").iloc[:-1]
    is_in_force = (levels.iloc[-1] > STILL_IN_FORCE * levels.max()).any()
    is_warned = any("horizon" in each for each in solution.warnings)
    return bool(is_in_force) or is_warned or is_unfinished(solution.path)
