"""A compartmental model as frozen data: all that its equations are built from."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from meanfield.core.columns import CONTAINMENT, part_of
from meanfield.core.timetables import Timetable
from meanfield.model.declaration import Declaration
from meanfield.model.shares import Shares


class GroupData(NamedTuple):
    """One group's size, start and contacts. A model with no groups has one, which has no name."""

    name: str
    share: float
    initial: Shares
    weights: tuple[tuple[float, ...], ...]
    """What a meeting carries relative to the mean, by channel and other group."""


class Model(NamedTuple):
    declaration: Declaration
    groups: tuple[GroupData, ...]
    parameters: tuple[tuple[str, float | Timetable], ...]
    """Those that the rates use. One that differs by group has a name such as beta[old] for each."""
    channel_shares: tuple[float, ...]
    horizon: float
    inputs: tuple[str, ...] = (CONTAINMENT,)
    """The names under which the effects of a policy enter the rates."""
    into: str | None = None
    """The compartment to which doses take people, if there are any doses."""
    weighted: bool = True
    """Whether rates include the weights of channels and groups.

    Agents apply those to each meeting.
    """
    left_open: frozenset[str] = frozenset()
    """The constant parameters that keep their names in the flows, so that a run can set them."""

    def with_parameters_open(self, names: Iterable[str]) -> Model:
        return self._replace(left_open=frozenset(names))

    def by_group(self, name: str) -> Model:
        """The same model, in which each group has its own copy of this parameter."""
        values = dict(self.parameters)
        if name in values:
            value = values.pop(name)
            values |= {part_of(name, group.name): value for group in self.groups}
        return self._replace(parameters=tuple(values.items()))

    @property
    def structure(self) -> Model:
        """The model without its parameters' values, its start and its horizon.

        Models with the same structure share one compilation, whose inputs are the parameters.
        """
        return self._replace(
            groups=tuple(group._replace(initial=Shares()) for group in self.groups),
            parameters=tuple((name, 0.0) for name, _ in self.parameters),
            horizon=0.0,
            left_open=frozenset(name for name, _ in self.parameters),
        )
