"""The weights of meetings between the groups of one place, from their exposures and contacts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from meanfield.core.columns import CHANNELS
from meanfield.core.errors import InputError
from meanfield.core.quantities import Floats
from meanfield.model.groups import EXPOSURES, Group
from meanfield.model.specification import Specification, given_groups

EXPOSURE_OF = dict(zip(CHANNELS, (*EXPOSURES, EXPOSURES[-1]), strict=True))


def group_weights(scenario: Specification, shares: Floats) -> Floats:
    """Return K, the transmission in a meeting relative to the mean, by channel and two groups."""
    matrices = scenario.built_in_values()["contacts"]
    contacts = {matrix.channel: np.array(matrix.rows) for matrix in matrices}
    weights = [
        _weights(channel, part, given_groups(scenario), shares, contacts.get(channel))
        for channel, part in zip(CHANNELS, scenario.channel_shares, strict=True)
    ]
    if "r0" in scenario.described():
        weights = _keeping_r0(weights, scenario.channel_shares, shares)
    return np.array(weights)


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
