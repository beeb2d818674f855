"""Lists of people by state, from which one can be drawn, and moved at once."""

from collections.abc import Iterable
from typing import Any


class Rolls(dict[str, list[Any]]):
    def __init__(self, states: Iterable[str] = ()) -> None:
        super().__init__({state: [] for state in states})
        self._places: dict[Any, tuple[str, int]] = {}

    def place(self, person: Any, state: str) -> None:
        if person in self._places:
            roll = self[(where := self._places[person])[0]]
            roll[where[1]], self._places[roll[-1]] = roll[-1], where
            roll.pop()
        self._places[person] = state, len(self[state])
        self[state].append(person)
