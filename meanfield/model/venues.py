"""The contact layers, which are shops, workplaces and homes, and the sizes of their venues."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from meanfield.core.quantities import Floats, Ints
from meanfield.model.specification import Specification

BRAZIL_HOUSEHOLD_SIZE = 2.9  # Góes and Borelli (2021), Table 1
NEGLIGIBLE = 1e-10


class ContactLayer(NamedTuple):
    """The venues in which the meetings of one channel take place."""

    channel: str
    mean_size: float
    is_fixed: bool
    """Whether people keep their venue for the whole run."""
    attendance: float = 1.0
    """The share of people who go to these venues."""


def layers_of(scenario: Specification, mixing: str | None = None) -> tuple[ContactLayer, ...]:
    """The shops, workplaces and homes under the scenario's own `mixing`, or under another."""
    mixing = mixing or scenario.mixing
    is_structured = mixing == "structured"
    shoppers = scenario.shopper_share if is_structured else 1.0
    workers = scenario.on_site_share if is_structured else 1.0
    return (
        ContactLayer("consumption", scenario.shop_size, is_structured, shoppers),
        ContactLayer("work", scenario.workplace_size, is_structured, workers),
        ContactLayer("home", mean_household_size(scenario), mixing != "mixed"),
    )


def mean_household_size(scenario: Specification) -> float:
    return scenario.household_size or BRAZIL_HOUSEHOLD_SIZE


def size_distribution(mean: float, shape: str, smallest: int = 1) -> tuple[Ints, Floats]:
    """Return the possible sizes of a venue, and their probabilities.

    With the shape "even", the sizes are the two whole numbers nearest the mean. Otherwise a size
    is `smallest` plus a Poisson number.
    """
    mean = max(mean, smallest)
    if shape == "even":
        sizes = np.array([math.floor(mean), math.floor(mean) + 1])
        probabilities = 1 - np.abs(sizes - mean)
    else:
        extra = mean - smallest
        counts = np.arange(math.ceil(extra + 8 * math.sqrt(extra) + 12))  # far into the tail
        sizes = smallest + counts
        probabilities = np.exp(
            scipy.special.xlogy(counts, extra) - extra - scipy.special.gammaln(counts + 1)
        )
    kept = probabilities > NEGLIGIBLE
    return sizes[kept], probabilities[kept] / probabilities[kept].sum()
