"""manifest.json: what a folder holds, and whether a request is for the same thing."""

from __future__ import annotations

import json
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from platform import python_version
from typing import Any

from experiments.design import Design
from experiments.storage.files import digest, write_atomically
from meanfield.errors import InputError

FORMAT_VERSION = 1
NAME = "manifest.json"
LIBRARIES = ("epiecon", "numpy", "scipy", "pandas", "numba", "mesa", "casadi", "pyarrow")

Manifest = dict[str, Any]


def library_versions() -> dict[str, str]:
    versions = {"python": python_version()}
    for name in LIBRARIES:
        try:
            versions[name] = version(name)
        except PackageNotFoundError:
            versions[name] = "not installed"
    return versions


def new_manifest(design: Design) -> Manifest:
    return {"format_version": FORMAT_VERSION, "versions": library_versions(), **design.to_keys()}


def fingerprint(manifest: Manifest) -> str:
    """Of all that decides the runs."""
    return digest([manifest[key] for key in ("command", "seed", "engine", "ensembles")])


def write_manifest(folder: Path, manifest: Manifest) -> None:
    write_atomically(folder / NAME, json.dumps(manifest, indent=1, ensure_ascii=False).encode())


def read_manifest(folder: Path) -> tuple[Manifest, Design]:
    path = folder / NAME
    if not path.is_file():
        raise InputError(f"{folder} holds no {NAME}. Give the folder that `--out` made.")
    try:
        manifest = json.loads(path.read_bytes())
        if manifest["format_version"] <= FORMAT_VERSION:
            return manifest | {"versions": dict(manifest["versions"])}, Design.from_keys(manifest)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is damaged or not epiecon's ({error}). Restore it, or use another folder."
        ) from None
    raise InputError(
        f"{folder} has result format {manifest['format_version']}, and this epiecon reads up to "
        f"{FORMAT_VERSION}. Upgrade epiecon, or use another folder."
    )


def first_difference(stored: Design, asked: Design) -> str:
    """In words, for designs that are not equal."""

    def outline(design: Design) -> dict[str, Any]:
        names = {"command": design.command, "seed": design.seed, "engine": design.engine}
        return names | {"the list of ensembles": [arm.label for arm in design.arms]}

    pairs = [(outline(stored), outline(asked))] + [
        tuple({"agents": arm.agents, **arm.scenario.to_keys()} for arm in arms)
        for arms in zip(stored.arms, asked.arms, strict=False)
    ]
    for there, here in pairs:
        for name in there | here:
            if there.get(name) != here.get(name):
                return f"{name} is {there.get(name)!r:.70} there and {here.get(name)!r:.70} here"
    return "a policy differs"
