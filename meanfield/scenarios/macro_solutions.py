"""From a SIR-Macro scenario and a policy to a `Solution`, with its details and warnings."""

from __future__ import annotations

from meanfield.core.columns import CONTAINMENT
from meanfield.core.errors import InputError
from meanfield.economy import paths
from meanfield.economy.conditions import WeeklyPolicy, by_the_week
from meanfield.economy.environment import initial_shares
from meanfield.model.specification import economy_of
from meanfield.model.strata import strata_of
from meanfield.policy.policies import CombinedPolicy, Policy, highest_containment, joined
from meanfield.policy.rules import NO_CONTAINMENT, Schedule
from meanfield.scenarios.base import Scenario, Solution
from meanfield.scenarios.path_warnings import trough_warnings, unfinished_warnings
from meanfield.solvers.economy.calibration import environment_of, reproduction_number
from meanfield.solvers.economy.equilibrium import solve_policy
from meanfield.solvers.economy.redistribution import redistribution
from meanfield.solvers.economy.sweeps import Equilibrium


def equilibrium_solution(scenario: Scenario, policy: Policy) -> Solution:
    highest, cap = highest_containment(policy), economy_of(scenario).containment_cap
    if highest > cap:
        raise InputError(
            f"A containment rate of {highest:g} is above the limit of {cap:g}. "
            "Rates are fractions: 0.5 is a tax of 50%."
        )
    # Agents and theory read the solution's policy, so they all get the weekly means.
    policy = by_the_week(policy)
    result, weekly, surprises = solve_policy(scenario, environment_of(scenario), policy)
    if not surprises:
        return _solution(scenario, policy, result, weekly, "converged")
    warning = (
        "No schedule was found that confirms itself under this rule. People expect the nearest "
        f"one, which differs from the outcome in {surprises} of {scenario.horizon} weeks."
    )
    return _solution(scenario, policy, result, weekly, "nearest self-confirming schedule", warning)


def optimal_solution(scenario: Scenario, beside: CombinedPolicy | None, targeted: bool) -> Solution:
    """Solve the planner's problem, with one path for all or a `targeted` path for each group."""
    from meanfield.solvers.economy.planner import is_approximate, optimal_equilibrium
    from meanfield.solvers.economy.ramsey_problem import MAX_CONTAINMENT

    environment = environment_of(scenario)
    weekly = WeeklyPolicy(scenario, environment, by_the_week(beside or NO_CONTAINMENT))
    result, failures = optimal_equilibrium(environment, weekly.scheduled(), targeted)
    rates = result.terms.containment
    warnings = []
    if rates.max() > 0.999 * MAX_CONTAINMENT:
        warnings.append(f"Optimal containment reaches its cap of {MAX_CONTAINMENT:g}.")
    if is_approximate(result):
        warnings.append(
            "In some weeks the susceptible all but stop work. The search rounds that corner "
            "off, so this path's outcomes are exact, but a slightly better path may exist."
        )
    if failures:
        warnings.append(
            f"The search did not converge from {failures} of its starts. This is the best "
            "optimum of the others, so a better one may exist."
        )
    best: Policy = Schedule.from_path(rates[:, 0])
    if targeted:
        own = zip(strata_of(scenario).names, map(Schedule.from_path, rates.T), strict=True)
        best = CombinedPolicy(tuple((f"{CONTAINMENT}.{name}", path) for name, path in own))
    policy = by_the_week(joined(best, beside))
    return _solution(scenario, policy, result, weekly, "optimal", *warnings)


def _solution(
    scenario: Scenario,
    policy: Policy,
    result: Equilibrium,
    weekly: WeeklyPolicy,
    status: str,
    *warnings: str,
) -> Solution:
    strata = strata_of(scenario)
    others = weekly.columns(result.environment.weeks) | result.choice_columns(strata, paths.CHOICES)
    path = result.path(strata, others)
    summary = scenario.summarise(path) | {"welfare": result.welfare}
    residual = max(result.residuals(rational=status in ("converged", "optimal")).values())
    redistributed, about_transfers = redistribution(result)
    details = _calibration(scenario) | redistributed
    warnings += unfinished_warnings(path, "weeks") + trough_warnings(path["I"], scenario.population)
    if share := strata.shares @ initial_shares(strata, "I"):
        warnings += (
            f"The share of {share:g} that `initial` puts in I is not counted as ever infected. "
            "To count it, add it to `initial_share` instead.",
        )
    warnings += about_transfers
    return Solution(scenario, policy, path, summary, status, residual, details, warnings)


def _calibration(scenario: Scenario) -> dict[str, float]:
    """The calibrated parameters in the papers' units, and what they imply."""
    environment, given = environment_of(scenario), scenario.parameter_values()
    economy = environment.economy
    shops, work, home, community = (economy.transmission * each for each in economy.channel_shares)
    found = {
        "pi1": shops / given["weekly_income"] ** 2,
        "pi2": work / given["weekly_hours"] ** 2,
        "pi3": home + community,
        "kappa": economy.kappa,
    }
    if strata_of(scenario).names:
        found["transmission"] = economy.transmission
    found["r0"] = reproduction_number(environment, scenario.initial_share)
    found["value_of_life"] = float(economy.shares @ economy.values_of_life())
    return found
