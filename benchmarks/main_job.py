"""The two engines, the optimiser, and `epiecon compare roraima` from start to report."""

import subprocess
import sys
import tempfile
import time

from abm import simulate
from benchmarks.measure import in_fresh_process, solved, timed, typical, verdict
from meanfield import load_scenario

AGENTS = 100_000


def optimum_seconds(preset: str) -> float:
    """With calibration, CasADi's import and the building of the problem."""
    return timed(load_scenario(preset).solve_optimal)[0]


def main_job() -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "experiments", "compare", "roraima", "--jobs", "2"]
        subprocess.run([*command, "--out", folder], check=True, capture_output=True)


def main() -> None:
    solution = solved(load_scenario("roraima"), AGENTS)
    fast = typical(lambda: simulate(solution, AGENTS), 7)
    mesa = typical(lambda: simulate(solution, AGENTS, engine="mesa"), 1)
    verdict(f"fast ({fast:.3f} s) against Mesa ({mesa:.0f} s)", mesa / fast, at_least=100)
    for preset in ("roraima", "us"):
        seconds = sorted(in_fresh_process(optimum_seconds, preset) for _ in range(3))[1]
        verdict(f"Seconds for the optimal policy of {preset}", seconds, at_most=3)
    verdict("Seconds for the main job", typical(main_job, 3, time.perf_counter), at_most=30)


if __name__ == "__main__":
    main()
