"""Whether an experiment fits in memory, decided before it starts."""

from __future__ import annotations

from pathlib import Path

import psutil

from experiments.design import Design
from meanfield.errors import InputError

# Upper estimates, from benchmarks/scale.py.
PROCESS_BYTES = 300e6
FAST_BYTES = 12
MESA_BYTES = 1500
ROW_BYTES = 8 * 32
CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def available_bytes() -> float:
    available = float(psutil.virtual_memory().available)
    try:
        return min(available, float(CONTAINER_LIMIT.read_text()))
    except (OSError, ValueError):  # no container, or "max"
        return available


def jobs_that_fit(design: Design, jobs: int) -> int:
    """Up to `jobs`. With none, as on a cluster, only the results need room here."""
    arms = [arm for arm in design.arms if design.runs_of(arm)]
    if not arms:
        return jobs
    free = available_bytes()
    rows = sum(arm.scenario.horizon / getattr(arm.scenario, "record_every", 1) + 1 for arm in arms)
    results = design.runs * rows * ROW_BYTES
    if results > free / 2:
        raise InputError(
            f"The results of {design.runs:,} runs need {results / 1e9:.3g} GB, and "
            f"{free / 1e9:.3g} GB is free. About {int(free / 2 / (rows * ROW_BYTES)):,} would fit."
        )
    agent_bytes = FAST_BYTES if design.engine == "fast" else MESA_BYTES
    agents = max(arm.agents for arm in arms)
    one_job = PROCESS_BYTES + agents * agent_bytes
    if jobs and one_job > free - results:
        fitting = max(0, int((free - results - PROCESS_BYTES) / agent_bytes))
        raise InputError(
            f"A run of {agents:,} agents needs about {one_job / 1e9:.3g} GB, and {free / 1e9:.3g} "
            f"GB is free. About {fitting:,} agents would fit."
        )
    return min(jobs, int((free - results) // one_job))
