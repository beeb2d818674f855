"""One federal rule against each state's own optimal path, as in docs/federal-rule.md.

    python -m benchmarks.federal_rule

The work is stored under --out, so the script can be stopped and run again.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import epiecon

STATES = {
    "sp": "São Paulo",
    "rj": "Rio de Janeiro",
    "ce": "Ceará",
    "am": "Amazonas",
    "pe": "Pernambuco",
}
DOUBT = {"transmission": "10%"}
VISIBLE = {"on": (0.001, 0.05)}
RULES: dict[str, dict[str, Any]] = {
    "best rule": {},
    "threshold rule": {"ranges": VISIBLE},
    "wary rule": {"ranges": VISIBLE, "uncertain": DOUBT},
}
RUNS = 80
OWN, INFORMED = "own path", "informed path"


def without_doubt(state: str, policies: dict[str, str], out: Path) -> dict[str, float]:
    """The gain in welfare on the curve, as a share of that of the state's own path."""
    own_rule = epiecon.optimise(state, "trigger", runs=0, out=out / f"rule-{state}").policy
    welfare = {
        label: epiecon.solve(state, policy).solution.summary["welfare"]
        for label, policy in (policies | {"own rule": own_rule}).items()
    }
    gains = pd.Series(welfare) - welfare["none"]
    return (gains / gains[OWN]).drop("none").to_dict()


def with_doubt(state: str, policies: dict[str, str], out: Path) -> tuple[Any, pd.DataFrame]:
    """The comparison, and each run's gain in welfare, also that of an informed planner."""
    agents = epiecon.load_scenario(state).population
    options: dict[str, Any] = {"uncertain": DOUBT, "engine": "counts", "agents": agents}
    blind = epiecon.compare(state, policies, runs=RUNS, out=out / f"blind-{state}", **options)
    informed = epiecon.run(
        state, "optimal", planner="informed", runs=RUNS, out=out / f"informed-{state}", **options
    )
    ensembles = blind.ensembles | {INFORMED: informed.ensemble}
    welfare = pd.DataFrame({label: each.summaries["welfare"] for label, each in ensembles.items()})
    return blind, welfare.sub(welfare.pop("none"), axis=0)


def share_of(gains: pd.Series, whole: pd.Series) -> str:
    """With its 95% margin, by the delta method."""
    share = gains.mean() / whole.mean()
    return f"{100 * share:.0f} ± {196 * (gains - share * whole).sem() / whole.mean():.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results/federal-rule"))
    out = parser.parse_args().out
    warnings.simplefilter("ignore", epiecon.ResultWarning)
    policies = {"none": "none", OWN: "optimal", "federal path": "optimal:br"}
    for label, options in RULES.items():
        found = epiecon.optimise("br", "trigger", runs=0, out=out / label, **options)
        policies[label] = found.policy
        print(f"The {label} is {found.policy}. Gain: {found.scores.loc['found', 'gain']:.3f}.")

    figure = Figure(figsize=(10, 2.9), layout="constrained")
    certain, shares, wins, deaths, edges, harms = {}, {}, {}, {}, {}, {}
    for (state, name), axes in zip(STATES.items(), figure.subplots(1, 5, sharey=True), strict=True):
        certain[name] = without_doubt(state, policies, out)
        blind, gains = with_doubt(state, policies, out)
        shares[name] = {label: share_of(gains[label], gains[INFORMED]) for label in gains}
        edges[name] = {
            label: share_of(gains[label] - gains[OWN], gains[INFORMED]) for label in gains
        }
        harms[name] = (gains < 0).mean()
        wins[name] = blind.ranking.loc["welfare", "wins"]
        deaths[name] = blind.differences.xs("deaths", level="quantity")["relative"]
        drawn, scenario = blind["none"].draws["transmission"], blind["none"].solution.scenario
        for label in (OWN, "federal path", "wary rule"):
            lost = gains[INFORMED] - gains[label]
            lost = scenario.consumption_equivalent(lost, blind["none"].solution)
            axes.plot(100 * (drawn / scenario.transmission - 1), 100 * lost, ".", ms=4, label=label)
        axes.set_title(name, loc="left")
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel("Transmission, % above its calibrated value", size="medium")
    figure.supylabel("Loss, % of consumption", size="medium")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.savefig(out / "federal-rule.png", dpi=110)

    tables = {
        "With no doubt, the share of the own path's gain": pd.DataFrame(certain).round(3),
        "With doubt, % of an informed planner's gain": pd.DataFrame(shares),
        "The same, less the own path's": pd.DataFrame(edges),
        "The share of runs won in welfare": pd.DataFrame(wins).round(2),
        "The share of runs worse than with no policy": pd.DataFrame(harms).round(2),
        "The change in deaths": pd.DataFrame(deaths).round(3),
    }
    for title, table in tables.items():
        print(f"\n{title}\n{table.T.to_string()}")


if __name__ == "__main__":
    main()
