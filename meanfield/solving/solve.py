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
from meanfield.policy.policies import CombinedPolicy, Policy, as_combined, with_dates_resolved
from meanfield.policy.rules import NO_CONTAINMENT, Tiers, Trigger
from meanfield.policy.syntax import names_levers
from meanfield.scenarios.base import Scenario, Solution
from meanfield.solving.idle_warnings import idle_warnings
from meanfield.solving.loading import ScenarioLike, load_scenario
from meanfield.solving.policy_parser import Optimal, PolicyLike, parse_policy
from meanfield.solving.unit_warnings import unit_warnings
from meanfield.theory.matching import for_fixed_venues


class Planning(NamedTuple):
    """A planner's problem. It is the key under which the optimum is cached."""

    scenario: Scenario
    targeted: bool = False
    beside: CombinedPolicy | None = None


def solve(scenario: ScenarioLike, policy: PolicyLike = "none", **keys: Any) -> Solution:
    """Solve the deterministic, well-mixed model under a policy. `keys` change parameters.

    `policy` is one of:

    - "none", "optimal", "optimal:OTHER_SCENARIO", or with groups "targeted";
    - a constant rate, "pulse:START,LENGTH,RATE" or a `Schedule`;
    - "trigger:ON,OFF,RATE", a `Trigger` or "tiers:SERIES:LEVEL:RATE,LEVEL:RATE";
    - "TIME:RATE,TIME:RATE" for steps, or the same after "knots:" for straight lines;
    - a CSV or xlsx file, rates by time or date (a mapping, pairs or a Series), or a sequence with a
      rate for each unit of time.

    Other interventions are joined with a plus, as in "0.3 + isolate=0.5", or given in a mapping.
    """
    scenario = load_scenario(scenario, **keys)
    solution = solve_parsed(scenario, parse_policy(policy, scenario))
    warn(solution.warnings)
    return solution


def as_solution(given: Any, policy: PolicyLike | None = None, **keys: Any) -> Solution:
    """Return the well-mixed solution that agents use.

    `given` is a solution, a result that holds one, or a scenario, which is then solved.
    """
    solution = getattr(given, "solution", given)
    if not isinstance(solution, Solution):
        scenario = load_scenario(given, **keys).agents_reference()
        return solve(scenario, "none" if policy is None else policy)
    if policy is not None or keys:
        extra = "policy" if policy is not None else next(iter(keys))
        raise InputError(f"A solution is fixed, so `{extra}` cannot apply. Give it to `solve`.")
    return solution.known_limits.get("mixed", solution)


def solve_parsed(
    scenario: Scenario,
    policy: Policy | Optimal,
    optimum: Callable[[Planning], Solution] | None = None,
) -> Solution:
    """Solve a parsed policy and add the warnings. `optimum` supplies optima found elsewhere."""
    if isinstance(policy, Optimal):
        best = (optimum or find_optimum)(planned_for(scenario, policy))
        solution = _solve_under_optimum(scenario, best, policy.other)
    else:
        solution = _solve_under(scenario, with_dates_resolved(policy, scenario))
    given = policy.beside if isinstance(policy, Optimal) else policy
    warnings = (
        *solution.warnings,
        *unit_warnings(scenario, given),
        *idle_warnings(solution, given),
        *policy_caveats(solution.policy, scenario),
    )
    return for_fixed_venues(replace(solution, warnings=tuple(dict.fromkeys(warnings))))


def _solve_under(scenario: Scenario, policy: Policy) -> Solution:
    """Solve under a policy. One whose levels are all 0 gives exactly the path of no policy."""
    if policy.highest:
        return scenario.solve(policy)
    return replace(scenario.solve(NO_CONTAINMENT), policy=policy)


def _solve_under_optimum(scenario: Scenario, best: Solution, other: Scenario | None) -> Solution:
    """Apply the optimum `best`, which was planned for `other`, or else for this scenario."""
    if other is None:
        return replace(best, scenario=scenario, path=best.path.copy(), summary=dict(best.summary))
    solution = scenario.solve(best.policy)
    if other.horizon < scenario.horizon:
        warning = f"The policy of {other.name} was planned for a shorter horizon."
        return replace(solution, warnings=(*solution.warnings, warning))
    return solution


def planned_for(scenario: Scenario, policy: Optimal) -> Planning:
    beside = policy.beside and as_combined(with_dates_resolved(policy.beside, scenario))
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
        timing = {"delay": given.delay, "every": given.every}
        options = (f"{name}={value:g}" for name, value in timing.items() if value)
        return f"tiers:{given.series}:{','.join((*tiers, *options))}"
    if isinstance(given, Optimal):
        return f"{given.name}:{given.other.name}" if given.other else given.name
    if names_levers(given) and isinstance(given, Mapping):
        return " + ".join(f"{name}={_part_label(part)}" for name, part in given.items())
    return "levers" if isinstance(given, CombinedPolicy) else "schedule"


def _part_label(part: Any) -> str:
    is_priority = isinstance(part, list | tuple) and all(isinstance(each, str) for each in part)
    return ">".join(part) if is_priority else policy_label(part)
