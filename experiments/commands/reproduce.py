"""`reproduce`: the papers' results beside ours, and their policy comparisons with agents."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.commands.calibrate import calibrate
from experiments.design import Arm, Design, engine_name
from experiments.differences import paired_differences
from experiments.options import Options
from experiments.reporting.document import Chart, Document, Table
from experiments.reporting.numbers import heads, percent, significant, span
from experiments.reporting.parts import later
from experiments.result import Result
from experiments.running.execution import execute
from experiments.studies.coordination import Coordination, Corrected, States
from experiments.studies.ode_papers import Freitas, Quadros, Silva
from experiments.studies.single_region import Eichenbaum, Roraima
from experiments.studies.study import FAILS, KNOWN_MISS, MATCHES, Contest, Solutions, Study
from meanfield.errors import InputError, unknown
from meanfield.loading import load_scenario
from meanfield.macro.scenario import MacroScenario
from meanfield.scenario import Scenario

PAPERS: list[type[Study]] = [Eichenbaum, Roraima, States, Corrected, Freitas, Silva, Quadros]
STUDIES: dict[str, type[Study]] = {study.name: study for study in PAPERS}
STUDIES[Coordination.name] = Coordination
MIXINGS = ("mixed", "structured")
FULL_RUNS = 20


def reproduce(
    study: str = "all",
    *,
    full: bool = False,
    regions: str | Path | None = None,
    federal: str | None = None,
    **options: Any,
) -> Reproduction:
    """Solve a study, or all of the papers'. With `runs`, repeat its comparisons with agents.

    `full` runs the states at one agent a person. `regions`, a region table or a folder of scenario
    files, runs the coordination study on them, with the policy of `federal` (by default the
    largest) as the shared one. `options` are those of `run`, without scenario keys.
    """
    chosen, keys = Options.split(options)
    if keys:
        raise InputError(
            f"A study fixes its scenarios, so it takes no `{next(iter(keys))}`. Use `compare`."
        )
    if full and chosen.agents:
        raise InputError("`full` sets the number of agents. Give only one of the two.")
    studies = _studies(study, regions, federal)
    runs = FULL_RUNS * full if chosen.runs is None else chosen.runs
    arms: dict[str, Arm] = {}
    settings: dict[str, Any] = {
        "study": studies[0].name if len(studies) == 1 else "all",
        "cases": {},
        "contests": [],
    }
    for each in studies:
        cases = each.cases()
        settings["cases"][each.name] = [list(case) for case in cases]
        arms |= {
            (label := _label(each.name, *case)): Arm(label, *problem)
            for case, problem in cases.items()
        }
        for contest in each.contests() if runs else ():
            scenario = cases[contest.scenario, contest.baseline][0]
            agents = chosen.agents or contest.agents or _agents(scenario, full)
            settings["contests"].append([each.name, *contest[:4]])
            for mixing in MIXINGS:
                for policy in (contest.baseline, contest.policy):
                    label = _label(each.name, contest.scenario, policy, mixing)
                    arms[label] = Arm.with_agents(
                        label,
                        scenario.replace(mixing=mixing),
                        cases[contest.scenario, policy][1],
                        agents,
                    )
    design = Design(
        "reproduce", tuple(arms.values()), chosen.seed, engine_name(chosen.engine), runs, settings
    )
    return execute(design, chosen, Reproduction)


def _label(*names: str) -> str:
    return " / ".join(names)


def _agents(scenario: Scenario, full: bool) -> int:
    return (
        scenario.population
        if full
        else min(scenario.population, round(20 / scenario.initial_share))
    )


def _studies(name: str, regions: str | Path | None, federal: str | None) -> list[Study]:
    if name not in ("all", *STUDIES):
        raise unknown("study", name, ["all", *STUDIES])
    if regions is None:
        if name == Coordination.name or federal:
            raise InputError("The coordination study needs your regions. Add `--regions FILE`.")
        return [study() for study in PAPERS if name in ("all", study.name)]
    if name not in ("all", States.name, Coordination.name):
        raise InputError(f"The study {name} takes no regions. Use `reproduce coordination`.")
    if Path(regions).is_dir():
        loaded = [load_scenario(path) for path in sorted(Path(regions).glob("*.toml"))]
    else:
        loaded = list(calibrate(regions).scenarios.values())
    scenarios = {each.name: each for each in loaded if isinstance(each, MacroScenario)}
    if len(scenarios) < max(2, len(loaded)):
        raise InputError(
            f"{regions} must hold two or more SIR-Macro regions, each with its own name."
        )
    federal = federal or max(scenarios, key=lambda name: scenarios[name].population)
    if federal not in scenarios:
        raise unknown("region", federal, scenarios)
    return [Coordination(scenarios, federal)]


class Reproduction(Result):
    def _solved_studies(self) -> Iterator[tuple[Study, Solutions]]:
        for name, cases in self.design.settings["cases"].items():
            yield (
                STUDIES[name](),
                {tuple(case): self[_label(name, *case)].solution for case in cases},
            )

    @cached_property
    def checks(self) -> pd.DataFrame:
        """A row for each printed value: ours, the difference, and the verdict."""
        return pd.concat([study.checks(solutions) for study, solutions in self._solved_studies()])

    @cached_property
    def contests(self) -> pd.DataFrame:
        """The paired difference of each policy comparison that agents ran, under each mixing."""
        rows = {}
        for study, *fields in self.design.settings["contests"]:
            scenario, baseline, policy, outcome, _ = Contest(*fields)
            for mixing in MIXINGS:
                pair = [self[_label(study, scenario, name, mixing)] for name in (baseline, policy)]
                rows[study, scenario, f"{policy} less {baseline}", mixing] = {
                    "outcome": outcome,
                    "agents": pair[0].agents,
                    "population": pair[0].solution.scenario.population,
                    **paired_differences(*pair).loc[outcome],
                    "extinct_runs": sum(each.extinct_runs for each in pair),
                }
        table = pd.DataFrame.from_dict(rows, orient="index")
        return table.rename_axis(["study", "scenario", "comparison", "mixing"]) if rows else table

    @property
    def failed(self) -> bool:
        return bool((self.checks["verdict"] == FAILS).any())

    def _json(self) -> dict[str, Any]:
        return {
            "passed": not self.failed,
            "rows": self.checks.to_dict("records"),
            "agents": self.contests.reset_index().to_dict("records"),
            "tables": {
                name: table.reset_index().to_dict("records") for name, table in self.tables.items()
            },
        }

    def _document(self) -> Document:
        found: list[Table | Chart] = []
        for study, solutions in self._solved_studies():
            checks = (
                self.checks[self.checks["study"] == study.name]
                .set_index("where")
                .drop(columns="study")
            )
            parts = [
                *[_checks_table(study.name, checks)] * (len(checks) > 0),
                *study.parts(solutions),
            ]
            found += [replace(parts[0], section=study.title), *parts[1:]]
        counts = (
            self.checks["verdict"]
            .value_counts()
            .reindex([MATCHES, KNOWN_MISS, FAILS], fill_value=0)
        )
        lead = (
            f"Of {len(self.checks)} printed values, {counts[MATCHES]} match, {counts[KNOWN_MISS]} "
            f"do not reproduce for a known reason, and {counts[FAILS]} fail."
        )
        notes = self._arm_notes()
        if not self.design.runs:
            notes.append(
                "These are the curves alone. `--runs 20` repeats the comparisons with agents."
            )
        elif len(self.contests):
            found += self._contest_parts()
            if (self.contests["agents"] < self.contests["population"]).any():
                notes.append(
                    "Where there are fewer agents than people, counts are scaled up and chance "
                    "looms larger than in the real region. `--full` runs the states at one agent a "
                    "person."
                )
        return Document(
            "The papers' results, recomputed", lead * (len(self.checks) > 0), notes, found
        )

    def _contest_parts(self) -> list[Table | Chart]:
        rows = []
        for (_, scenario, comparison, mixing), row in (table := self.contests).iterrows():
            scale, text = (
                (row["population"], heads) if row["outcome"] == "deaths" else (1, significant)
            )
            curve, mean, low, high = (
                text(row[key] * scale) for key in ("meanfield", "mean", "low", "high")
            )
            rows.append(
                (
                    scenario,
                    f"{row['outcome']}: {comparison}",
                    mixing,
                    row["agents"],
                    curve,
                    mean,
                    span(low, high),
                    percent(row["same_sign"]),
                    row["extinct_runs"],
                )
            )
        headers = [
            "Scenario",
            "Difference",
            "Mixing",
            "Agents",
            "Curves",
            "Agents' mean",
            "95% CI",
            "Ranking holds",
            "Died out",
        ]
        shown = pd.DataFrame(rows, columns=headers)
        shown.insert(0, "Study", table.index.get_level_values("study"))
        caption = (
            f"{self.design.runs} pairs of runs with seed {self.design.seed}. Deaths are in "
            "people. The ranking holds in a pair if it orders the two policies as the curves do."
        )
        deaths = table[table["outcome"] == "deaths"]
        return [
            Table("agents", "The policy comparisons", table, shown, caption, section="With agents"),
            Chart(
                "agents",
                "Deaths, with 95% confidence intervals",
                later("studies.charts.contests", deaths),
            ),
        ]


def _checks_table(study: str, checks: pd.DataFrame) -> Table:
    """Reasons are long and repeat, so they are numbered under the table."""
    reasons = [reason for reason in checks["reason"].unique() if reason]
    marks = checks["reason"].map(lambda reason: f" ({reasons.index(reason) + 1})" if reason else "")
    shown = checks.assign(verdict=checks["verdict"] + marks).drop(columns="reason").reset_index()
    shown[["printed", "tolerance"]] = shown[["printed", "tolerance"]].map("{:g}".format)
    shown["difference"] = shown["difference"].map("{:.2g}".format)
    caption = " ".join(f"({number}) {reason}" for number, reason in enumerate(reasons, start=1))
    return Table(f"{study}-checks", "Printed values against ours", checks, shown, caption)
