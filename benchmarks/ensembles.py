"""Throughput on two jobs, and working memory as an ensemble grows."""

import time

from benchmarks.measure import in_fresh_process, peak_bytes, timed, verdict
from experiments import run


def working_bytes(engine: str, runs: int) -> float:
    """The process's peak, less the paths that it returns."""
    ensemble = run("sir", agents=40, record_every=5, engine=engine, runs=runs, jobs=1).ensemble
    return peak_bytes() - ensemble.paths.to_numpy().nbytes


def main() -> None:
    def seconds(jobs: int, runs: int = 100) -> float:
        return timed(lambda: run("roraima", runs=runs, jobs=jobs), time.perf_counter)[0]

    seconds(1, 4), seconds(2, 4)  # compile, and start the workers
    ratios = sorted(seconds(1) / seconds(2) for _ in range(3))
    verdict("Two jobs' throughput over one's", ratios[1], at_least=1.7)
    for engine in ("fast", "mesa"):
        few, many = (in_fresh_process(working_bytes, engine, runs) for runs in (100, 10_000))
        verdict(
            f"{engine}: memory of 10,000 runs ({many / 1e6:.0f} MB) over 100",
            many / few,
            at_most=1.05,
        )


if __name__ == "__main__":
    main()
