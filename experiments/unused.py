"""Notes on settings that a command without agents cannot use."""

from __future__ import annotations

from collections.abc import Collection

from meanfield.fitting.doubts import OF_VENUES
from meanfield.scenario import Scenario

OF_AGENTS = ("min_initial_cases", "lift", "discovery", "venue_sizes", *OF_VENUES["structured"])


def unused_notes(settings: Collection[str], scenario: Scenario, mixing: str = "mixed") -> list[str]:
    """Notes for a command that solves only the deterministic equations of this `mixing`."""
    used = (*OF_VENUES[mixing], "venue_sizes") if mixing != "mixed" else ()
    values, fields = dict(scenario), type(scenario).model_fields
    unused = [
        f"`{name}`"
        for name in settings
        if name in OF_AGENTS and name in fields and name not in used
        if values[name] != fields[name].default
    ]
    notes = []
    if unused:
        notes.append(
            f"No agents are run here, and these equations do not use {' or '.join(unused)}."
        )
    if mixing != "mixed" and "method" in settings and values.get("method") != "adaptive":
        notes.append("The equations of lasting venues use the adaptive solver, and not `method`.")
    return notes
