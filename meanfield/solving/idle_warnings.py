"""Warnings about policies, schedules and settings that do less than their author meant."""

import math
from collections.abc import Iterator

from meanfield.core.timetables import Timetable
from meanfield.model.specification import economy_of, given_groups, model_of
from meanfield.model.strata import strata_of
from meanfield.policy.aiming import aimed_rules
from meanfield.policy.compound import Switch
from meanfield.policy.interventions.transfer import NO_GROUPS
from meanfield.policy.policies import CombinedPolicy, Policy, as_combined, with_dates_resolved
from meanfield.policy.rules import PlaceTrigger, Schedule, Tiers, Trigger
from meanfield.policy.surprises import surprise_times
from meanfield.policy.surveillance import series_along, time_between_reports, watchable_series
from meanfield.scenarios.base import Scenario, Solution


def idle_warnings(solution: Solution, policy: Policy | None) -> Iterator[str]:
    """Yield all such warnings. `policy` is as the user gave it, or None if a planner chose it."""
    scenario = solution.scenario
    if policy:
        is_combined = isinstance(policy, CombinedPolicy)
        rules = aimed_rules(policy, scenario).items()
        for name, rule in [(name, part) for name, whole in rules for part in whole.parts]:
            subject = f"The intervention {name}" if is_combined else "The policy"
            if isinstance(rule, Trigger):
                found = _trigger_warnings(solution, rule)
            elif isinstance(rule, Tiers):
                found = _tier_warnings(solution, rule)
            elif isinstance(rule, Schedule):
                found = _schedule_warnings(scenario, rule)
            yield from (f"{subject} {warning}" for warning in found)
        yield from _unset_own_interventions(scenario, policy)
        yield from _surprise_warnings(scenario, with_dates_resolved(policy, scenario))
    yield from dict.fromkeys(
        warning
        for group_scenario in strata_of(scenario).scenarios
        for name, table in group_scenario.timetables().items()
        for warning in _parameter_warnings(group_scenario, name, table)
    )
    yield from _ignored_parameters(scenario)
    returns_equally = (
        economy_of(scenario).has_households and scenario.parameter_values()["transfer"] == "equal"
    )
    if economy_of(scenario).behaviour == "unaware" and any(
        each.parameter_values()["risk_perception"] != 1 for each in strata_of(scenario).scenarios
    ):
        yield "`risk_perception` changes nothing for unaware people, who see no risk."
    if returns_equally and not given_groups(scenario):
        yield NO_GROUPS


def _ignored_parameters(scenario: Scenario) -> Iterator[str]:
    values = scenario.parameter_values()
    for name, described in scenario.described().items():
        if described.only_with and values[name] != described.default:
            setting, needed = described.only_with
            if values[setting] != needed:
                yield f"`{name}` changes nothing unless {setting}={str(needed).lower()}."


def _trigger_warnings(solution: Solution, trigger: Trigger) -> Iterator[str]:
    peak = solution.summary["peak_infected"]
    if isinstance(trigger, PlaceTrigger):
        peak = series_along(solution.scenario, trigger.series, solution.path).max()
    if not trigger.rate:
        yield "never acts: the trigger's rate is 0."
    elif peak < trigger.on:
        yield (
            f"never acts in the deterministic model: prevalence reaches "
            f"{peak:.3g} by the horizon, and the trigger waits for "
            f"{trigger.on:g}."
        )


def _tier_warnings(solution: Solution, tiers: Tiers) -> Iterator[str]:
    scenario = solution.scenario
    if not tiers.highest:
        yield "never acts: all its rates are 0."
        return
    values = series_along(scenario, tiers.series, solution.path)
    lowest, highest = values.min(), values.max()
    thresholds = [threshold for threshold in tiers.thresholds if threshold]
    if thresholds and not any(lowest < threshold <= highest for threshold in thresholds):
        yield (
            f"never changes its tier in the deterministic model: {tiers.series} stays between "
            f"{lowest:.3g} and {highest:.3g}. Give each level as "
            f"{watchable_series(scenario)[tiers.series].unit}."
        )
    elif tiers.delay >= scenario.horizon or tiers.every >= scenario.horizon:
        yield "never changes its tier: its `delay` or `every` is as long as the horizon."
    elif unreached := [threshold for threshold in thresholds if threshold > highest]:
        yield (
            f"never reaches its tier at {unreached[0]:g} in the deterministic model, where "
            f"{tiers.series} peaks at {highest:.3g}. Each level is "
            f"{watchable_series(scenario)[tiers.series].unit}."
        )
    step = time_between_reports(scenario)
    if (reports := round(tiers.delay / step, 9)) % 1:
        yield (
            f"has a `delay` that falls between two reports, so it acts as "
            f"{math.ceil(reports) * step:g}."
        )


def _surprise_warnings(scenario: Scenario, policy: Policy) -> Iterator[str]:
    unit, step = scenario.time_unit, model_of(scenario).row_interval
    for _, rule in as_combined(policy).rules:
        if isinstance(rule, Switch) and isinstance(later := rule.after, Schedule):
            ends = [time for time in later.times if time > rule.time]
            if later.highest and not any(map(later.at, (rule.time, *ends))):
                yield (
                    f"The policy after `then` never acts: it ends before {unit} {rule.time:.4g}. "
                    "Its times count from time 0, and not from the change."
                )
    for time in surprise_times(policy):
        if time >= scenario.horizon:
            yield f"The policy after `then` never acts: {_past_horizon(scenario, time)}"
        elif scenario.discrete_time and (steps := round(time / step, 9)) % 1:
            yield (
                f"The policy changes in {unit} {time:.4g}, which is inside a step. People learn of "
                f"it, and it takes effect, at the start of {unit} {math.ceil(steps) * step:g}."
            )


def _unset_own_interventions(scenario: Scenario, policy: Policy) -> Iterator[str]:
    """Warn that a rule without a name sets containment, and not the user's own intervention."""
    own = model_of(scenario).levers
    if economy_of(scenario).has_households:  # there the tax is the usual policy
        return
    if own and policy.highest and not isinstance(policy, CombinedPolicy):
        yield (
            f"The policy sets containment, and leaves `{own[0]}` at 0. To set `{own[0]}` instead, "
            f"write `{own[0]}=` before the rule."
        )


def _schedule_warnings(scenario: Scenario, given: Schedule) -> Iterator[str]:
    policy = given.resolved(scenario.start_date, scenario.time_unit)
    acts = [time for time, rate in zip(policy.times, policy.rates, strict=True) if rate]
    if given.times in ((), (0,)):  # no policy, or a constant
        return
    if ended := _ended_before_start(scenario, given):
        effect = f"keeps its last rate, {given.rates[-1]:g}, throughout" if acts else "never acts"
        yield f"{effect}: {ended}"
    elif not acts:
        yield f"never acts: its rate is 0 from {scenario.time_unit} 0 on."
    elif acts[0] >= scenario.horizon:
        yield f"never acts: {_past_horizon(scenario, acts[0])}"


def _parameter_warnings(scenario: Scenario, name: str, table: Timetable) -> Iterator[str]:
    steps = zip(table.times, table.values, strict=True)
    first = table.values[0] if table.times[0] == 0 else table.before
    changes = [time for time, value in steps if value != first]
    if ended := _ended_before_start(scenario, scenario.parameter_values()[name]):
        yield f"{name} keeps its schedule's last value, {table.values[-1]:g}, throughout: {ended}"
    elif changes and changes[0] >= scenario.horizon:
        yield f"The schedule of {name} never changes it: {_past_horizon(scenario, changes[0])}"
    elif not changes and table.times != (0,):
        yield f"The schedule of {name} never changes it: it is {first:g} throughout."


def _ended_before_start(scenario: Scenario, given: Schedule | Timetable) -> str:
    """Return a sentence if all of the schedule's dates are before the start, or else ""."""
    start = scenario.start_date
    if not (given.dated and start and given.times[-1] < start.isoformat()):
        return ""
    return f"its last date, {given.times[-1]}, is before the start_date, {start}."


def _past_horizon(scenario: Scenario, time: float) -> str:
    unit = scenario.time_unit
    fix = "Check `start_date`, or raise" if scenario.start_date else "Raise"
    return (
        f"it would first do so in {unit} {round(time, 2):,.10g}, past the horizon of "
        f"{scenario.horizon:g} {unit}s. Numbers count from the start. {fix} `{unit}s`."
    )
