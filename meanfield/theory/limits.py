"""What infinitely many agents do under each mixing."""

from __future__ import annotations

from dataclasses import replace

from meanfield.core.errors import InputError, unknown
from meanfield.policy.names import ISOLATE, QUARANTINE
from meanfield.policy.policies import Policy, acting
from meanfield.policy.rules import NO_CONTAINMENT
from meanfield.scenarios.base import MATCH_FACTOR, Solution
from meanfield.scenarios.path_warnings import unfinished_warnings
from meanfield.theory.by_time import theory_of
from meanfield.theory.fixed_venues import lasting_kinds

LIMITS = {
    "mixed": "well-mixed equations",
    "households": "household equations",
    "structured": "venue equations",
}


def limit_of(solution: Solution, mixing: str) -> Solution:
    """The limit of agents who mix in this way, under the policy of `solution`.

    Like those agents, it keeps the solution's plans, price of risk and matched transmission.
    """
    if mixing not in LIMITS:
        raise unknown("limit", mixing, LIMITS)
    if mixing == "mixed":
        return solution
    if mixing not in solution.known_limits:
        solution.known_limits[mixing] = _lasting_limit(solution, mixing)
        solution.known_limits[mixing].known_limits["mixed"] = solution
    return solution.known_limits[mixing]


def check_limit(policy: Policy, mixing: str) -> None:
    levers = acting(policy)
    if QUARANTINE in levers or (ISOLATE in levers and mixing == "structured"):
        raise InputError(
            "The equations of lasting venues do not follow who is in isolation or quarantine, so "
            "only agents show this policy's effect."
        )


def _lasting_limit(solution: Solution, mixing: str) -> Solution:
    check_limit(solution.policy, mixing)
    if not solution.policy.highest:
        solution = replace(solution, policy=NO_CONTAINMENT)
    scenario, boost = solution.scenario, solution.details.get(MATCH_FACTOR, 1.0)
    kinds = lasting_kinds(scenario, mixing)
    path, error, added = theory_of(scenario).limit(solution, kinds, boost)
    warnings = [*solution.warnings, *added]
    horizon = f"{scenario.time_unit}s"
    kept = [each for each in warnings if each not in unfinished_warnings(solution.path, horizon)]
    return replace(
        solution,
        path=path,
        summary=scenario.summarise(path),
        residual=max(solution.residual, error),
        warnings=(*kept, *unfinished_warnings(path, horizon)),
    )


def household_limit(solution: Solution) -> Solution:
    """What infinitely many agents in lasting homes do under the policy of `solution`."""
    return limit_of(solution, "households")
