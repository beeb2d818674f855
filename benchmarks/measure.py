"""Clocks, memory, and the verdict on a target."""

import multiprocessing
import resource
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from statistics import median
from typing import Any

from abm.population.people import fit_to_agents
from meanfield import ResultWarning, Scenario, Solution, solve


def solved(scenario: Scenario, agents: int) -> Solution:
    with warnings.catch_warnings(action="ignore", category=ResultWarning):
        return solve(fit_to_agents(scenario, agents)[0])


def timed(
    work: Callable[[], Any], clock: Callable[[], float] = time.process_time
) -> tuple[float, Any]:
    start = clock()
    outcome = work()
    return clock() - start, outcome


def typical(
    work: Callable[[], Any], repeats: int = 3, clock: Callable[[], float] = time.process_time
) -> float:
    return median(timed(work, clock)[0] for _ in range(repeats))


def in_turns(
    works: Mapping[str, Callable[[], Any]],
    repeats: int,
    clock: Callable[[], float] = time.process_time,
) -> dict[str, float]:
    """The median seconds of each. They alternate, so that a slow spell falls on all alike."""
    turns = [{name: timed(work, clock)[0] for name, work in works.items()} for _ in range(repeats)]
    return {name: median(turn[name] for turn in turns) for name in works}


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """So that the peak in memory is this function's own."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def verdict(what: str, value: float, *, at_least: float = 0, at_most: float = float("inf")) -> None:
    target = f"at least {at_least:g}" if at_least else f"at most {at_most:g}"
    print(f"{what}: {value:.3g} ({target}: {'met' if at_least <= value <= at_most else 'MISSED'})")
