"""Truncating priors at limits that no parameter declares, such as shares that must sum to 1."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import scipy

from meanfield.core.errors import InputError, naming
from meanfield.fitting.draws import Draw, scenario_at
from meanfield.fitting.priors import Prior
from meanfield.scenarios.base import Scenario

LOST_MASS = 0.01
"""A prior is truncated, with a note, where more than this share of it is not valid."""
FAR_SCORE = 3.0
HALVINGS = 60


def cut_to_scenario(
    priors: Mapping[str, Prior], values: Mapping[str, float | None], scenario: Scenario
) -> dict[str, Prior]:
    """Truncate the priors to what the scenario accepts. `values` are its present values."""

    def is_valid(draw: Draw) -> bool:
        try:
            scenario_at(draw, scenario)
        except InputError:
            return False
        return True

    cut = dict(priors)
    for name in priors:
        valid_value = values[name] or (1.0 if name == "ifr" else 0.0)
        if is_valid({name: valid_value}):  # otherwise no value is, and the first draw says why
            with naming(name):
                cut[name] = truncated(name, cut, valid_value, is_valid)
    return cut


def truncated(
    name: str,
    priors: Mapping[str, Prior],
    valid_value: float,
    is_valid: Callable[[Draw], bool],
    tail: float = LOST_MASS,
) -> Prior:
    """Truncate the prior of `name` on each side where more than `tail` of it is not valid.

    The limit is found by bisection from `valid_value`. A value that other uncertain parameters
    can make valid is kept, since such a limit applies to the draw as a whole.
    """
    others = {other: prior for other, prior in priors.items() if other != name}
    settings: list[Draw] = [{}]
    for score in (-FAR_SCORE, FAR_SCORE):
        far = {other: float(prior.at(score)) for other, prior in others.items()}
        settings += [{other: value} for other, value in far.items()]
        if len(far) > 1:
            settings.append(far)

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
    """Say how much of a prior is lost, and ask about its unit if that is most of it."""
    note = (
        f"The prior of {name} is cut to its valid values, which removes {1 - prior.mass:.0%} of "
        f"it: {prior}."
    )
    if is_mostly_too_high(prior):
        note += (
            f" Its median is now {float(prior.at(0.0)):.3g}. Check its unit: if you mean "
            "percentages, write each number with %, as in uniform:1%,3%."
        )
    return note


def is_mostly_too_high(prior: Prior) -> bool:
    return prior.mass_above > 0.5
