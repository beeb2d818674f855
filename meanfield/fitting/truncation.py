"""Cutting priors at limits that no parameter declares, such as a sum of shares that must be 1."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import scipy

from meanfield.fitting.draws import Draw
from meanfield.fitting.priors import Prior

LOST_MASS = 0.01
"""A prior is cut, with a note, where more than this part of it is not valid."""
FAR_SCORE = 3.0
HALVINGS = 60


def truncated(
    name: str,
    priors: Mapping[str, Prior],
    valid_value: float,
    is_valid: Callable[[Draw], bool],
    tail: float = LOST_MASS,
) -> Prior:
    """The prior of `name`, cut on each side where more than `tail` of it is not valid.

    The limit is found by bisection from `valid_value`. A value that other uncertain parameters
    can make valid is kept, since such a limit applies to the draw as a whole.
    """
    others = {other: prior for other, prior in priors.items() if other != name}
    settings: list[Draw] = [{}]
    if others:
        for score in (-FAR_SCORE, FAR_SCORE):
            settings.append({other: float(prior.at(score)) for other, prior in others.items()})

    def is_possible(value: float) -> bool:
        return any(is_valid({**setting, name: value}) for setting in settings)

    prior, score = priors[name], scipy.special.ndtri(tail)
    for end in (float(prior.at(score)), float(prior.at(-score))):
        if is_possible(end):
            continue
        good, bad = valid_value, end
        for _ in range(HALVINGS):
            middle = (good + bad) / 2
            good, bad = (middle, bad) if is_possible(middle) else (good, middle)
        if end > valid_value:
            prior = prior.within(min(prior.low, valid_value), good)
        else:
            prior = prior.within(good, max(prior.high, valid_value))
    return prior


def cut_note(name: str, prior: Prior) -> str:
    return f"The prior of {name} is cut to its valid values: {prior}."
