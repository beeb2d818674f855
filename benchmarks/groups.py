"""What groups cost: 16 ages against none on `fast`, and the searches for an optimum."""

from functools import partial
from statistics import median

from benchmarks import workload
from benchmarks.measure import in_fresh_process, timed, verdict
from benchmarks.scale import cost
from benchmarks.workload import with_ages
from meanfield import load_scenario, solve

AGENTS = 10_000_000


def main() -> None:
    cases = {
        "us, mixed": load_scenario("us"),
        "us, structured": load_scenario("us", mixing="structured"),
        "W1": workload.scenario(AGENTS, 0.02),
        "W1, mixed": workload.scenario(AGENTS, 0.02).replace(mixing="mixed"),
    }
    for name, plain in cases.items():
        pairs = [
            [in_fresh_process(cost, each, AGENTS) for each in (plain, with_ages(plain))]
            for _ in range(3)
        ]
        ratio = median(aged[0] / alike[0] for alike, aged in pairs)
        verdict(f"{name}: time an infection, 16 ages over none", ratio, at_most=2)
        verdict(f"{name}: bytes an agent with 16 ages", pairs[0][1][1], at_most=8)
    solve("us", "optimal", weeks=10)  # load IPOPT
    one = timed(partial(solve, "us", "optimal"))[0]
    print(f"optimal without groups: {one:.2g} s")
    for regime in ("optimal", "targeted"):
        seconds = timed(partial(solve, "us-groups", regime))[0]
        print(f"{regime} for three groups: {seconds:.3g} s, or {seconds / one:.0f} times that")


if __name__ == "__main__":
    main()
