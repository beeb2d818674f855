"""What groups cost: 16 ages against none on `fast`, and the searches for an optimum."""

from functools import partial
from statistics import median
from typing import Any

import numpy as np

from benchmarks import workload
from benchmarks.measure import in_fresh_process, timed, verdict
from benchmarks.scale import cost
from meanfield import Scenario, load_scenario, solve

AGENTS = 10_000_000
BANDS = np.arange(16)


def with_ages(scenario: Scenario) -> Scenario:
    """Made-up bands of five years, who meet their own age most, and then parents and children."""
    apart = np.abs(BANDS[:, None] - BANDS)
    shares = np.minimum(1, 1.7 - BANDS / 11)
    shares /= shares.sum()
    contacts = shares * (1 + 8 * np.exp(-apart) + 2 * np.exp(-np.abs(apart - 6)))
    own: dict[str, Any] = {"gamma": 1 / np.linspace(6, 8, 16)}
    if scenario.discrete_time:
        own = {"base_fatality": 3e-5 * np.exp(BANDS / 2.2), "income": 1 + np.sin(BANDS / 5)}
    own |= {"share": shares, "exposure_work": 1.0 * ((BANDS >= 3) & (BANDS < 13))}
    groups = [{"name": f"from {5 * n}"} | {key: x[n] for key, x in own.items()} for n in BANDS]
    return scenario.replace(groups=groups, contacts=contacts)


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
    for name, scenario in {"3": "us-groups", "16": with_ages(load_scenario("us"))}.items():
        for regime in ("optimal", "targeted"):
            seconds = timed(partial(solve, scenario, regime))[0]
            print(f"{regime} for {name} groups: {seconds:.3g} s, or {seconds / one:.0f} times that")


if __name__ == "__main__":
    main()
