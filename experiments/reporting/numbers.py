"""Numbers as readers want them."""

import math
from typing import Any

import numpy as np

from meanfield.quantities import Unit


def significant(value: float, digits: int = 3) -> str:
    """Whole digits are never rounded away."""
    if math.isnan(value):
        return ""
    if value == 0 or math.isinf(value):
        return f"{abs(value) if value == 0 else value:g}"
    if not 1e-5 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    magnitude = math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    return f"{value:,.{max(0, digits - 1 - magnitude)}f}"


def percent(value: float) -> str:
    return "" if math.isnan(value) else f"{significant(round(100 * value, 10))}%"


def heads(value: float) -> str:
    return "" if math.isnan(value) else f"{round(value):,}" if abs(value) >= 10 else f"{value:.2g}"


def in_unit(value: float, unit: Unit) -> str:
    if unit in ("share", "fraction"):
        return percent(value)
    if unit == "people":
        return heads(value)
    return significant(value, 3 if unit == "time" else 6 if abs(value) > 100 else 4)


def span(low: str, high: str) -> str:
    return f"{low} to {high}" if low and high else ""


def plain(cell: Any) -> str:
    if isinstance(cell, bool | np.bool_):
        return "yes" if cell else "no"
    if isinstance(cell, int | np.integer) or (isinstance(cell, float) and cell.is_integer()):
        return f"{int(cell):,}"
    return significant(cell, 4) if isinstance(cell, float) else "" if cell is None else str(cell)
