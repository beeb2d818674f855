"""Copies of a Mesa model, by `copy.deepcopy` or `pickle`, that have the same future as it."""

from __future__ import annotations

import dis
from copy import deepcopy
from itertools import chain, count
from types import CellType, FunctionType
from typing import Any, Self

import mesa

from abm.mesa_model.members import Member
from abm.mesa_model.recorder import Recorder
from meanfield.core.errors import InputError


class CopyableModel(mesa.Model):
    """A model whose pickled state holds the attributes of all its agents, in one flat list.

    People refer to venues, and venues to more people. Copying along those references would exceed
    Python's recursion limit with a few hundred people, so `Member.__getstate__` leaves them out.
    """

    _all_members: list[Member]
    """All people, venues and governments ever made, including those whom a newborn replaced."""
    _as_built: dict[str, object]
    _recorder: Recorder

    def __getstate__(self) -> dict[str, Any]:
        for function in self._functions():
            self._refuse_use_of_global(function)
        state = dict(vars(self))
        # What the class defines is not copied: it is compared by identity, and may hold lambdas.
        state["_as_built"] = {
            name: value
            for name, value in self._as_built.items()
            if value is not getattr(type(self), name)
        }
        state["_built_from_class"] = self._as_built.keys() - state["_as_built"].keys()
        state["_member_attributes"] = [vars(member) for member in self._all_members]
        # Mesa refers to callbacks weakly, and nothing else may refer to the copy of one.
        state["_kept_callbacks"] = [
            callback
            for callback in self._callbacks()
            if not isinstance(getattr(callback, "__self__", None), mesa.Agent)
        ]
        # Mesa 3.3 keeps each model's next `unique_id` outside the model.
        if self in (counters := getattr(mesa.Agent, "_ids", {})):
            state["_next_id"] = next(counters[self])
            counters[self] = count(state["_next_id"])
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        attributes = state.pop("_member_attributes")
        for member, own in zip(state["_all_members"], attributes, strict=True):
            vars(member).update(own)
        for name in state.pop("_built_from_class"):
            state["_as_built"][name] = getattr(type(self), name)
        if "_next_id" in state:
            mesa.Agent._ids[self] = count(state.pop("_next_id"))
        self.__dict__.update(state)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        twin = memo[id(self)] = type(self).__new__(type(self))
        state = self.__getstate__()
        # `deepcopy` shares functions, so one that encloses this model would go on using it.
        for function in self._functions():
            if id(function) not in memo:
                memo[id(function)] = self._enclosing_copies(function, memo)
        twin.__setstate__(deepcopy(state, memo))
        return twin

    def _callbacks(self) -> list[object]:
        """Return the callbacks that are scheduled with Mesa 3.5's events."""
        if not hasattr(self, "_event_generators"):
            return []
        once = (event.fn for event in self._event_list._events if not event.CANCELED)
        recurring = (generator.function for generator in self._event_generators)
        return [reference() for reference in chain(once, recurring)]

    def _functions(self) -> list[FunctionType]:
        """The plain functions that the model calls: reporters, callbacks and its own attributes."""
        found = chain(self._recorder.all_reporters(), self._callbacks(), vars(self).values())
        return [each for each in found if isinstance(each, FunctionType)]

    def _owns(self, value: object) -> bool:
        return value is self or (isinstance(value, mesa.Agent) and value.model is self)

    def _enclosing_copies(self, function: FunctionType, memo: dict[int, object]) -> FunctionType:
        """Return the function, with copies in place of this model and its agents in its closure."""
        cells = list(function.__closure__ or ())
        filled = (n for n, cell in enumerate(cells) if cell != CellType())
        if not (owned := [n for n in filled if self._owns(cells[n].cell_contents)]):
            return function
        for n in owned:
            cells[n] = CellType(deepcopy(cells[n].cell_contents, memo))
        twin = FunctionType(
            function.__code__, function.__globals__, None, function.__defaults__, tuple(cells)
        )
        twin.__kwdefaults__ = function.__kwdefaults__
        return twin

    def _refuse_use_of_global(self, function: FunctionType) -> None:
        for step in dis.get_instructions(function):
            if step.opname == "LOAD_GLOBAL" and self._owns(function.__globals__.get(step.argval)):
                raise InputError(
                    f"The model cannot be copied: `{function.__name__}` uses the global variable "
                    f"`{step.argval}`, so in the copy it would still use the original. Make it a "
                    "method of your model, or let it take the model as an argument."
                )
