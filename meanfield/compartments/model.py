"""A compartmental model as frozen data, from which its equations are built."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from meanfield.core.columns import CONTAINMENT, part_of
from meanfield.core.timetables import Timetable
from meanfield.model.declaration import Declaration
from meanfield.model.shares import Shares


class GroupData(NamedTuple):
    """One group's size, initial shares and contact weights.

    A model without groups has a single group, with an empty name.
    """

    name: str
    share: float
    initial: Shares
    weights: tuple[tuple[float, ...], ...]
    """The transmission in a meeting relative to the mean, by channel and group that infects."""
    place: int = 0


class PlaceData(NamedTuple):
    """One place. A model without places has a single one, with an empty name."""

    name: str = ""
    share: float = 1.0
    contact_shares: tuple[float, ...] = (1.0,)
    """The share of its contacts outside the home that are with each place."""


class SystemDefinition(NamedTuple):
    declaration: Declaration
    groups: tuple[GroupData, ...]
    parameters: tuple[tuple[str, float | Timetable], ...]
    """The parameters that the rates use. One that differs by group has a name for each group, such
    as beta[old]."""
    channel_shares: tuple[float, ...]
    horizon: float
    inputs: tuple[str, ...] = (CONTAINMENT,)
    """The names under which the effects of a policy enter the rates."""
    into: str | None = None
    """The compartment to which vaccine doses move people, or None if there are no doses."""
    weighted: bool = True
    """Whether the rates include the weights of channels and groups. For agents they do not, because
    agents apply the weights to each meeting."""
    left_open: frozenset[str] = frozenset()
    """The constant parameters that keep their names in the flows, so that a run can set them."""
    places: tuple[PlaceData, ...] = (PlaceData(),)
    parts: tuple[tuple[str, tuple[int, ...]], ...] = ()
    """The name of each group and place that has columns, with the numbers of its groups."""

    def with_parameters_open(self, names: Iterable[str]) -> SystemDefinition:
        return self._replace(left_open=frozenset(names))

    def total_name(self, compartment: str, place: int) -> str:
        """Return the name by which a flow's formula reads a compartment's total in one place."""
        return compartment if len(self.places) == 1 else f"{compartment} in place {place}"

    def by_group(self, name: str) -> SystemDefinition:
        """Return the same model with a separate copy of this parameter for each group."""
        values = dict(self.parameters)
        if name in values:
            value = values.pop(name)
            values |= {part_of(name, group.name): value for group in self.groups}
        return self._replace(parameters=tuple(values.items()))

    @property
    def structure(self) -> SystemDefinition:
        """The model without its parameter values, initial shares and horizon.

        Models with the same structure share one compilation, whose inputs are the parameters.
        """
        return self._replace(
            groups=tuple(group._replace(initial=Shares()) for group in self.groups),
            parameters=tuple((name, 0.0) for name, _ in self.parameters),
            horizon=0.0,
            left_open=frozenset(name for name, _ in self.parameters),
        )
