"""Work on this machine's cores."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable, Generator, Sequence
from functools import cache
from typing import TypeVar
from warnings import catch_warnings, filterwarnings

import joblib
import psutil

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def as_finished(
    work: Callable[[Item], Outcome], items: Sequence[Item], jobs: int
) -> Generator[Outcome, None, None]:
    """The outcomes in the order in which they finish."""
    if (jobs := min(jobs, len(items))) <= 1:
        yield from map(work, items)
        return
    parallel = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    outcomes = parallel(joblib.delayed(_supervised)(work, item, os.getpid()) for item in items)
    try:
        for outcome in outcomes:  # noqa: UP028, as `yield from` would close it outside the filter
            yield outcome
    finally:
        with catch_warnings():
            filterwarnings("ignore", module="joblib")  # it warns of the tasks that an error cancels
            outcomes.close()


def _supervised(work: Callable[[Item], Outcome], item: Item, parent: int) -> Outcome:
    if os.getpid() != parent:
        _exit_with(parent)
    return work(item)


@cache
def _exit_with(parent: int) -> None:
    """Workers would otherwise idle for minutes after their parent is killed."""

    def watch() -> None:
        while psutil.pid_exists(parent) and os.getppid() == first_parent:
            time.sleep(0.5)
        os._exit(1)

    first_parent = os.getppid()
    threading.Thread(target=watch, daemon=True).start()
