"""The main job and the workload W1 against the latest release. Neither may be slower."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.main_job import ROOT, command, installed
from benchmarks.measure import timed, verdict

LATEST_RELEASE, MAIN_JOB = "4bb2cf0", "compare roraima --jobs 2"
PAIRS = 10

# It uses public names alone, so that it runs on both versions.
W1_PROGRAM = """
import statistics, time
from abm import simulate
from benchmarks.workload import scenario
from meanfield import solve

solution, seconds = solve(scenario(10**6, 0.02).replace(population=10**6)), []
for run in range(8):
    start = time.process_time()
    simulate(solution, 10**6, 0, run)
    seconds.append(time.process_time() - start)
print(statistics.median(seconds[1:]))  # the first run loads the compiled kernel
"""


def w1_seconds(code: Path) -> float:
    """The CPU seconds to build and run W1 with the packages in a folder."""
    environment = os.environ | {"PYTHONPATH": f"{code}{os.pathsep}{ROOT}"}
    words = [sys.executable, "-P", "-c", W1_PROGRAM]
    return float(subprocess.run(words, env=environment, check=True, capture_output=True).stdout)


def main_job_seconds(code: Path) -> float:
    return timed(partial(command, code, MAIN_JOB), time.perf_counter)[0]


def compare_versions(name: str, seconds: Callable[[Path], float], release: Path) -> None:
    """Print the median ratio within pairs of runs. The two versions take turns to go first."""
    for code in (ROOT, release):
        seconds(code)  # compile
    ratios = []
    for pair in range(PAIRS):
        order = (ROOT, release) if pair % 2 else (release, ROOT)
        taken = {code: seconds(code) for code in order}
        ratios.append(taken[ROOT] / taken[release])
    spread = f"{PAIRS} pairs from {min(ratios):.2f} to {max(ratios):.2f}"
    verdict(f"{name}, {spread}", median(ratios), at_most=1)


def main() -> None:
    with installed(LATEST_RELEASE) as release:
        compare_versions(MAIN_JOB, main_job_seconds, release)
        compare_versions("W1", w1_seconds, release)


if __name__ == "__main__":
    main()
