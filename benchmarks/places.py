"""What places cost: all of Brazil's states on `fast`, and the regimes of several governments.

    python -m benchmarks.places FOLDER

The folder holds the two files that benchmarks/brazil.py reads.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

from benchmarks import brazil
from benchmarks.measure import in_fresh_process, peak_bytes, timed, verdict
from benchmarks.scale import cost
from meanfield import ResultWarning, Scenario, load_scenario, solve

AGES = [
    {"name": "under 20", "share": 0.28, "exposure_work": 0.1, "base_fatality": 0.0001},
    {"name": "20 to 59", "share": 0.58, "base_fatality": 0.002},
    {"name": "60 and over", "share": 0.14, "exposure_work": 0.3, "base_fatality": 0.015},
]
"""Illustrative numbers."""


def all_states(folder: Path, **keys: object) -> Scenario:
    people = brazil.populations(folder)
    places = [{"name": name, "population": size} for name, size in people.items()]
    matrix = brazil.travel(brazil.passengers(folder), people)
    return load_scenario("br", places=places, travel=matrix, **keys)


def cost_and_peak(scenario: Scenario, agents: int) -> tuple[float, int]:
    """Return the seconds for each infection, and the most memory that the whole process held."""
    return cost(scenario, agents)[0], peak_bytes()


def agents(folder: Path, mixing: str, size: int | None) -> None:
    keys = {"groups": AGES, "mixing": mixing, "initial_share": 1e-4, "weeks": 100}
    states = all_states(folder, **keys)
    size = size or states.population
    one, _ = in_fresh_process(cost_and_peak, load_scenario("br", **keys), size)
    many, peak = in_fresh_process(cost_and_peak, states, size)
    print(f"{mixing}: {one * 1e9:.0f} ns an infection in one place, {many * 1e9:.0f} in 27")
    verdict(f"{mixing}: the ratio of the two", many / one, at_most=2)
    verdict(f"{mixing}: GB at the peak, for {size:,} agents", peak / 1e9, at_most=2)


def regimes(folder: Path) -> None:
    unit, _ = timed(partial(solve, load_scenario("us"), "optimal"))
    print(f"The optimum of us takes {unit:.1f} s.")
    six, every = brazil.six_places(folder), all_states(folder)
    for scenario, policies in (
        (six, ("optimal", "targeted", "nash")),
        (every, ("optimal", "targeted")),
    ):
        for policy in policies:
            seconds, _ = timed(partial(solve, scenario, policy))
            label = f"{policy} for {len(scenario.places)} places"
            print(f"{label}: {seconds:.1f} s, or {seconds / unit:.1f} times that", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--agents", type=int, help="Default: one for each person.")
    parser.add_argument("--only", choices=["mixed", "structured", "regimes"], action="append")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ResultWarning)
    for part in arguments.only or ["mixed", "structured", "regimes"]:
        if part == "regimes":
            regimes(arguments.folder)
        else:
            agents(arguments.folder, part, arguments.agents)


if __name__ == "__main__":
    main()
