"""Notes on a group's exposure, which moves contacts between groups and removes none."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from meanfield.model.groups import EXPOSURES
from meanfield.model.strata import strata_of
from meanfield.policy.rules import NO_CONTAINMENT
from meanfield.scenarios.base import Scenario

ONLY_MOVES = (
    "An exposure only moves contacts between groups: if one group's falls, the others' rise to "
    "keep the total. So this does not show what shielding or remote work would do."
)
CHANNELS_OF = dict(zip(EXPOSURES, (["consumption"], ["work"], ["home", "community"]), strict=True))


def exposure_keys(names: Iterable[str]) -> list[str]:
    """Return the names that are a group's exposure, such as groups.old.exposure_work."""
    return [n for n in names if n.startswith("groups.") and n.rpartition(".")[2] in EXPOSURES]


def closures_for(keys: Iterable[str]) -> str:
    """Name the interventions that really remove the contacts which these exposures move."""
    channels: dict[str, list[str]] = {}
    for key in keys:
        group, _, exposure = key.removeprefix("groups.").rpartition(".")
        channels.setdefault(group, []).extend(CHANNELS_OF[exposure])
    names = (
        f"`close.{channel}.{group}`"
        for group, own in channels.items()
        for channel in (["all"] if len(own) == 4 else own)
    )
    return " and ".join(names)


def exposure_note(keys: Iterable[str], scenarios: Mapping[str, Scenario]) -> str:
    """Report R0 in each scenario. Their labels are as in "before the change"."""
    *numbers, last = (
        f"{scenario.solve(NO_CONTAINMENT).details['r0']:.4g} {label}"
        for label, scenario in scenarios.items()
    )
    return (
        f"{ONLY_MOVES} R0 is {', '.join(numbers)}, and {last}. To remove contacts, leave the "
        f"exposures as they were and use the policy {closures_for(keys)}."
    )


def given_exposure_notes(scenarios: Iterable[Scenario]) -> list[str]:
    """Return a note if any group has an exposure of its own."""
    if not any(strata_of(each).differs(name) for each in scenarios for name in EXPOSURES):
        return []
    return [
        "The groups' exposures say who has the contacts, and do not change their total. To remove "
        "a group's contacts, use the policy `close.CHANNEL.GROUP`."
    ]
