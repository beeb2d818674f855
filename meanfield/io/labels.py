"""What the label of a row or a column means: a total, an unknown, or a band of ages."""

import math
import re
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from meanfield.io.columns import folded

_TOTAL = re.compile(
    r"(grand |sub-?)?tota(l|ls|le|is)\b.*|.*\btotal|all|all (ages?|persons|groups|cases).*|everyone"
    r"|overall|sum|soma|tod[oa]s.*|geral|gesamt|insgesamt|summe|both( sexes)?|ambos|0+\+"
)
_UNKNOWN = re.compile(
    r"unknown.*|unk|missing|not (stated|known|reported|available)|n/?a|nan|null|unbekannt|ign"
    r"|em branco.*|.*\bignorad[oa]s?|sem informacao|"
)
_AGE_WORDS = re.compile(r"\b(years?|yrs?|old|aged?|ages|anos?|jahre|anni|de)\b|\b[ay]_?(?=\d)")
_HALF_OPEN = re.compile(r"\[(\d+), ?(\d+|inf)\)")
_CLOSED = re.compile(r"\[?(\d+) ?(?:-|–|_|,|to|a|ate|bis) ?(\d+)\]?")
_OPEN = re.compile(r"(\d+) ?(?:\+|plus|(?:and|or) (?:over|older|above|more)|(?:e|ou) mais)")
_FROM = re.compile(r"(?:>=|≥) ?(\d+)")
_OVER = re.compile(r"(?:>|over) ?(\d+)")
_UNDER = re.compile(r"(?:<|under|less than|menor(?: que)?) ?(\d+)")
_ONE_AGE = re.compile(r"(\d{1,3})(?:\.\d+)?")
_INFANT = re.compile(r"(\d+) ?(months?|mes|meses|days?|dias?)")
_CODE = re.compile(r"^\d+ (?=[^\W\d])")


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(folded(label)))


def is_unknown(label: str) -> bool:
    """Whether the label is empty, or says that the time, age or place is not known."""
    return bool(_UNKNOWN.fullmatch(folded(label)))


def without_code(label: str) -> str:
    """Return a folded label without a code in front, as in `130260 Manaus`."""
    return _CODE.sub("", folded(label))


class AgeBand(NamedTuple):
    low: float
    high: float
    """The first age that is not in the band."""

    def holds(self, other: "AgeBand") -> bool:
        return self.low <= other.low and other.high <= self.high

    def overlaps(self, other: "AgeBand") -> bool:
        return self.low < other.high and other.low < self.high


def age_band(label: str) -> AgeBand | None:
    """Read a label such as `0-19`, `[0,20)`, `60+`, `under 5`, `5 a 9 anos` or one age."""
    text = " ".join(_AGE_WORDS.sub("", folded(label).replace("age_", "")).split())
    if match := _HALF_OPEN.fullmatch(text):
        return AgeBand(float(match[1]), float(match[2]))
    if match := _CLOSED.fullmatch(text):
        return AgeBand(float(match[1]), float(match[2]) + 1)
    if match := _OPEN.fullmatch(text) or _FROM.fullmatch(text):
        return AgeBand(float(match[1]), math.inf)
    if match := _OVER.fullmatch(text):
        return AgeBand(float(match[1]) + 1, math.inf)
    if match := _UNDER.fullmatch(text):
        return AgeBand(0, float(match[1]))
    if match := _INFANT.fullmatch(text):
        years = int(match[1]) // (12 if match[2].startswith("m") else 365)
        return AgeBand(years, years + 1)
    if match := _ONE_AGE.fullmatch(text):
        return AgeBand(float(match[1]), float(match[1]) + 1)
    return None


def age_bands(labels: Sequence[str]) -> list[AgeBand]:
    """Return the band of each label, or [] unless all have one.

    In a list such as `0-20`, `20-60`, the age of 20 belongs to the second band.
    """
    bands = [*filter(None, map(age_band, labels))]
    if len(bands) < len(labels):
        return []
    lows = {band.low for band in bands}
    return [
        AgeBand(low, high - 1 if high - 1 in lows and high - 1 > low else high)
        for low, high in bands
    ]


def are_separate_ages(labels: Sequence[str]) -> bool:
    bands = age_bands(labels)
    return bool(bands) and not any(one.overlaps(other) for one, other in combinations(bands, 2))
