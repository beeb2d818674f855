"""Notes on settings that a command does not use.

Presets hold such values too, so only the settings that the user gave get a note.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable

from meanfield.fitting.uncertain import OF_VENUES
from meanfield.model.specification import Scenario

OF_AGENTS = ("min_initial_cases", "lift", "discovery", "venue_sizes", *OF_VENUES["structured"])
MIXINGS_THAT_USE = {
    "household_size": ("households", "structured"),
    "venue_sizes": ("households", "structured"),
    "workplace_size": ("structured",),
    "shop_size": ("structured",),
}


def unused_notes(settings: Collection[str], scenario: Scenario, mixing: str = "mixed") -> list[str]:
    """Notes for a command that solves only the deterministic equations of this `mixing`."""
    used = (*OF_VENUES[mixing], "venue_sizes") if mixing != "mixed" else ()
    unused = [
        f"`{name}`"
        for name in settings
        if name in OF_AGENTS and name not in used and _is_changed(name, scenario)
    ]
    notes = []
    if unused:
        notes.append(
            f"No agents are run here, and these equations do not use {' or '.join(unused)}."
        )
    if mixing != "mixed" and "method" in settings and dict(scenario).get("method") != "adaptive":
        notes.append("The equations of lasting venues use the adaptive solver, and not `method`.")
    return notes


def unused_venue_notes(settings: Collection[str], scenarios: Iterable[Scenario]) -> list[str]:
    """Notes for a command with agents, on sizes of venues that are fixed in none of its runs."""
    scenarios = list(scenarios)
    return [
        f"`{name}` has little or no effect unless mixing={' or '.join(mixings)}."
        for name, mixings in MIXINGS_THAT_USE.items()
        if name in settings and any(_is_changed(name, each) for each in scenarios)
        if not any(each.mixing in mixings for each in scenarios)
    ]


def unused_in_trials(settings: Collection[str], scenario: Scenario, runs: int) -> list[str]:
    """Notes for a command whose trials are runs or, with no runs, the limit of the mixing."""
    if runs:
        return unused_venue_notes(settings, [scenario])
    return unused_notes(settings, scenario, scenario.mixing)


def _is_changed(name: str, scenario: Scenario) -> bool:
    field = type(scenario).model_fields.get(name)
    return field is not None and dict(scenario)[name] != field.default
