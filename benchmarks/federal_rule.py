"""Federal rules against each state's own optimal path, as in docs/federal-rule.md.

    python -m benchmarks.federal_rule

The searches are stored under --out, so the script can be stopped and run again.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import epiecon

REGIONS = ("sp", "rj", "ce", "am", "pe", "br", "roraima")
"""The triggers are chosen for `br`. Roraima has another paper's calibration, and is a check."""
HORIZONS = (150, 250)
"""In weeks. The first is that of the presets."""
SEARCHES: dict[str, dict[str, Any]] = {
    "best trigger for 150 weeks": {"weeks": 150},
    "best trigger for 250 weeks": {"weeks": 250},
    "threshold trigger": {"ranges": {"on": (0.001, 0.05)}},
}
STEPPED_RULES = {
    "stepped rule": "tiers:ever_infected:0:0.14,0.03:0.3,0.3:0",
    "taxes a fifth lower": "tiers:ever_infected:0:0.112,0.03:0.24,0.3:0",
    "taxes a fifth higher": "tiers:ever_infected:0:0.168,0.03:0.36,0.3:0",
    "thresholds a fifth lower": "tiers:ever_infected:0:0.14,0.024:0.3,0.24:0",
    "thresholds a fifth higher": "tiers:ever_infected:0:0.14,0.036:0.3,0.36:0",
}


def shares_of_gain(region: str, weeks: int, policies: dict[str, str]) -> pd.Series:
    """Each policy's gain in welfare over no policy, in % of the gain of the region's own path."""
    scenario = epiecon.load_scenario(region, weeks=weeks)
    solutions = {
        label: epiecon.solve(scenario, policy).solution
        for label, policy in {
            "none": "none",
            "own path": "optimal",
            **policies,
            **STEPPED_RULES,
        }.items()
    }
    welfare = pd.Series({label: each.summary["welfare"] for label, each in solutions.items()})
    gains = welfare - welfare["none"]
    shares = 100 * gains.drop(["none", "own path"]) / gains["own path"]
    deaths = pd.Series({label: each.summary["deaths"] for label, each in solutions.items()})
    saved = deaths["none"] - deaths
    shares["stepped rule, in lives saved"] = 100 * saved["stepped rule"] / saved["own path"]
    return shares


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results/federal-rule"))
    out = parser.parse_args().out
    warnings.simplefilter("ignore", epiecon.ResultWarning)
    policies = {"federal path": "optimal:br"}
    for label, options in SEARCHES.items():
        found = epiecon.optimise("br", "trigger", runs=0, out=out / label, **options)
        policies[label] = found.policy
        print(f"The {label} is {found.policy} ({found.status}).", flush=True)

    for weeks in HORIZONS:
        table = pd.DataFrame({name: shares_of_gain(name, weeks, policies) for name in REGIONS})
        print(f"\nOver {weeks} weeks, in % of the own path's gain\n{table.round(1).to_string()}")


if __name__ == "__main__":
    main()
