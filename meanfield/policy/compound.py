"""Rules that are made of other rules: a switch from one to another, and the rule of a fit."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import Any, Self

from meanfield.core.dates import time_of
from meanfield.core.errors import InputError
from meanfield.core.quantities import Numbers
from meanfield.policy.rules import Rule, Schedule
from meanfield.policy.surveillance import Surveillance


class CompoundRule(Rule):
    """At each time, one of its parts is in force."""

    @abstractmethod
    def with_inner_rules(self, change: Callable[[Rule], Rule]) -> Self:
        """Return a copy with `change` applied to each rule that this one holds directly."""

    def with_parts(self, change: Callable[[Rule], Rule]) -> Rule:
        return self.with_inner_rules(lambda rule: rule.with_parts(change))

    def level(self, time: float, observed: Surveillance, current: Numbers) -> Numbers:
        rule = self.in_force(time)
        # A trigger must not take the level of the rule before it to mean that it is on.
        return rule.level(time, observed, current * (current == rule.highest))

    @property
    def has_feedback(self) -> bool:
        return any(part.has_feedback for part in self.parts)

    @property
    def possible_levels(self) -> tuple[float, ...]:
        return tuple(level for part in self.parts for level in part.possible_levels)

    def with_levels(self, change: Callable[[float], float]) -> Self:
        return self.with_inner_rules(lambda rule: rule.with_levels(change))

    @property
    def watched(self) -> dict[str, float]:
        ages = [pair for part in self.parts for pair in part.watched.items()]
        return dict(sorted(ages))  # the oldest report of each series comes last, and stays

    def resolved(self, start: date | None, time_unit: str) -> Self:
        return self.with_inner_rules(lambda rule: rule.resolved(start, time_unit))

    def known_at(self, time: float) -> Rule:
        return self.with_inner_rules(lambda rule: rule.known_at(time))


@dataclass(frozen=True)
class Switch(CompoundRule):
    """`before` holds until `time`, and `after` from then on. Nobody foresees the switch.

    Both rules count time from the scenario's time 0. The `time` may be an ISO date.
    """

    kind = "switch"

    before: Rule
    after: Rule
    time: Any

    @property
    def parts(self) -> tuple[Rule, ...]:
        return *self.before.parts, *self.after.parts

    def with_inner_rules(self, change: Callable[[Rule], Rule]) -> Self:
        return replace(self, before=change(self.before), after=change(self.after))

    def in_force(self, time: float) -> Rule:
        return (self.after if time >= self.time else self.before).in_force(time)

    @property
    def change_times(self) -> tuple[float, ...]:
        earlier = (time for time in self.before.change_times if time < self.time)
        return *earlier, self.time, *(time for time in self.after.change_times if time > self.time)

    @property
    def surprises(self) -> set[float]:
        return {self.time} | self.before.surprises | self.after.surprises

    def known_at(self, time: float) -> Rule:
        return super().known_at(time) if time >= self.time else self.before.known_at(time)

    def resolved(self, start: date | None, time_unit: str) -> Self:
        return replace(
            super().resolved(start, time_unit), time=switch_time(self.time, start, time_unit)
        )

    def simplified(self) -> Rule:
        if self.has_feedback:
            return self.with_inner_rules(lambda rule: rule.simplified())
        times = sorted({0.0, *self.change_times})
        schedules = map(self.in_force, times)
        pairs = zip(schedules, times, strict=True)
        rates = [rule.at(time) for rule, time in pairs if isinstance(rule, Schedule)]
        return Schedule(tuple(times), tuple(rates))


@dataclass(frozen=True)
class Estimated(CompoundRule):
    """Marks a fit's containment among other containment. A drawn strength scales only this rule."""

    kind = "estimated"

    rule: Rule

    @property
    def parts(self) -> tuple[Rule, ...]:
        return self.rule.parts

    def with_inner_rules(self, change: Callable[[Rule], Rule]) -> Self:
        return replace(self, rule=change(self.rule))

    def in_force(self, time: float) -> Rule:
        return self.rule.in_force(time)

    @property
    def change_times(self) -> tuple[float, ...]:
        return self.rule.change_times

    @property
    def surprises(self) -> set[float]:
        return self.rule.surprises

    def simplified(self) -> Rule:
        return self.rule.simplified()


def with_estimated(rule: Rule, change: Callable[[Estimated], Rule]) -> Rule:
    """Return the rule with `change` applied to each `Estimated` rule in it."""
    if isinstance(rule, Estimated):
        return change(rule)
    if isinstance(rule, CompoundRule):
        return rule.with_inner_rules(lambda inner: with_estimated(inner, change))
    return rule


def switch_time(given: float | str, start: date | None, time_unit: str) -> float:
    """Return the time of a switch, which may be given as an ISO date."""
    time = given
    if isinstance(time, str):
        if start is None:
            raise InputError(
                f"The policy changes on {given}, but the scenario has no `start_date`. Give the "
                "date of time 0."
            )
        time = time_of(datetime.fromisoformat(time), start, time_unit)
    if not 0 < time < float("inf"):
        raise InputError(
            f"A policy cannot change from {given if isinstance(given, str) else f'{given:g}'}. "
            "Give a time after the start."
        )
    return time
