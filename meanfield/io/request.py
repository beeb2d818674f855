"""What to read from a file, as written in `FILE:OPTION=VALUE,...`."""

import os
import re
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from meanfield.core.dates import ORDERS
from meanfield.core.errors import InputError, naming, unknown
from meanfield.core.wording import quoted
from meanfield.io.scenario_file import parse_number
from meanfield.io.text import located

_FILE = re.compile(r"(?P<name>.*?\.[A-Za-z]\w*)(?::(?P<options>.*))?", re.DOTALL)
_NAMED_OPTIONS = ("scale", "column", "dates", "sheet")


@dataclass(frozen=True)
class Request:
    path: Path
    picks: tuple[tuple[str, str], ...] = ()
    """Pairs of a column's name, or `row` for any column, and the label that it must hold."""
    scale: Decimal | None = None
    column: str | None = None
    dates: str | None = None
    sheet: str | None = None

    def refuse(self, *options: str) -> None:
        """Raise an error if one of these options is given, since this kind of file has no use."""
        for name in options:
            if getattr(self, name):
                shown = self.picks[0][0] if name == "picks" else name
                raise InputError(f"{self.path}: `{shown}` does not apply to this file. Remove it.")


def names_a_file(text: str) -> bool:
    without_options = text.rpartition(":")[0] or text
    return bool(_FILE.fullmatch(text)) or os.path.isfile(located(Path(without_options)))


def parse_request(source: str | Path) -> Request:
    text = str(source)
    if ":" not in text or os.path.exists(located(Path(text))):
        return Request(located(Path(text)))
    match = _FILE.fullmatch(text)
    name, options = match.groups("") if match else text.rsplit(":", 1)
    with naming(name):
        pairs = option_pairs(options)
        single = {key.lower(): value for key, value in pairs if key.lower() in _NAMED_OPTIONS}
        picks = tuple((key, value) for key, value in pairs if key.lower() not in _NAMED_OPTIONS)
        if len(single) + len(picks) < len(pairs) or not all(single.values()):
            raise InputError("give each of scale, column, dates and sheet once, with a value.")
        if (order := single.get("dates", "").lower()) and order not in ORDERS:
            raise unknown("order of dates", order, ORDERS)
        scale = Decimal(str(parse_number("scale", single["scale"]))) if "scale" in single else None
    column, sheet = single.get("column"), single.get("sheet")
    return Request(located(Path(name)), picks, scale, column, order or None, sheet)


def option_pairs(options: str) -> list[tuple[str, str]]:
    # A comma ends a value only before another option, so row=Korea, South needs no quotes.
    parts = [part.partition("=") for part in re.split(r"[,;](?=[^,;=]*=)", options) if part]
    if not all(key.strip() and equals for key, equals, _ in parts):
        raise InputError(
            f"the options {quoted(options)} cannot be read. Write them as row=NAME,scale=0.01."
        )
    return [(key.strip(), value.strip().strip("\"'")) for key, _, value in parts]
