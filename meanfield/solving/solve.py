"""From a policy as users give it to a deterministic solution."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from meanfield.core.errors import InputError, warn
from meanfield.policy.interventions.catalogue import policy_caveats
from meanfield.policy.policies import CombinedPolicy, Policy, as_combined, on_clock
from meanfield.policy.rules import NO_CONTAINMENT, Tiers, Trigger
from meanfield.policy.syntax import names_levers
from meanfield.scenarios.base import Scenario, Solution
from meanfield.solving.idle_warnings import idle_warnings
from meanfield.solving.loading import ScenarioLike, load_scenario
from meanfield.solving.policy_parser import Optimal, PolicyLike, parse_policy
from meanfield.solving.unit_warnings import unit_warnings
from meanfield.theory.matching import for_lasting_venues


class Planning(NamedTuple):
    """What a planner is asked."""

    scenario: Scenario
    targeted: bool = False
    beside: CombinedPolicy | None = None


def solve(scenario: ScenarioLike, policy: PolicyLike = "none", **keys: Any) -> Solution:
    """The deterministic, well-mixed model under a policy, with any scenario `keys` changed.

    `policy` is "none", "optimal", "optimal:OTHER_SCENARIO", a constant rate,
    "pulse:START,LENGTH,RATE", "trigger:ON,OFF,RATE", "tiers:SERIES:LEVEL:RATE,LEVEL:RATE",
    "TIME:RATE,TIME:RATE", the same after
    "knots:" for straight lines, a CSV or xlsx file, a `Schedule`, a `Trigger`, rates by time or
    date (a mapping, pairs or a Series), or a sequence with a rate for each unit of time. With
    groups it may be "targeted". Other levers are joined with a plus, as in "0.3 + isolate=0.5", or
    given in a mapping.
    """
    scenario = load_scenario(scenario, **keys)
    solution = solve_parsed(scenario, parse_policy(policy, scenario))
    warn(solution.warnings)
    return solution


def as_solution(given: Any, policy: PolicyLike | None = None, **keys: Any) -> Solution:
    """What agents go by, from the result of either `solve`, or from a scenario to be solved."""
    solution = getattr(given, "solution", given)
    if not isinstance(solution, Solution):
        return solve(
            load_scenario(given, **keys).agents_reference(), "none" if policy is None else policy
        )
    if extra := (["policy"] if policy is not None else []) + list(keys):
        raise InputError(f"A solution is fixed, so `{extra[0]}` cannot apply. Give it to `solve`.")
    return solution.known_limits.get("mixed", solution)


def solve_parsed(
    scenario: Scenario,
    policy: Policy | Optimal,
    optimum: Callable[[Planning], Solution] | None = None,
) -> Solution:
    """`optimum` supplies optima that were found elsewhere, such as in parallel."""
    if isinstance(policy, Optimal):
        best = (optimum or find_optimum)(planned_for(scenario, policy))
        solution = _under_optimum(scenario, best, policy.other)
    else:
        solution = _under(scenario, on_clock(policy, scenario))
    given = policy.beside if isinstance(policy, Optimal) else policy
    idle, units = idle_warnings(solution, given), unit_warnings(scenario, given)
    warnings = *solution.warnings, *units, *idle, *policy_caveats(solution.policy, scenario)
    return for_lasting_venues(replace(solution, warnings=tuple(dict.fromkeys(warnings))))


def _under(scenario: Scenario, policy: Policy) -> Solution:
    """A policy of zero strength is none, to the last bit."""
    if policy.highest:
        return scenario.solve(policy)
    return replace(scenario.solve(NO_CONTAINMENT), policy=policy)


def _under_optimum(scenario: Scenario, best: Solution, other: Scenario | None) -> Solution:
    if other is None:
        return replace(best, scenario=scenario, path=best.path.copy(), summary=dict(best.summary))
    solution = scenario.solve(best.policy)
    if other.horizon < scenario.horizon:
        warning = f"The policy of {other.name} was planned for a shorter horizon."
        return replace(solution, warnings=(*solution.warnings, warning))
    return solution


def planned_for(scenario: Scenario, policy: Optimal) -> Planning:
    beside = policy.beside and as_combined(on_clock(policy.beside, scenario))
    return Planning((policy.other or scenario).well_mixed(), policy.targeted, beside)


@lru_cache(maxsize=32)
def find_optimum(asked: Planning) -> Solution:
    scenario, targeted, beside = asked
    return scenario.solve_targeted(beside) if targeted else scenario.solve_optimal(beside)


def policy_label(given: PolicyLike) -> str:
    if isinstance(given, str | Path | Real):
        return str(given)
    if isinstance(given, Trigger):
        return f"trigger:{given.on:g},{given.off:g},{given.rate:g}"
    if isinstance(given, Tiers):
        tiers = (f"{x:g}:{rate:g}" for x, rate in zip(given.thresholds, given.rates, strict=True))
        options = (f"{n}={x:g}" for n, x in (("delay", given.delay), ("every", given.every)) if x)
        return f"tiers:{given.series}:{','.join((*tiers, *options))}"
    if isinstance(given, Optimal):
        return f"{given.name}:{given.other.name}" if given.other else given.name
    if isinstance(given, Mapping) and names_levers(given):
        return " + ".join(f"{name}={_part_label(part)}" for name, part in given.items())
    return "levers" if isinstance(given, CombinedPolicy) else "schedule"


def _part_label(part: Any) -> str:
    is_priority = isinstance(part, list | tuple) and all(isinstance(each, str) for each in part)
    return ">".join(part) if is_priority else policy_label(part)
