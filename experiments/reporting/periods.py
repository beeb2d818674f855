"""What a report says and draws of the period that its outcomes cover."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from experiments.reporting.dates import date_at
from experiments.reporting.numbers import in_unit
from meanfield.core.dates import DAYS_IN
from meanfield.core.wording import listed
from meanfield.outcomes.periods import ROUNDING, end_of_period
from meanfield.scenarios.base import Scenario, Solution, outcomes_of


def when(scenario: Scenario, end: float) -> str:
    """Name the end of a period: by its last day if there are dates, and otherwise by its time."""
    last_day = date_at(scenario, end - 0.5 / DAYS_IN[scenario.time_unit])
    return last_day or f"{scenario.time_unit} {in_unit(end, 'time')}"


def up_to(solution: Solution) -> str:
    """Say up to when a solution's outcomes are counted, as in "up to week 44"."""
    return f"up to {when(solution.scenario, solution.counted_path.index[-1])}"


def describe_period(solution: Solution, with_exceptions: bool = True) -> str:
    """Say what is counted if outcomes end before the horizon. A space leads the sentence."""
    if solution.counted_rows is None:
        return ""
    scenario = solution.scenario
    text = f" Outcomes are counted {up_to(solution)}."
    quantities, outcomes = outcomes_of(scenario).summary_quantities(), outcomes_of(scenario)
    whole = [
        quantities[key].label.lower() for key in outcomes.of_whole_horizon if key in quantities
    ]
    if whole and with_exceptions:
        text += f" The exception is what covers the whole horizon: {listed(whole, 5)}."
    return text


def until_notes(until: float | str | None, solutions: Iterable[Solution]) -> Iterator[str]:
    """Say where the time that was asked for falls between two rows of a path."""
    if until is None:
        return
    for solution in solutions:
        if end_of_period(until, solution.scenario) > solution.counted_path.index[-1] + ROUNDING:
            yield (
                f"`until` falls inside a step, so outcomes are counted {up_to(solution)}, where "
                "the last whole step ends."
            )
