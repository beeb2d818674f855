"""The first format's arms held the share that whole agents started with, not the scenario's."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from experiments.ensembles.design import Arm, Design
from experiments.storage.manifest import NAME, read_manifest


def as_first_stored(path: Path, design: Design) -> Design:
    """The folder's design, with its notes, if the same command made it in that format."""
    if not (path / NAME).exists():
        return design
    manifest, stored = read_manifest(path)
    if manifest["format_version"] == 1 and stored == replace(
        design, arms=(*map(_as_then, design.arms),)
    ):
        return replace(design, arms=stored.arms)
    return design


def _as_then(arm: Arm) -> Arm:
    if not arm.agents:
        return arm
    scenario, cases = arm.scenario, round(arm.scenario.initial_share * arm.agents)
    if arm.agents < scenario.population or not cases:
        cases = max(cases, min(scenario.min_initial_cases, arm.agents // 2))
    return replace(arm, scenario=scenario.replace(initial_share=cases / arm.agents))
