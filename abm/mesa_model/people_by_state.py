"""A list of people for each state. Drawing a person, or moving one, takes constant time."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from abm.mesa_model.agents import Person


class PeopleByState(dict[str, list["Person"]]):
    def __init__(self, states: Iterable[str] = ()) -> None:
        super().__init__({state: [] for state in states})
        self._places: dict[Person, tuple[str, int]] = {}
        """Each person's state, and their index in its list."""

    def place(self, person: Person, state: str) -> None:
        """Put a person in a state's list, and take them out of the one that they were in."""
        if person in self._places:
            old_state, index = self._places[person]
            people = self[old_state]
            # The last person fills the gap, so that nobody else has to move.
            people[index] = people[-1]
            self._places[people[-1]] = old_state, index
            people.pop()
        self._places[person] = state, len(self[state])
        self[state].append(person)
