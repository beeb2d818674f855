"""The matrix `travel`, and the contacts between places that follow from it.

T[g, l] is the share of their time outside the home that the residents of place g spend in l.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from meanfield.core.errors import InputError
from meanfield.core.quantities import Floats
from meanfield.model.contacts import Matrix, parse_matrix

SUM_TOLERANCE = 1e-4
"""A row may miss 1 by this much, as when a spreadsheet has rounded its entries."""
MEANING = "A row holds the shares of their time that one place's residents spend in each place."


def parse_travel(given: object) -> Matrix | None:
    try:
        return None if given is None else parse_matrix("", given, "travel")
    except InputError as error:
        raise InputError(
            f"{error} Travel is a square matrix, with a row and a column for each place. Each row "
            "adds up to 1, with the time spent in the place itself on the diagonal."
        ) from None


def check_travel(travel: Matrix, places: Sequence[str]) -> None:
    """Raise `InputError` unless this is a matrix of shares of time between these places."""
    travel.check(places, "places")
    matrix = np.array(travel.rows)
    rows, columns = matrix.sum(axis=1), matrix.sum(axis=0)
    worst = int(np.abs(rows - 1).argmax())
    if abs(rows[worst] - 1) > SUM_TOLERANCE:
        if np.abs(columns - 1).max() <= SUM_TOLERANCE:
            raise InputError(
                f"The columns of travel add up to 1, but its rows must. Transpose it. {MEANING}"
            )
        fix = "Put the rest of the time on the diagonal."
        if rows[worst] > 1:
            fix = "Give fractions, and not percentages or numbers of trips."
        raise InputError(
            f"The row of {places[worst]!r} in travel adds up to {rows[worst]:.6g}, not 1. "
            f"{MEANING} {fix}"
        )
    if not (at_home := matrix.diagonal()).all():
        raise InputError(
            f"In travel, the residents of {places[int(at_home.argmin())]!r} spend no time in their "
            f"own place. {MEANING} Give the diagonal more than 0."
        )


def restricted(travel: Floats, openness: Floats) -> Floats:
    """Return T when each entry is multiplied by the lower `openness` of its two places.

    People spend the time that is saved in their own place. `openness` may have further first axes.
    """
    own = np.eye(len(travel))
    away = travel * (1 - own) * np.minimum(openness[..., :, None], openness[..., None, :])
    return away + own * (1 - away.sum(axis=-1, keepdims=True))


def contact_shares(travel: Floats, shares: Floats) -> Floats:
    """Return M[g, p], the share of g's contacts outside the home that are with residents of p.

    People meet whoever is in the same place as they are, whether as residents or as visitors.
    """
    present = shares[:, None] * travel
    return travel @ (present / present.sum(axis=-2, keepdims=True)).swapaxes(-1, -2)
