"""The names of the levers and of their options."""

from meanfield.core.columns import CHANNELS
from meanfield.core.errors import InputError, unknown

CONTAINMENT, ISOLATE, QUARANTINE, TRANSFER = "containment", "isolate", "quarantine", "transfer"
CLOSURES = tuple(f"close.{channel}" for channel in CHANNELS)
DOSES = {"doses_a_day": 1, "doses_a_week": 7}
"""With the days in which they are given."""
FRACTIONS = (*CLOSURES, ISOLATE, QUARANTINE, TRANSFER)
LEVERS = (CONTAINMENT, *FRACTIONS, *DOSES)
"""Besides these, containment.NAME is that of one group."""
OPTIONS = ("efficacy", "priority", "into", "repeat")
"""Of doses."""


def is_containment(lever: str) -> bool:
    return lever.partition(".")[0] == CONTAINMENT


def unknown_lever(name: str) -> InputError:
    kind, _, channel = str(name).partition(".")
    if kind == "close":
        return InputError(f"Unknown channel {channel!r}. Choose from: {', '.join(CLOSURES)}.")
    return unknown("lever", name, [*LEVERS, f"{CONTAINMENT}.GROUP", *OPTIONS])
