"""Numbers as people write them, with a point or a comma as the decimal mark."""

import re
from decimal import ROUND_FLOOR, Context, Decimal

from meanfield.core.errors import InputError, UnreadInput, warn

_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥]|BRL|USD|EUR)"
_DECORATED = re.compile(rf"(?:{_CURRENCY} ?)?(?P<number>.*?)(?: ?(?:%|{_CURRENCY}))?")
# Most cells of a long file: digits, and a point that cannot be grouping thousands.
_PLAIN = re.compile(r"\d+(\.(?!\d{3}$)\d+)?", re.ASCII)
_LONGEST = 60
_THOUSANDS_OR_DECIMALS = re.compile(r"(?<![\w.])[1-9]\d{0,2}\.\d{3}(?![\w.%])", re.ASCII)

COUNTS = ("population", "agents", "sizes", "min_initial_cases", "doses_a_day", "doses_a_week")
"""Parameters that rarely have decimals, so a value such as 500.000 is refused."""
AMOUNTS = ("weekly_income", "days", "weeks", "shop_size", "workplace_size", "beds_per_100k", "sd")
"""Parameters that may have decimals or reach thousands, so a value such as 1.500 gets a warning."""


def _pattern(mark: str, separators: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<separator>[{separators}])\d{{3}}(?:(?P=separator)\d{{3}})*"
    return re.compile(
        rf"[+-]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d{{1,3}})?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ", '’_"), ",": _pattern(",", ". '’_")}


def readings(text: str) -> dict[str, Decimal]:
    """Read the text with each decimal mark that fits, ignoring a percent or currency sign.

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
    """Return the error message for a number with two readings."""
    small, large = sorted(options.values(), key=abs)
    sign = "%" if text.endswith("%") else ""
    return f"{text!r} could be read in two ways. Write {large}{sign} or {small}0{sign}."


def check_thousands(name: str, given: object, is_count: bool = False) -> None:
    """Refuse or warn of a number in a user's text whose point may separate thousands.

    Elsewhere a single point is decimal, as in TOML.
    """
    if not isinstance(given, str):
        return
    if (is_count or name.partition(".")[0] in COUNTS) and (
        found := _THOUSANDS_OR_DECIMALS.search(given)
    ):
        raise InputError(ambiguity(found[0], readings(found[0])))
    warn_of_thousands(name, given)


def warn_of_thousands(name: str, given: str) -> None:
    """Warn if a count or an amount in this text has a point that may separate thousands."""
    if name not in COUNTS and name.rpartition(".")[2] not in AMOUNTS:
        return
    for text in _THOUSANDS_OR_DECIMALS.findall(given):
        whole = text.replace(".", "")
        note = f"{name}: {text} is read as {float(text):g}. If you mean {whole}, write that."
        warn([note], UnreadInput)


def number_text(value: float) -> str:
    """Format a number so that `check_thousands` accepts it."""
    text = f"{value:.8g}"
    return f"{text}0" if _THOUSANDS_OR_DECIMALS.fullmatch(text) else text


def refuse_split_thousands(text: str) -> None:
    """Refuse a value such as 000, which is left when a list's commas split 500,000 in two."""
    if re.fullmatch(r"0\d\d", text.strip()):
        raise InputError(
            f"{text.strip()} looks like the end of a number that a comma has split. Write numbers "
            "without commas or leading zeros, as in 500000."
        )


def rounded_down(limit: float) -> str:
    """Format an upper limit for a message, rounded down to four significant digits."""
    return f"{float(Context(4, ROUND_FLOOR).create_decimal(repr(float(limit)))):g}"
