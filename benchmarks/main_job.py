"""Whole commands against the first release, the two engines, and the planner.

The release is installed from this repository's history, and uses the same libraries.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from abm import simulate
from benchmarks.measure import in_fresh_process, in_turns, solved, timed, typical, verdict
from meanfield import load_scenario

ROOT, RELEASE = Path(__file__).parents[1], "6912303"
TARGETS = {"compare roraima --jobs 2": 0.5, "list": 0.5, "solve sir": 0.5}
AGENTS, REPEATS = 100_000, 7


def optimum_seconds(preset: str) -> float:
    """With calibration, IPOPT's loading and the building of the problem."""
    return timed(load_scenario(preset).solve_optimal)[0]


def command(code: Path, line: str) -> None:
    environment = os.environ | {"PYTHONPATH": str(code), "PYTHONDONTWRITEBYTECODE": ""}
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, "-m", "experiments", *line.split()]
        subprocess.run(words, cwd=folder, env=environment, check=True, capture_output=True)


@contextmanager
def installed(commit: str) -> Iterator[Path]:
    """A temporary folder with the packages of a commit."""
    with tempfile.TemporaryDirectory() as folder:
        install = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", folder]
        install.append(f"git+{ROOT.as_uri()}@{commit}")
        subprocess.run(install, check=True, capture_output=True)
        yield Path(folder)


def against_the_release() -> None:
    with installed(RELEASE) as release:
        for line, target in TARGETS.items():
            works = {"now": partial(command, ROOT, line), "then": partial(command, release, line)}
            in_turns(works, 1)  # compile
            now, then = in_turns(works, REPEATS, time.perf_counter).values()
            verdict(f"{line}: {now:.2f} s over {then:.2f} s", now / then, at_most=target)


def main() -> None:
    against_the_release()
    solution = solved(load_scenario("roraima", initial_share=20 / AGENTS), AGENTS)
    fast = typical(lambda: simulate(solution, AGENTS), 7)
    mesa = typical(lambda: simulate(solution, AGENTS, engine="mesa"), 1)
    verdict(f"fast ({fast:.3f} s) against Mesa ({mesa:.0f} s)", mesa / fast, at_least=100)
    for preset in ("roraima", "us"):
        seconds = sorted(in_fresh_process(optimum_seconds, preset) for _ in range(3))[1]
        verdict(f"Seconds for the optimal policy of {preset}", seconds, at_most=3)


if __name__ == "__main__":
    main()
