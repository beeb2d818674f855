"""The main job and the workload W1 against the latest release. Neither may be slower."""

import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.main_job import REPEATS, ROOT, command, installed
from benchmarks.measure import in_turns, verdict

LATEST_RELEASE, MAIN_JOB = "4bb2cf0", "compare roraima --jobs 2"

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


def main() -> None:
    with installed(LATEST_RELEASE) as release:
        versions = {"now": ROOT, "then": release}
        works = {name: partial(command, code, MAIN_JOB) for name, code in versions.items()}
        in_turns(works, 1)  # compile
        now, then = in_turns(works, REPEATS, time.perf_counter).values()
        verdict(f"{MAIN_JOB}: {now:.2f} s over {then:.2f} s", now / then, at_most=1)

        turns = [[w1_seconds(code) for code in versions.values()] for _ in range(REPEATS)]
        now, then = map(median, zip(*turns, strict=True))
        verdict(f"W1: {now:.3f} s over {then:.3f} s", now / then, at_most=1)


if __name__ == "__main__":
    main()
