"""What local workers are busy with. Each keeps a small file about it in a temporary folder."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from meanfield.core import activities
from meanfield.core.activities import Activity


@contextmanager
def reporting_to(folder: Path | None) -> Iterator[None]:
    """In a worker, keep this process's file up to date while the block runs."""
    if folder is None:
        yield
        return

    def write(current: list[Activity]) -> None:
        with suppress(OSError):  # the work must go on without its display
            (folder / str(os.getpid())).write_text(json.dumps(current), encoding="utf-8")

    activities.listeners.append(write)
    try:
        yield
    finally:
        activities.listeners.remove(write)


def reported_in(folder: Path) -> list[Activity]:
    found: list[Activity] = []
    for file in sorted(folder.glob("*")):
        with suppress(OSError, ValueError):  # its worker may be writing it
            found += [Activity(*each) for each in json.loads(file.read_text(encoding="utf-8"))]
    return found
