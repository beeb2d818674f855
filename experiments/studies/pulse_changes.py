"""Freitas's figure 2b to 2d: a pulse with its start, its length or its rate changed."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import pandas as pd
from scipy.signal import find_peaks

from experiments.reporting.document import Chart, Table
from experiments.studies import charts
from meanfield.policy.rules import Schedule
from meanfield.scenarios.base import Scenario, Solution

# The paper's own changes are only in its figure, so these are ours.
CHANGES = {"start": 3, "length": 10, "rate": 0.15}
VALUES = {"start": "day {:g}", "length": "{:g} days", "rate": "{:.0%}"}
Pulse = Mapping[str, float]
Varied = dict[str, dict[float, Solution]]
"""For each part of a pulse, the solutions at its own value, a lower one and a higher one."""


def pulse_change_parts(scenario: Scenario, pulses: Mapping[str, Pulse]) -> list[Table | Chart]:
    varied = {name: _varied(scenario, pulse) for name, pulse in pulses.items()}
    panels = {
        f"{name}: {part} (2{letter})": {
            VALUES[part].format(value): each for value, each in lines.items()
        }
        for name, parts in varied.items()
        for letter, (part, lines) in zip("bcd", parts.items(), strict=True)
    }
    claims = pd.DataFrame({name: _claims(each) for name, each in varied.items()})
    return [
        Chart(
            "freitas-changes",
            "Prevalence when a pulse is changed (figure 2b to 2d)",
            partial(charts.sweeps, panels, len(CHANGES)),
            "The first line of each panel is the pulse itself. The sizes of the changes are ours.",
        ),
        Table("freitas-claims", "What the paper reads from it", claims.rename_axis("claim")),
    ]


def _varied(scenario: Scenario, pulse: Pulse) -> Varied:
    return {
        part: {
            value: scenario.solve(Schedule.pulse(**{**pulse, part: value}))
            for value in (pulse[part], pulse[part] - change, pulse[part] + change)
        }
        for part, change in CHANGES.items()
    }


def _claims(varied: Varied) -> dict[str, bool]:
    same, early, late = varied["start"].values()
    _, short, long = varied["length"].values()
    _, weak, strong = varied["rate"].values()

    def rises(key: str, *changed: Solution) -> bool:
        return all(each.summary[key] > same.summary[key] for each in changed)

    return {
        "Starting earlier or later infects more": rises("ever_infected", early, late),
        "Starting earlier delays the peak": rises("peak_time", early),
        "Starting later brings it forward": late.summary["peak_time"] < same.summary["peak_time"],
        "Starting later raises it": rises("peak_infected", late),
        "A shorter pulse rebounds higher": _rebound(short) > _rebound(same),
        "A longer one infects fewer": long.summary["ever_infected"] < same.summary["ever_infected"],
        "A lower or a higher rate infects more": rises("ever_infected", weak, strong),
        "A lower rate raises the peak": rises("peak_infected", weak),
        "A higher rate rebounds higher": _rebound(strong) > _rebound(same),
    }


def _rebound(solution: Solution) -> float:
    """Return the highest peak of prevalence after the pulse, or 0."""
    path = solution.path
    pulse_end = path.index[path["containment"] > 0][-1]
    after = path["I"].loc[pulse_end:].to_numpy()
    return float(after[find_peaks(after)[0]].max(initial=0))
