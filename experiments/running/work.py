"""The one way in which runs, trials and the steps of a fit are batched, stored and resumed."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from itertools import zip_longest
from typing import Generic, TypeVar

from experiments.running.workspace import Workspace

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class Work(ABC, Generic[Item, Outcome]):
    """Independent items of work. An item whose outcome is known is never done again.

    So to resume, a command only reads what its folder holds and asks for the same items again.
    """

    label: str
    """The name of the progress bar."""

    @abstractmethod
    def is_known(self, item: Item) -> bool:
        """Return whether the item's outcome was stored, or has been computed since."""

    @abstractmethod
    def task_for(self, batch: Sequence[Item]) -> Callable[[], Outcome]:
        """Return the function that a worker calls to do these items. It must be picklable."""

    @abstractmethod
    def keep(self, outcome: Outcome) -> None:
        """Remember the outcome of a batch, and store it if there is a folder."""

    def largest_batch(self, items: Sequence[Item]) -> float:
        """Return how many of these items one task may hold."""
        return 1

    def batches(self, queues: Sequence[Sequence[Item]], workers: int) -> list[Sequence[Item]]:
        """Split the unknown items of each queue into batches.

        The queues take turns, so that an interrupted comparison has as many runs of each policy.
        """
        by_queue = []
        for queue in queues:
            if missing := [item for item in queue if not self.is_known(item)]:
                # With two batches for each worker, one that finishes early finds more to do.
                even = math.ceil(len(missing) / (2 * workers))
                size = max(1, int(min(self.largest_batch(missing), even)))
                by_queue.append([missing[at : at + size] for at in range(0, len(missing), size)])
        return [batch for turn in zip_longest(*by_queue) for batch in turn if batch]

    def complete(self, space: Workspace, *queues: Sequence[Item]) -> int:
        """Do the unknown items and keep each batch as it finishes. Return the number of batches."""
        if not (batches := self.batches(queues, space.workers)):
            return 0
        bar = space.bar(self.label, more=sum(map(len, batches)))
        tasks = [(self.task_for(batch), len(batch)) for batch in batches]
        with space.as_finished(_perform, tasks) as finished:
            for outcome, size in finished:
                self.keep(outcome)
                space.progress.advance(bar, size)
        return len(batches)


def _perform(task: tuple[Callable[[], Outcome], int]) -> tuple[Outcome, int]:
    call, size = task
    return call(), size


class Calls(Work[int, tuple[int, Outcome]]):
    """Some calls whose outcomes are wanted in order. Those in `known` are not made again."""

    def __init__(
        self, label: str, calls: Sequence[Callable[[], Outcome]], known: Sequence[Outcome] = ()
    ) -> None:
        self.label, self._calls, self._found = label, calls, dict(enumerate(known))

    def is_known(self, item: int) -> bool:
        return item in self._found

    def task_for(self, batch: Sequence[int]) -> Callable[[], tuple[int, Outcome]]:
        (number,) = batch
        return partial(_perform_numbered, number, self._calls[number])

    def keep(self, outcome: tuple[int, Outcome]) -> None:
        number, value = outcome
        self._found[number] = value

    def outcomes(self, space: Workspace) -> list[Outcome]:
        """Make the missing calls under a temporary progress bar, and return all outcomes."""
        self.complete(space, range(len(self._calls)))
        space.remove_bar(self.label)
        return [self._found[number] for number in range(len(self._calls))]


def _perform_numbered(number: int, call: Callable[[], Outcome]) -> tuple[int, Outcome]:
    return number, call()
