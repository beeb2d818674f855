"""Each series of the agents against its limit: within a margin, biased, or not yet known.

No evidence of bias is not evidence of none, so `agrees` is an equivalence test: at every time, both
one-sided tests put the mean deviation inside the margin.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from experiments.ensembles.ensemble import Ensemble
from meanfield.core.columns import IMPORTED, INFECTIONS, columns_of, part_of
from meanfield.core.quantities import Columns, Floats
from meanfield.model.specification import disease_of, economy_of
from meanfield.model.strata import strata_of
from meanfield.policy.policies import has_feedback, highest_containment
from meanfield.scenarios.base import Solution, outcomes_of

AGREES, BIASED, INCONCLUSIVE = "agrees", "biased", "inconclusive"
ALPHA = 0.002
"""How often each check may raise a false alarm on a correct model."""
CONFIDENCE = 0.95
MARGINS = 0.05, 0.5
"""The narrowest margin (for a series as large as the population) and the widest, as shares of a
series' scale."""
ECONOMY = ("consumption", "hours")


@dataclass(frozen=True)
class SeriesCheck:
    """The test of one series. Its bias and bound are at the worst time, in the series' own unit."""

    outcome: str
    scale: float
    """The limit's highest value, or for the economy the distance from its highest to its lowest."""
    margin: float
    bias: float
    bound: float
    """A larger bias is excluded, with 95% confidence."""
    runs_to_settle: int | None
    """The number of runs that would decide an inconclusive test, whatever the true bias is."""


def margin_for(scale: float) -> float:
    """Return the equivalence margin. The noise of a count grows as its square root, so rarer things
    get relatively wider margins. None is so wide that half or double the limit could agree."""
    narrowest, widest = MARGINS
    return min(narrowest * max(scale, math.sqrt(scale)), widest * scale)


def extrapolated(sizes: Sequence[int], deviations: Sequence[Floats]) -> Floats:
    """Extrapolate the deviations at the two largest sizes to infinitely many agents. This
    Richardson extrapolation cancels the bias of order 1/N that even a correct model has."""
    ratio = sizes[-2] / sizes[-1]
    return (deviations[-1] - ratio * deviations[-2]) / (1 - ratio)


def judge_series(
    ensembles: Sequence[Ensemble], limits: Sequence[Solution]
) -> dict[str, SeriesCheck]:
    """Test each series against its limit, using the two largest of `ensembles`."""
    sizes = [ensemble.agents for ensemble in ensembles]
    runs = [_series(each.solution, each.column) for each in ensembles[-2:]]
    limit_series = [_series(each, columns_of(each.path)) for each in limits[-2:]]
    looks = sum(curve.size for curve in limit_series[-1].values())
    found = {}
    for name, curve in limit_series[-1].items():
        kind = name.partition("[")[0]
        economic = kind in ECONOMY and kind not in disease_of(limits[-1].scenario).compartments
        scale = float(np.ptp(curve) if economic else np.abs(curve).max())
        if economic and name == "consumption":
            # A planner can smooth it flat, while the agents' absorbs every shock to output.
            scale = max(scale, float(np.ptp(limits[-1].path["output"].to_numpy()[:-1])))
        deviations = [
            run[name] - limit[name] for run, limit in zip(runs, limit_series, strict=True)
        ]
        found[name] = judge_one(extrapolated(sizes, deviations), scale, sizes[-1], looks)
    return found


def judge_one(deviations: Floats, scale: float, agents: int, looks: int) -> SeriesCheck:
    """Test one series, given its `deviations` by run and time. The false-alarm rate is divided
    among `looks` tests, one for each series and time (Bonferroni's correction)."""
    count, margin = len(deviations), margin_for(scale)
    mean = deviations.mean(axis=0)
    bias = float(mean[np.abs(mean).argmax()])
    if np.abs(deviations).max() < 1e-12 and scale < 1e-12:  # nothing happens, as nothing should
        return SeriesCheck(AGREES, 0.0, 0.0, 0.0, 0.0, None)
    # The widest scatter serves for all times, since that of a handful of cases is badly known.
    sd = float(deviations.std(axis=0, ddof=1).max())

    def half_width(runs: int, tail: float) -> float:
        return float(stats.t.isf(tail, runs - 1)) * max(sd / runs**0.5, 2 / (agents * runs))

    bound_tail, bias_tail = 1 - CONFIDENCE, ALPHA / (2 * looks)
    bound = abs(bias) + half_width(count, bound_tail)
    if abs(bias) > half_width(count, bias_tail):
        return SeriesCheck(BIASED, scale, margin, bias, bound, None)
    if bound <= margin:
        return SeriesCheck(AGREES, scale, margin, bias, bound, None)
    runs = count
    while margin and half_width(runs, bound_tail) + half_width(runs, bias_tail) > margin:
        runs += 1 + runs // 10
    return SeriesCheck(INCONCLUSIVE, scale, margin, bias, bound, runs if margin else None)


def _series(solution: Solution, column: Columns) -> dict[str, Floats]:
    """Return the series to test, for the whole population and then for each group and place."""
    strata = strata_of(solution.scenario)
    found = _series_of(solution, column, "", strata.initial_share)
    for name, members in strata.parts.items():
        first_cases = strata.shares[members] @ strata.initial_shares[members]
        found |= _series_of(solution, column, name, float(first_cases))
    return found


def _series_of(
    solution: Solution, column: Columns, group: str, first_cases: float
) -> dict[str, Floats]:
    scenario = solution.scenario

    def present(names: Iterable[str]) -> dict[str, Floats]:
        return {n: column(part_of(n, group)) for n in names if part_of(n, group) in solution.path}

    found = present(disease_of(scenario).compartments)
    cases = np.sum([*present((*INFECTIONS, IMPORTED)).values()], axis=0)[:, :-1]
    found["ever_infected"] = first_cases + cases.cumsum(axis=1)
    if dead := present(disease_of(scenario).dead):
        total = np.sum([*dead.values()], axis=0)
        found["deaths"] = total - total[:, :1]
    levels = [
        name
        for name in ECONOMY
        if name in outcomes_of(scenario).path_quantities() and name not in found
    ]
    if _has_scheduled_containment(solution):
        levels.append("containment")
    found |= {name: values[:, :-1] for name, values in present(levels).items()}
    return {part_of(name, group): values for name, values in found.items()}


def _has_scheduled_containment(solution: Solution) -> bool:
    """Return whether there is containment, and every run should match the deterministic model's."""
    may_end_at_random = solution.lifts or economy_of(solution.scenario).has_random_discoveries
    return highest_containment(solution.policy) > 0 and not (
        may_end_at_random or has_feedback(solution.policy)
    )
