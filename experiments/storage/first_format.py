"""Recognise folders of format 1, which stored `initial_share` rounded to whole agents."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from experiments.ensembles.design import Arm, Design
from experiments.storage.manifest import NAME, read_manifest


def as_first_stored(path: Path, design: Design) -> Design:
    """Return `design` with the folder's own arms, if the same command made it in format 1."""
    if not (path / NAME).exists():
        return design
    manifest, stored = read_manifest(path)
    if manifest["format_version"] != 1:
        return design
    rounded = replace(design, arms=tuple(map(_with_whole_cases, design.arms)))
    return replace(design, arms=stored.arms) if stored == rounded else design


def _with_whole_cases(arm: Arm) -> Arm:
    if not arm.agents:
        return arm
    scenario, cases = arm.scenario, round(arm.scenario.initial_share * arm.agents)
    if arm.agents < scenario.population or not cases:
        cases = max(cases, min(scenario.min_initial_cases, arm.agents // 2))
    return replace(arm, scenario=scenario.replace(initial_share=cases / arm.agents))
