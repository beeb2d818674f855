"""A scenario's groups as arrays. One without groups has a single one, with no name."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from meanfield.core.columns import CHANNELS, part_of
from meanfield.core.errors import InputError, naming, unknown
from meanfield.core.quantities import Columns, Floats
from meanfield.model.groups import EXPOSURES, Group
from meanfield.model.specification import Specification, given_groups

EVERYONE = Group("", 1.0)
EXPOSURE_OF = dict(zip(CHANNELS, (*EXPOSURES, EXPOSURES[-1]), strict=True))


@dataclass(frozen=True, eq=False)
class Strata:
    groups: tuple[Group, ...]
    shares: Floats
    weights: Floats
    """K, by channel and pair of groups: what a meeting carries, relative to the mean."""
    scenarios: tuple[Any, ...]
    """For each group, the scenario in which everyone is like its members."""

    def __len__(self) -> int:
        return len(self.groups)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Empty if the scenario has no groups."""
        return tuple(group.name for group in self.groups if group.name)

    def each(self, key: str) -> Floats:
        return np.array([getattr(scenario, key) for scenario in self.scenarios], dtype=float)

    def differs(self, key: str) -> bool:
        return any(key in group.values for group in self.groups)

    def columns(self, name: str) -> list[str]:
        """The names of a column's parts, one for each group."""
        return [part_of(name, group.name) for group in self.groups]

    def gathered(self, column: Callable[[str], Any], name: str) -> Floats:
        """A column's parts, along a new last axis."""
        return np.stack([*map(column, self.columns(name))], axis=-1)

    def spread(self, parts: Mapping[str, Floats]) -> dict[str, Floats]:
        """The columns of each group, from arrays by time and group."""
        return {
            column: values[:, number]
            for name, values in parts.items()
            for number, column in enumerate(self.columns(name) if self.names else ())
        }

    def pick(self, parts: Mapping[str, Floats], column: str) -> Floats:
        """A column such as I or I[old], from arrays whose last axis is the group."""
        name, _, group = column.partition("[")
        return parts[name][..., self.names.index(group[:-1])] if group else parts[name].sum(axis=-1)

    def by_group(self, column: Columns) -> Columns:
        """The same for any column."""
        return partial(self.gathered, column)

    def mean(self, parts: Floats, weights: Floats | None = None) -> Floats:
        """Over the last axis, by share unless other weights are given. Exact where all agree."""
        weights = self.shares if weights is None else weights
        return parts[..., 0] + ((parts - parts[..., :1]) * weights).sum(-1) / weights.sum(-1)

    def over_cases(self, values: Floats, cases: int) -> Floats:
        """The mean product of a value by group, along the last axis, over cases spread evenly."""
        whole, parts = np.divmod(np.round(cases * self.shares, 9), 1)
        left = round(parts.sum())
        return np.prod(values**whole, axis=-1) * (values @ parts / max(left, 1)) ** left

    def agents_by_group(self, agents: int) -> list[int]:
        """The agents in each group, rounded by the largest remainders."""
        exact = np.round(self.shares * agents, 6)
        counts = np.floor(exact).astype(int)
        counts[np.argsort(counts - exact, kind="stable")[: agents - counts.sum()]] += 1
        return counts.tolist()


@lru_cache(maxsize=256)
def strata_of(scenario: Specification) -> Strata:
    groups, matrices = given_groups(scenario), scenario.__dict__["contacts"]
    if not groups:
        return Strata((EVERYONE,), np.ones(1), np.ones((len(CHANNELS), 1, 1)), (scenario,))
    shares = np.array([group.share for group in groups])
    shares /= shares.sum()
    contacts = {matrix.channel: np.array(matrix.rows) for matrix in matrices}
    weights = [
        _weights(channel, part, groups, shares, contacts.get(channel))
        for channel, part in zip(CHANNELS, scenario.channel_shares, strict=True)
    ]
    alike = scenario.without_groups()
    return Strata(groups, shares, np.array(weights), tuple(_own(alike, each) for each in groups))


def _weights(
    channel: str, part: float, groups: tuple[Group, ...], shares: Floats, contacts: Floats | None
) -> Floats:
    exposures = [group.values.get(EXPOSURE_OF[channel], 1.0) for group in groups]
    weights = np.outer(exposures, exposures)
    if contacts is not None:
        meetings = shares[:, None] * contacts
        weights *= (meetings + meetings.T) / (2 * np.outer(shares, shares))
    if not (mean := shares @ weights @ shares) > 0 and part > 1e-12:
        raise InputError(
            f"With these exposures and contacts nobody meets in the {channel} channel, which has "
            f"{part:.0%} of transmission. Let some people meet there, or move its transmission "
            f"to the other channels with {_without(channel, exposures)}."
        )
    return weights / (mean or 1)


def _without(channel: str, exposures: list[float]) -> str:
    """The settings that leave a channel with no share of transmission."""
    if channel in ("consumption", "work"):
        return f"share_{channel}=0"
    if not any(exposures):  # the home and the community have one exposure
        return "share_consumption=0.5 and share_work=0.5, or any two that add up to 1"
    return f"home_fraction={int(channel != 'home')}"


def _own(alike: Specification, group: Group) -> Specification:
    allowed = alike.keys_by_group()
    with naming(f"Group {group.name!r}"):
        for key in group.values.keys() - {*EXPOSURES, *allowed}:
            choices = f"A group can have its own {', '.join(allowed)}, and exposures."
            if key in alike.described():
                raise InputError(f"`{key}` cannot differ by group. {choices}")
            raise unknown("key", key, [*EXPOSURES, *allowed], choices)
        return alike.for_group({k: x for k, x in group.own if k not in EXPOSURES})
