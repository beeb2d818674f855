"""Numbers as people write them, with a point or a comma as the decimal mark."""

import re
from decimal import Decimal

_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥]|BRL|USD|EUR)"
_DECORATED = re.compile(rf"(?:{_CURRENCY} ?)?(?P<number>.*?)(?: ?(?:%|{_CURRENCY}))?")
# Most cells of a long file: digits, and a point that cannot be grouping thousands.
_PLAIN = re.compile(r"\d+(\.(?!\d{3}$)\d+)?", re.ASCII)
_LONGEST = 60


def _pattern(mark: str, separators: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<separator>[{separators}])\d{{3}}(?:(?P=separator)\d{{3}})*"
    return re.compile(
        rf"[+-]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d{{1,3}})?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ", '’_"), ",": _pattern(",", ". '’_")}


def readings(text: str) -> dict[str, Decimal]:
    """The value under each decimal mark that fits, without its percent or currency sign.

    `2,80` has one reading, `1.889` two that differ, `939` two that agree, and `n/a` none.
    """
    if len(text) <= _LONGEST and (plain := _PLAIN.fullmatch(text)):
        return dict.fromkeys("." if plain[1] else ".,", Decimal(text))
    tidy = " ".join(text.split()).replace("−", "-")
    decorated = _DECORATED.fullmatch(tidy) if len(tidy) <= _LONGEST else None
    if not decorated:
        return {}
    number = decorated["number"]
    return {
        mark: Decimal(re.sub(rf"[^\deE+\-{mark}]", "", number).replace(",", "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(number) and not (mark == "," and _is_scientific(number))
    }


def _is_scientific(number: str) -> bool:
    """Nobody groups the thousands of a mantissa, so the point of `1.889e3` is decimal."""
    return "." in number and "e" in number.lower()


def is_ambiguous(options: dict[str, Decimal]) -> bool:
    return len(set(options.values())) > 1


def ambiguity(text: str, options: dict[str, Decimal]) -> str:
    """The cause and the fix, for a number with two readings."""
    small, large = sorted(options.values(), key=abs)
    sign = "%" if text.endswith("%") else ""
    return f"{text!r} could be read in two ways. Write {large}{sign} or {small}0{sign}."
