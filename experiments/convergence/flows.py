"""The one-step test: each flow against what the equations give at the run's own state.

Random timing drops out, and every event at every size counts. So this is far sharper than a
comparison of paths, and it names the flow that is wrong.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from experiments.convergence.series import ALPHA, BIASED
from experiments.ensembles.ensemble import Ensemble
from meanfield.policy.capabilities import (
    CONTINUOUS_TIME,
    DOSES,
    ISOLATION,
    RANDOM_DISCOVERIES,
    Method,
)
from meanfield.scenarios.base import Solution
from meanfield.theory.by_time import theory_of
from meanfield.theory.residuals import ALL_INFECTIONS, Residuals

NO_ERROR, IMPRECISE = "no error found", "too blurred to tell"
INFECTION_MARGIN = 0.03
"""Against the well-mixed limit, the test must rule out a relative error of this size in the total
of infections. Merely finding no error is not enough."""
MAX_SLACK = 0.01
"""If the expected flow may itself be off by more than this share, only a gross error can show."""


@dataclass(frozen=True)
class FlowCheck:
    outcome: str
    observed: float
    expected: float | None
    error: float | None
    """Observed minus expected. Like `sd` and `slack`, it is a share of the expected flow."""
    sd: float | None
    slack: float | None
    """How far the expected flow itself may be off."""

    @property
    def bound(self) -> float | None:
        """The upper confidence bound on the size of the error, at the level 1 - `ALPHA`."""
        if self.error is None or self.sd is None or self.slack is None:
            return None
        return abs(self.error) + self.slack + float(stats.norm.isf(ALPHA)) * self.sd


ONE_STEP_TEST = Method(
    "The one-step test of `converge`, which is then left out with a note",
    {
        RANDOM_DISCOVERIES: "discoveries are random",
        ISOLATION: "the totals do not show which cases are isolated",
        DOSES.together_with(CONTINUOUS_TIME): "the queue for doses moves on inside steps",
    },
)


def obstacle(solution: Solution) -> str:
    """Return why no step can be tested, if that is known beforehand, or else an empty text."""
    return ONE_STEP_TEST.obstacle(solution.scenario, solution.policy)


def judge_flows(ensembles: Sequence[Ensemble], fixed: Collection[str]) -> dict[str, FlowCheck]:
    """Test each flow that can be tested. `fixed` names the limit's channels with fixed venues."""
    scenario = ensembles[-1].solution.scenario
    if obstacle(ensembles[-1].solution):
        return {}
    residuals = theory_of(scenario).residuals
    found = [residuals(each.solution, each.column, each.agents, fixed) for each in ensembles]
    sums = {
        name: Residuals(*np.sum([each[name] for each in found if name in each], axis=0).tolist())
        for name in found[-1]
    }
    sums = {name: each for name, each in sums.items() if each.observed or each.expected}
    return {name: _judge(each, len(sums)) for name, each in sums.items()}


def runs_to_settle(flows: dict[str, FlowCheck], runs: int, fixed: Collection[str]) -> int | None:
    """Return the runs needed to find or rule out an error of `INFECTION_MARGIN` in infections, or
    None if that question is not open."""
    flow = None if fixed else flows.get(ALL_INFECTIONS)
    if not flow or flow.outcome != NO_ERROR or (flow.bound or 0) <= INFECTION_MARGIN:
        return None
    resolution = (stats.norm.isf(ALPHA) + _critical_value(len(flows))) * (flow.sd or 0)
    return math.ceil(runs * (resolution / (INFECTION_MARGIN - 2 * (flow.slack or 0))) ** 2)


def _critical_value(tests: int) -> float:
    """Return the two-sided normal critical value, with Bonferroni's correction for `tests`."""
    return float(stats.norm.isf(ALPHA / (2 * tests)))


def _judge(flow: Residuals, tests: int) -> FlowCheck:
    if not np.isfinite(flow).all():  # the rates are too fast to follow between records
        return FlowCheck(IMPRECISE, flow.observed, None, None, None, None)
    # The larger variance keeps both tails safe when events are rare, or come in clusters.
    excess, sd = flow.observed - flow.expected, math.sqrt(max(flow.variance, flow.squares))
    if abs(excess) > flow.slack + _critical_value(tests) * sd:
        outcome = BIASED
    else:
        outcome = NO_ERROR if flow.slack <= MAX_SLACK * flow.expected else IMPRECISE
    parts = (
        part / flow.expected if flow.expected > 0 else None for part in (excess, sd, flow.slack)
    )
    return FlowCheck(outcome, flow.observed, flow.expected, *parts)
