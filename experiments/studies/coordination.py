"""Góes and Borelli (2021): regions under their own optimal policy, and under the federal one."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.signal import find_peaks

from experiments.reporting.document import Chart, Table
from experiments.studies import charts
from experiments.studies.effects import effect_tables
from experiments.studies.study import MACRO_KEYS, Cases, Contest, Solutions, Study
from meanfield.core.quantities import Quantity
from meanfield.policy.rules import NO_CONTAINMENT
from meanfield.presets.catalogue import GOES
from meanfield.presets.sir_macro import PRINTED_KAPPA, as_published, from_census
from meanfield.scenarios.base import Scenario, Solution
from meanfield.solving.optimal import Optimal

# For each claim: its outcome, and the sign of the federal policy's effect on it.
CLAIMS = {
    "The federal policy peaks lower": ("peak_containment", -1),
    "The federal policy peaks later": ("containment_peak_time", 1),
    "Infections peak higher under it": ("peak_infected", 1),
    "Infections peak earlier": ("peak_time", -1),
    "Mortality peaks higher": ("peak_mortality", 1),
    "The recession is shallower": ("consumption_trough", 1),
    "Its trough comes later": ("trough_time", 1),
    "Fewer are infected in all": ("ever_infected", -1),
    "More die": ("deaths", 1),
}
RANK = "Rank by lives lost (the paper: pe, ce, am, rj, sp)"
REWORDED = {
    RANK: "Rank by lives lost (in the paper: 5, 3, 2, 4, 1)",
    "That shape": "Shape of the recovery under the federal policy",
    "Its trough comes later": "Its lowest point comes later",
}
"""The report's wording of some claims. The stored data keep the labels on the left."""


def recovery_shape(solution: Solution) -> str:
    """Return W if consumption falls twice, U if its recovery slows then speeds up, or else V."""
    consumption = solution.path["consumption"].to_numpy()[:-1]
    if len(find_peaks(-consumption, prominence=1e-4)[0]) > 1:
        return "W"
    growth = np.diff(consumption[consumption.argmin() :])
    acceleration = np.diff(growth[: growth.argmax() + 1]) if len(growth) else growth
    return "U" if len(find_peaks(-acceleration)[0]) else "V"


class Coordination(Study):
    """The study for any regions. Stored cases carry their names, so reading needs no scenarios."""

    name, title, source = "coordination", "Own and federal policies", "Your regions"
    QUANTITIES: ClassVar = {
        "policy_mse": Quantity("Mean squared gap between the policies", "number"),
        "policy_mae": Quantity("Mean absolute gap between the policies", "points"),
        "productivity": Quantity("Productivity, A", "number"),
        "theta": Quantity("θ, in millionths", "number", scale=1e6),
    }

    def __init__(self, regions: Mapping[str, Scenario] | None = None, federal: str = "br") -> None:
        self._regions, self._federal = regions, federal

    def regions(self) -> Mapping[str, Scenario]:
        return self._regions or {}

    def cases(self) -> Cases:
        regions, shared = dict(self.regions()), f"optimal:{self._federal}"
        federal = regions.pop(self._federal)
        cases: Cases = {(self._federal, "optimal"): (federal, Optimal())}
        for name, scenario in regions.items():
            cases[name, "optimal"] = scenario, Optimal()
            cases[name, shared] = scenario, Optimal(federal)
        return cases

    def contests(self) -> list[Contest]:
        names = [name for name in self.regions() if name != self._federal]
        return [Contest(name, "optimal", f"optimal:{self._federal}") for name in names]

    def policy_name(self, name: str) -> str:
        known = {"optimal": "own policy", "effect": "federal minus own"}
        return "federal policy" if name.startswith("optimal:") else known.get(name, name)

    def pairs(self, solutions: Solutions) -> dict[str, tuple[Solution, Solution]]:
        """Return each region's solutions under its own policy and under the federal one."""
        shared = {
            name: each
            for (name, policy), each in solutions.items()
            if policy.startswith("optimal:")
        }
        return {name: (solutions[name, "optimal"], each) for name, each in shared.items()}

    def effects(self, solutions: Solutions) -> pd.DataFrame:
        """Return the federal policy's outcomes minus the own policy's, and the policies' gap."""
        rows = {}
        for name, (own, shared) in self.pairs(solutions).items():
            error = (shared.path["containment"] - own.path["containment"]).dropna()
            effect = pd.Series(shared.summary) - pd.Series(own.summary)
            rows[name] = {
                **effect,
                "policy_mse": (error**2).mean(),
                "policy_mae": error.abs().mean(),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("region")

    def conclusions(self, solutions: Solutions) -> pd.DataFrame:
        effects = self.effects(solutions)
        holds = {claim: sign * effects[key] > 0 for claim, (key, sign) in CLAIMS.items()}
        shapes = {
            name: tuple(map(recovery_shape, pair)) for name, pair in self.pairs(solutions).items()
        }
        own, shared = pd.DataFrame(shapes).to_numpy()
        holds["Under its own policy it recovers in a V"] = own == "V"
        holds["Under the federal one, in a U or a W"] = shared != "V"
        holds["That shape"] = shared
        return pd.DataFrame(holds, index=effects.index).T.rename_axis("claim")

    def parts(self, solutions: Solutions) -> list[Table | Chart]:
        policies = {case: each for case, each in solutions.items() if case[1].startswith("optimal")}
        paths = {
            self.scenario_name(name): each
            for (name, policy), each in policies.items()
            if policy == "optimal"
        }
        groups = {
            self.scenario_name(name): {"Own policy": own, "Federal policy": shared}
            for name, (own, shared) in self.pairs(solutions).items()
        }
        weeks = next(iter(paths.values())).scenario.horizon
        errors, *effects = effect_tables(self, self.effects(solutions), solutions, weeks)
        claims = self.conclusions(solutions)
        shown = claims.rename(columns=self.scenario_name, index=REWORDED).rename_axis("Claim")
        return [
            Chart(
                f"{self.name}-policies",
                "Optimal containment (figure 1)",
                partial(charts.curves, paths, ["containment"]),
            ),
            errors,
            self.outcomes("Outcomes (tables 6 and 7)", policies, (*MACRO_KEYS, "trough_time")),
            Chart(
                f"{self.name}-regions",
                "Each region under both policies (figures 2 to 9)",
                partial(charts.grid, groups, ("I", "D", "consumption")),
            ),
            *effects,
            Table(
                f"{self.name}-claims",
                "The paper's conclusions, region by region",
                claims,
                shown.reset_index(allow_duplicates=True),
                verbatim_headers=True,
            ),
        ]


class States(Coordination):
    name, title, source = "states", GOES, "Góes and Borelli"
    NAMES: ClassVar = {
        "sp": "São Paulo",
        "am": "Amazonas",
        "ce": "Ceará",
        "rj": "Rio de Janeiro",
        "pe": "Pernambuco",
        "br": "Brazil",
    }

    def regions(self) -> Mapping[str, Scenario]:
        return {code: as_published(code) for code in PRINTED_KAPPA}

    def cases(self) -> Cases:
        calibrated = {
            (code, "calibration"): (from_census(code), NO_CONTAINMENT) for code in PRINTED_KAPPA
        }
        return super().cases() | calibrated

    def ours(self, solutions: Solutions, scenario: str, policy: str, quantity: str) -> float:
        if policy == "effect" or quantity.startswith("policy_"):
            return self.effects(solutions).loc[scenario, quantity]
        if policy != "calibration":
            return super().ours(solutions, scenario, policy, quantity)
        keys = dict(solutions[scenario, policy].scenario) | solutions[scenario, policy].details
        keys |= {
            "productivity": keys["weekly_income"] / keys["weekly_hours"],
            "theta": keys["weekly_hours"] ** -2,
        }
        return keys[quantity]

    def conclusions(self, solutions: Solutions) -> pd.DataFrame:
        table, deaths = super().conclusions(solutions), self.effects(solutions)["deaths"]
        table.loc[RANK] = deaths.rank(ascending=False)
        return table


class Corrected(States):
    name, title = "corrected", f"{GOES}, with Rio de Janeiro and Brazil calibrated from the data"
    source = "Góes and Borelli, corrected"

    def regions(self) -> Mapping[str, Scenario]:
        return {**super().regions(), **{code: from_census(code) for code in ("rj", "br")}}

    def cases(self) -> Cases:
        return Coordination.cases(self)
