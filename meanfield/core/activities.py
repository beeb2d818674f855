"""What this process is busy with, for a display of progress. Nothing here prints anything."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple


class Activity(NamedTuple):
    text: str
    since: float
    """When it began, by `time.time`, which other processes can compare with their own."""


_under_way: dict[object, Activity] = {}
listeners: list[Callable[[list[Activity]], None]] = []
"""Each is called with all the activities under way, whenever one begins, changes or ends."""


def under_way() -> list[Activity]:
    return [*_under_way.copy().values()]  # another thread may begin or end one meanwhile


@contextmanager
def working_on(text: str) -> Iterator[Callable[[str], None]]:
    """Mark a block that may take long. It gives a function that says how far the work has come."""
    key, since = object(), time.time()

    def say(detail: str) -> None:
        _under_way[key] = Activity(f"{text}: {detail}" if detail else text, since)
        _notify()

    try:
        say("")
        yield say
    finally:
        _under_way.pop(key, None)
        _notify()


def _notify() -> None:
    for listener in listeners:
        listener(under_way())
