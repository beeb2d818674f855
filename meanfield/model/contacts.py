"""Reads the setting `contacts`: for each channel, a matrix of contacts between groups."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from meanfield.core.columns import CHANNELS
from meanfield.core.errors import InputError, naming, unknown
from meanfield.core.quantities import Floats
from meanfield.core.wording import listed, quoted
from meanfield.io.columns import folded
from meanfield.io.labels import age_bands
from meanfield.io.matrix_file import Labels, only_count, read_matrix
from meanfield.io.request import parse_request

LEAST_IMBALANCE, CLEARLY_CLOSER = 0.2, 1.5
"""A matrix looks transposed if its imbalance is this large, and its transpose's so much smaller."""


@dataclass(frozen=True)
class Matrix:
    """`rows[i][j]` is the number of contacts that a person of group i has with group j."""

    channel: str
    rows: tuple[tuple[float, ...], ...]
    labels: tuple[Labels, ...] = field(default=(), compare=False)
    """The labels of the rows and those of the columns, where they were given."""
    key: str = field(default="contacts", compare=False)
    """The name under which the matrix was given, such as contacts.home. Messages quote it."""

    def check(self, names: Sequence[str], between: str = "groups") -> None:
        """Raise `InputError` unless the matrix's shape and labels match these groups or places."""
        where, shape = self.key, np.shape(self.rows)
        if not names:
            raise InputError(
                f"{where} is a matrix between {between}. Give the scenario `{between}`."
            )
        if shape != (len(names), len(names)):
            raise InputError(
                f"{where} has {shape[0]} rows and {shape[1]} columns of numbers, but there are "
                f"{len(names)} {between}. Give it a row and a column for each."
            )
        wanted = [*map(folded, names)]
        for labels in self.labels:
            if (found := [*map(folded, labels)]) == wanted:
                continue
            if sorted(found) == sorted(wanted):
                raise InputError(
                    f"{where} lists the {between} in another order: {listed(labels)}. Put its rows "
                    f"and its columns in the order of `{between}`: {listed(names)}."
                )
            if only_count(labels) or _stand_for(labels, names):
                continue
            pairs = zip(labels, names, strict=True)
            label, name = next((a, b) for a, b in pairs if folded(a) != folded(b))
            raise InputError(
                f"{where} has the label {quoted(label)} where `{between}` has {quoted(name)}. "
                "Use the same names in both, or a matrix without labels."
            )

    def transposition_warning(self, shares: Floats) -> str:
        """Return a warning if the transpose is far more reciprocal, for groups of these shares."""
        contacts = np.array(self.rows)
        given, turned = _imbalance(contacts, shares), _imbalance(contacts.T, shares)
        if given < LEAST_IMBALANCE or CLEARLY_CLOSER * turned > given:
            return ""
        return (
            f"{self.key} may be transposed. The contacts of one group with another should equal "
            f"those of the other with it. Here they typically differ {np.exp(given):.1f}-fold, but "
            f"{np.exp(turned):.1f}-fold in the transpose. A row must be the group whose contacts "
            "are counted. To turn a file's matrix, add :transpose=true to its name."
        )


def _imbalance(contacts: Floats, shares: Floats) -> float:
    """Return the root mean square of the log ratio of two groups' contacts with each other.

    Pairs count by their number of contacts, since a survey measures rare ones poorly.
    """
    meetings = shares[:, None] * contacts
    weights = np.triu(np.sqrt(contacts * contacts.T * np.outer(shares, shares)), 1)
    if not (meet := weights > 0).any():
        return 0.0
    ratios = np.log(meetings[meet] / meetings.T[meet])
    return float(np.sqrt(np.average(ratios**2, weights=weights[meet])))


def _stand_for(labels: Labels, names: Sequence[str]) -> bool:
    """Whether the labels are these names in another spelling, as R and age tables have them."""
    in_r = [*map(_as_in_r, names)]
    if [*map(_as_in_r, labels)] == in_r and len(set(in_r)) == len(in_r):
        return True
    if not (bands := age_bands(names)):
        return False
    if not all(label.isdecimal() for label in labels):
        return age_bands(labels) == bands
    # A band may be named by its lower or its upper limit. The last upper limit is a convention.
    limits = [*map(int, labels)]
    return limits == [band.low for band in bands] or limits[:-1] == [x.high for x in bands[:-1]]


def _as_in_r(label: str) -> str:
    """Return a label as R's `read.csv` makes a header of it: [0,20) becomes X.0.20."""
    return re.sub(r"^x(?=[\d.])", "", re.sub(r"[^\w.]", ".", folded(label)))


def parse_contacts(given: object) -> tuple[Matrix, ...]:
    """Read a mapping from channels to matrices, or one matrix that holds for every channel."""
    by_channel = contacts_by_channel(given)
    for channel in by_channel:
        if channel not in CHANNELS:
            raise unknown("channel in `contacts`", channel, CHANNELS)
    chosen = {c: by_channel[c] for c in CHANNELS if by_channel.get(c) is not None}
    return tuple(
        parse_matrix(channel, each, "contacts" if each is given else f"contacts.{channel}")
        for channel, each in chosen.items()
    )


def contacts_by_channel(given: object) -> dict[str, object]:
    if isinstance(given, Mapping) or given is None:
        return dict(given or {})
    if isinstance(given, tuple | list) and all(isinstance(each, Matrix) for each in given):
        return {each.channel: each for each in given}
    return dict.fromkeys(CHANNELS, given)


def parse_matrix(channel: str, given: object, key: str) -> Matrix:
    if isinstance(given, Matrix):
        return Matrix(channel, given.rows, given.labels, given.key)
    labels: list[Labels] = []
    with naming(key):
        if isinstance(given, str | Path):
            given, labels = read_matrix(parse_request(given))
        elif isinstance(given, pd.DataFrame):
            # The default index 0, 1, 2, ... does not count as labels.
            axes = (axis for axis in given.axes if list(axis) != list(range(len(axis))))
            labels = [tuple(map(str, axis)) for axis in axes]
        try:
            numbers = np.array(given, dtype=float)
        except (TypeError, ValueError):
            numbers = np.empty(0)
        if numbers.ndim != 2:
            raise InputError("Give a file, or rows of numbers of one length: [[8, 2], [2, 1]].")
        if not (np.isfinite(numbers) & (numbers >= 0)).all():
            raise InputError("Its entries must be finite numbers of 0 or more. Correct the matrix.")
    return Matrix(channel, tuple(map(tuple, numbers.tolist())), tuple(labels), key)
