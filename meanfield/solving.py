"""From a policy as users give it to a deterministic solution."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from numbers import Real
from pathlib import Path
from typing import Any

from meanfield.errors import InputError, unknown
from meanfield.files.policy_file import read_policy
from meanfield.loading import ScenarioLike, load_scenario
from meanfield.policies import NO_CONTAINMENT, Policy, Schedule, Trigger
from meanfield.scenario import Scenario
from meanfield.solution import Solution


@dataclass(frozen=True)
class Optimal:
    """The policy that is best for the scenario at hand, or else for `other`."""

    other: Scenario | None = None


PolicyLike = Policy | Optimal | str | float | Path | Iterable[float]

FORMS: dict[str, tuple[Callable[..., Policy], tuple[str, ...]]] = {
    "constant": (Schedule.constant, ("rate",)),
    "pulse": (Schedule.pulse, ("start", "length", "rate")),
    "trigger": (Trigger, ("on", "off", "rate")),
}


def solve(scenario: ScenarioLike, policy: PolicyLike = "none", **keys: Any) -> Solution:
    """The deterministic, well-mixed model under a policy, with any scenario `keys` changed.

    `policy` is "none", "optimal", "optimal:OTHER_SCENARIO", a constant rate,
    "pulse:START,LENGTH,RATE", "trigger:ON,OFF,RATE", a CSV or xlsx file, a `Schedule`, a `Trigger`,
    or a sequence with a rate for each unit of time.
    """
    scenario = load_scenario(scenario, **keys)
    return solve_parsed(scenario, parse_policy(policy, scenario))


def solve_parsed(
    scenario: Scenario,
    policy: Policy | Optimal,
    optimum: Callable[[Scenario], Solution] | None = None,
) -> Solution:
    """`optimum` supplies optima that were found elsewhere, such as in parallel."""
    if not isinstance(policy, Optimal):
        return scenario.solve(policy)
    best = (optimum or find_optimum)(planned_for(scenario, policy))
    if policy.other is None:
        return replace(best, scenario=scenario, path=best.path.copy(), summary=dict(best.summary))
    solution = scenario.solve(best.policy)
    if policy.other.horizon < scenario.horizon:
        warning = f"The policy of {policy.other.name} was planned for a shorter horizon."
        return replace(solution, warnings=(*solution.warnings, warning))
    return solution


def planned_for(scenario: Scenario, policy: Optimal) -> Scenario:
    return (policy.other or scenario).well_mixed()


@lru_cache(maxsize=32)
def find_optimum(scenario: Scenario) -> Solution:
    return scenario.solve_optimal()


def parse_policy(given: PolicyLike, scenario: Scenario) -> Policy | Optimal:
    if isinstance(given, Schedule | Trigger | Optimal):
        return given
    if isinstance(given, Real | float):
        return Schedule.constant(float(given))
    if isinstance(given, Path):
        return read_policy(given, scenario.time_unit)
    if not isinstance(given, str):
        return Schedule.from_path(given)

    kind, colon, rest = given.strip().partition(":")
    kind = kind.lower()
    if kind == "none" and not colon:
        return NO_CONTAINMENT
    if kind == "optimal":
        return _optimal_of(rest, scenario) if colon else Optimal()
    if kind in FORMS:
        return _from_numbers(kind, rest)
    if re.fullmatch(r"[-+]?([\d.,]+(e[-+]?\d+)?|nan|inf)\s*%?", kind) and not colon:
        return _from_numbers("constant", kind)
    if re.search(r"\.[A-Za-z]\w*$", given) or Path(given).is_file():
        return read_policy(Path(given), scenario.time_unit)
    raise unknown("policy", kind, ["none", "optimal", *FORMS, "a CSV or xlsx file"])


def policy_label(given: PolicyLike) -> str:
    if isinstance(given, str | Path | Real):
        return str(given)
    if isinstance(given, Trigger):
        return f"trigger:{given.on:g},{given.off:g},{given.rate:g}"
    if isinstance(given, Optimal):
        return f"optimal:{given.other.name}" if given.other else "optimal"
    return "schedule"


def _optimal_of(source: str, scenario: Scenario) -> Optimal:
    other = load_scenario(source)
    if other.time_unit != scenario.time_unit:
        raise InputError(
            f"{other.name} plans by the {other.time_unit} and {scenario.name} runs by the "
            f"{scenario.time_unit}. Borrow the policy of a scenario of the same kind."
        )
    return Optimal(other)


def _from_numbers(kind: str, text: str) -> Policy:
    build, names = FORMS[kind]
    numbers = {}
    try:
        for position, part in zip(names, text.split(","), strict=True):
            name, _, value = part.strip().rpartition("=")
            percent = value.endswith("%")
            numbers[name.strip() or position] = float(value.rstrip("%")) / (100 if percent else 1)
        ordered = [numbers[name] for name in names]
    except (ValueError, KeyError):
        form = f"{kind}:{','.join(names).upper()}"
        raise InputError(
            f"The policy {kind}:{text} cannot be read. Write {form}, with decimal points."
        ) from None
    return build(*ordered)
