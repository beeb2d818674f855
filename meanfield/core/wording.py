"""Numbers, lists and users' text, as messages show them."""

import re
from collections.abc import Sequence


def counted(number: float, noun: str) -> str:
    """A number and its noun, such as "1 run" or "2,000 runs"."""
    digits = f"{number:g}" if isinstance(number, float) else f"{number:,}"
    return f"{digits} {noun}" if number == 1 else f"{digits} {noun}s"


def listed(names: Sequence[str], most: int = 30) -> str:
    """Join users' labels for a message, cutting long labels and a long list short."""
    shown = [" ".join(name.split())[:40] for name in names[:most]]
    return ", ".join(shown) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def quoted(text: str) -> str:
    """Quote a user's text for a message, cutting it short if it is long."""
    return repr(text if len(text) <= 40 else f"{text[:37]}...")


def for_shell(argument: str) -> str:
    """Put double quotes, which every shell knows, around an argument that may need them."""
    argument = " ".join(argument.split())
    return argument if re.fullmatch(r"[\w=.+/-]*", argument) else f'"{argument}"'
