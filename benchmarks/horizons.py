"""SIR-Macro up to its longest horizon: the time a week, against that at 325 weeks."""

from functools import partial

from benchmarks.measure import timed, verdict
from meanfield import load_scenario, solve
from meanfield.scenarios.macro import MAX_WEEKS

HORIZONS = [MAX_WEEKS // part for part in (8, 4, 2, 1)]
CASES = {
    "us, none": ("us", "none", {}),
    "us, trigger": ("us", "trigger:0.02,0.01,0.5", {}),
    "us, optimal": ("us", "optimal", {}),
    "roraima, optimal": ("roraima", "optimal", {}),
    "sp unaware, optimal": ("sp", "optimal", {"behaviour": "unaware"}),
}


def main() -> None:
    solve("us", "optimal", weeks=10)  # load IPOPT
    for label, (preset, policy, keys) in CASES.items():
        scenarios = [load_scenario(preset, weeks=weeks, **keys) for weeks in HORIZONS]
        seconds = [timed(partial(solve, scenario, policy))[0] for scenario in scenarios]
        times = (f"{s:.2g} s at {weeks}" for s, weeks in zip(seconds, HORIZONS, strict=True))
        print(f"{label}: {', '.join(times)} weeks")
        ratio = (seconds[-1] / HORIZONS[-1]) / (seconds[0] / HORIZONS[0])
        verdict(f"{label}: time a week, longest over shortest", ratio, at_most=2)


if __name__ == "__main__":
    main()
