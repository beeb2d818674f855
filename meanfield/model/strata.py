"""A scenario's groups as arrays. A scenario without groups has a single group, with no name."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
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
    """K: the transmission in a meeting, relative to the mean, by channel and pair of groups."""
    scenarios: tuple[Any, ...]
    """For each group, a scenario without groups that has this group's parameter values."""

    def __len__(self) -> int:
        return len(self.groups)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the groups. It is empty if the scenario has no groups."""
        return tuple(group.name for group in self.groups if group.name)

    def each(self, key: str) -> Floats:
        """Return each group's value of a parameter."""
        return np.array([getattr(scenario, key) for scenario in self.scenarios], dtype=float)

    def differs(self, key: str) -> bool:
        """Whether any group has its own value of a parameter."""
        return any(key in group.values for group in self.groups)

    def columns(self, name: str) -> list[str]:
        """Return the name of each group's column, such as I[young] and I[old] for I."""
        return [part_of(name, group.name) for group in self.groups]

    def stack_groups(self, column: Columns, name: str) -> Floats:
        """Read each group's column with `column`, and stack them along a new last axis."""
        return np.stack([*map(column, self.columns(name))], axis=-1)

    def split_groups(self, parts: Mapping[str, Floats]) -> dict[str, Floats]:
        """Split arrays by time and group into a column for each group. Empty without groups."""
        return {
            column: values[:, number]
            for name, values in parts.items()
            for number, column in enumerate(self.columns(name) if self.names else ())
        }

    def pick(self, parts: Mapping[str, Floats], column: str) -> Floats:
        """Return a column such as I or I[old], from arrays whose last axis is the group."""
        name, _, group = column.partition("[")
        return parts[name][..., self.names.index(group[:-1])] if group else parts[name].sum(axis=-1)

    def by_group(self, column: Columns) -> Columns:
        """Return a reader of columns whose results have a last axis for the group."""
        return partial(self.stack_groups, column)

    def mean(self, parts: Floats, weights: Floats | None = None) -> Floats:
        """Average over the last axis, by share or by `weights`. It is exact if all parts agree."""
        weights = self.shares if weights is None else weights
        return parts[..., 0] + ((parts - parts[..., :1]) * weights).sum(-1) / weights.sum(-1)

    def expected_product(self, values: Floats, cases: int) -> Floats:
        """Return the expected product, over the cases, of the value of each case's group.

        The last axis of `values` is the group. Each group gets the whole part of its share of the
        cases. The rest go to groups at random, in proportion to the remainders.
        """
        whole, remainders = np.divmod(np.round(cases * self.shares, 9), 1)
        left = round(remainders.sum())
        return np.prod(values**whole, axis=-1) * (values @ remainders / max(left, 1)) ** left

    def agents_by_group(self, agents: int) -> list[int]:
        """Return the number of agents in each group, rounded by the largest remainder method."""
        exact = np.round(self.shares * agents, 6)
        counts = np.floor(exact).astype(int)
        by_remainder = np.argsort(counts - exact, kind="stable")
        counts[by_remainder[: agents - counts.sum()]] += 1
        return counts.tolist()


@lru_cache(maxsize=256)
def strata_of(scenario: Specification) -> Strata:
    groups = given_groups(scenario)
    matrices = scenario.__dict__["contacts"]  # the attribute may be a user's parameter of that name
    if not groups:
        return Strata((EVERYONE,), np.ones(1), np.ones((len(CHANNELS), 1, 1)), (scenario,))
    shares = np.array([group.share for group in groups])
    shares /= shares.sum()
    contacts = {matrix.channel: np.array(matrix.rows) for matrix in matrices}
    weights = [
        _weights(channel, part, groups, shares, contacts.get(channel))
        for channel, part in zip(CHANNELS, scenario.channel_shares, strict=True)
    ]
    if "r0" in scenario.described():
        weights = _keeping_r0(weights, scenario.channel_shares, shares)
    common = scenario.without_groups()
    scenarios = tuple(_group_scenario(common, group) for group in groups)
    return Strata(groups, shares, np.array(weights), scenarios)


def _weights(
    channel: str, part: float, groups: tuple[Group, ...], shares: Floats, contacts: Floats | None
) -> Floats:
    """Return one channel's K, symmetric and with mean 1. `part` is its share of transmission."""
    exposures = [group.values.get(EXPOSURE_OF[channel], 1.0) for group in groups]
    weights = np.outer(exposures, exposures)
    if contacts is not None:
        meetings = shares[:, None] * contacts
        weights *= (meetings + meetings.T) / (2 * np.outer(shares, shares))
    mean = shares @ weights @ shares
    if not mean > 0 and part > 1e-12:
        raise InputError(
            f"With these exposures and contacts nobody meets in the {channel} channel, which has "
            f"{part:.0%} of transmission. Let some people meet there, or move its transmission "
            f"to the other channels with {_settings_without(channel, exposures)}."
        )
    return weights / (mean or 1)


def _keeping_r0(weights: list[Floats], parts: Sequence[float], shares: Floats) -> list[Floats]:
    """Scale the weights so that R0 is what it would be if everyone mixed alike.

    With a mean weight of 1, uneven mixing raises R0, since those with many contacts are both more
    often infected and infect more. A parameter that is called `r0` would then not be R0.
    """
    by_pair = np.tensordot(parts, weights, 1) * np.sqrt(np.outer(shares, shares))
    rise = np.linalg.eigvalsh(by_pair).max()
    return weights if abs(rise - 1) < 1e-12 else [each / rise for each in weights]


def _settings_without(channel: str, exposures: list[float]) -> str:
    """Return, as text, the settings that leave a channel with no share of transmission."""
    if channel in ("consumption", "work"):
        return f"share_{channel}=0"
    if not any(exposures):  # the home and the community have one exposure
        return "share_consumption=0.5 and share_work=0.5, or any two that add up to 1"
    return "home_fraction=0" if channel == "home" else "home_fraction=1"


def _group_scenario(common: Specification, group: Group) -> Specification:
    allowed = common.keys_by_group()
    with naming(f"Group {group.name!r}"):
        if refused := group.values.keys() - {*EXPOSURES, *allowed}:
            key = refused.pop()
            choices = f"A group can have its own {', '.join(allowed)}, and exposures."
            if key in common.described():
                raise InputError(f"`{key}` cannot differ by group. {choices}")
            raise unknown("parameter", key, [*EXPOSURES, *allowed], choices)
        return common.for_group({k: x for k, x in group.own if k not in EXPOSURES})
