"""Notes on settings that a command does not use.

Presets hold such values too, so only the settings that the user gave get a note.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable

from meanfield.model.parameters import parameters_of
from meanfield.scenarios.base import Scenario

HAVE_OWN_NOTES = ("mixing", "match", "risk_price")


def unused_notes(settings: Collection[str], scenario: Scenario, mixing: str = "mixed") -> list[str]:
    """Notes for a command that solves only the deterministic equations of this `mixing`."""
    unused = [
        f"`{name}`"
        for name, each in scenario.described().items()
        if name in settings and name not in HAVE_OWN_NOTES and _is_changed(name, scenario)
        if each.used_by == "agents" and mixing not in each.mixings
    ]
    notes = []
    if unused:
        notes.append(
            f"No agents are run here, and these equations do not use {' or '.join(unused)}."
        )
    if mixing != "mixed" and "method" in settings and dict(scenario).get("method") != "adaptive":
        notes.append("The equations of fixed venues use the adaptive solver, and not `method`.")
    return notes


def unused_venue_notes(settings: Collection[str], scenarios: Iterable[Scenario]) -> list[str]:
    """Notes for a command with agents, on sizes of venues that are fixed in none of its runs."""
    scenarios = list(scenarios)
    return [
        f"`{name}` has little or no effect unless mixing={' or '.join(described.mixings)}."
        for name, described in parameters_of(Scenario).items()
        if described.mixings and not described.only_with  # the solution warns of those
        if name in settings and any(_is_changed(name, each) for each in scenarios)
        if not any(each.mixing in described.mixings for each in scenarios)
    ]


def unused_in_trials(settings: Collection[str], scenario: Scenario, runs: int) -> list[str]:
    """Notes for a command with trials. With no runs, a trial solves deterministic equations."""
    if runs:
        return unused_venue_notes(settings, [scenario])
    return unused_notes(settings, scenario, scenario.mixing)


def _is_changed(name: str, scenario: Scenario) -> bool:
    return scenario.parameter_values()[name] != scenario.described()[name].default
