"""Erlang stays, by the linear chain trick: a compartment is a row of equally long stages.

A state is a compartment that has no stages, such as R, or one stage of a compartment, such as I.2.
No name that a user gives has a full stop.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from numbers import Integral

from meanfield.core.errors import InputError

Stages = tuple[tuple[str, int], ...]
"""Pairs of a compartment and its number of stages."""


def parse_stages(given: object) -> Stages:
    try:
        counts = dict(given) if isinstance(given, Mapping | list | tuple) else None
    except (TypeError, ValueError):
        counts = None
    if counts is None:
        raise InputError('`stages` gives compartments a number of stages, as in stages={"I": 4}.')
    for name, count in counts.items():
        if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < 1:
            raise InputError(
                f"{name} cannot have {count!r} stages. Give a whole number of 1 or more. For a "
                "stay with a known mean and SD, take the nearest to (mean / SD)²."
            )
    return tuple((name, int(count)) for name, count in counts.items())


def states_in(compartments: Iterable[str], stages: Stages) -> list[str]:
    """Return the states of these compartments, in order."""
    counts, states = dict(stages), []
    for name in compartments:
        count = counts.get(name, 1)
        states += [name] if count == 1 else [f"{name}.{n}" for n in range(1, count + 1)]
    return states


def compartment_of(state: str) -> str:
    return state.partition(".")[0]
