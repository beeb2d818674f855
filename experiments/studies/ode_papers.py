"""The three papers with ODE models."""

from __future__ import annotations

from functools import partial
from typing import Any, ClassVar

import pandas as pd

from experiments.reporting.document import Chart, Table
from experiments.reporting.labels import analysis_table, describe_parameter, labelled
from experiments.reporting.sentences import capitalised
from experiments.studies import charts
from experiments.studies.pulse_changes import CHANGES, pulse_change_parts
from experiments.studies.study import Cases, Contest, Solutions, Study
from meanfield.core.quantities import Quantity
from meanfield.model.parameters import parameters_of
from meanfield.policy.rules import NO_CONTAINMENT, Schedule
from meanfield.presets.catalogue import FREITAS, QUADROS, SILVA
from meanfield.presets.solow import SeirsSolow
from meanfield.scenarios.base import Solution
from meanfield.solving.loading import load_scenario
from meanfield.solving.optimal import Optimal

PULSE = ["pulse_start", "pulse_length", "pulse_rate"]
PAPERS_PULSE = (5, 31, 0.62)  # start, length and rate
PAPERS_STEP = 0.1
VARIANTS: dict[str, dict[str, Any]] = {
    "system (1) as printed": {"reading": "printed"},
    "ICU rule": {"icu_rule": True},
    "ICU rule, deaths as the harm": {"icu_rule": True, "objective": "deaths"},
    "peak as the harm": {"objective": "peak"},
    "half of the isolated work remotely": {"remote_share": 0.5},
}
# The paper gives the economic ranges. Its epidemic values are only in figures, so these are ours.
EPIDEMIC_SWEEPS = {
    "lethality": (0.05, 0.4),
    "beta": (1.0, 1.5, 3.0),
    "gamma": (0.2, 0.6),
    "waning_rate": (0.01, 0.05, 0.1),
}
ECONOMIC_SWEEPS = {
    "saving_rate": (0.05, 0.25),
    "depreciation": (0.03, 0.15),
    "capital_share": (0.1, 0.5),
}


class Freitas(Study):
    name, title, source = "freitas", FREITAS, FREITAS
    NAMES: ClassVar = {"seirs-solow": "base case"}
    QUANTITIES: ClassVar = {
        "output_against_steady_state": Quantity(
            "Change in output from the steady state", "fraction"
        ),
        "smallest_loss": Quantity("Change in output, at best", "fraction"),
        "largest_loss": Quantity("Change in output, at worst", "fraction"),
        "relation_8": Quantity("Value of relation (8)", "number"),
        "relation_9": Quantity("Value of relation (9)", "number"),
    }

    def scenario_name(self, name: str) -> str:
        return describe_parameter(parameters_of(SeirsSolow), super().scenario_name(name))

    def policy_name(self, name: str) -> str:
        return "our best pulse" if name == "optimal" else super().policy_name(name)

    def cases(self) -> Cases:
        base = load_scenario("seirs-solow")
        start, length, rate = PAPERS_PULSE
        changes = VARIANTS | {
            f"{key} = {value}": {key: value}
            for key, values in (EPIDEMIC_SWEEPS | ECONOMIC_SWEEPS).items()
            for value in values
        }
        cases: Cases = {
            (base.name, "none"): (base, NO_CONTAINMENT),
            (base.name, "optimal"): (base, Optimal()),
            (base.name, "paper's pulse"): (base, Schedule.pulse(start, length, rate)),
            (base.name, "paper's pulse, closed"): (
                base,
                Schedule.pulse(start, length + PAPERS_STEP, rate),
            ),
        }
        return cases | {
            (name, "optimal"): (base.replace(**keys), Optimal()) for name, keys in changes.items()
        }

    def contests(self) -> list[Contest]:
        policies = ("optimal", "paper's pulse")
        deaths = [Contest("seirs-solow", "none", policy) for policy in policies]
        return [*deaths, Contest("seirs-solow", "paper's pulse", "optimal", "objective")]

    def ours(self, solutions: Solutions, scenario: str, policy: str, quantity: str) -> float:
        if policy == "economic sweeps":
            losses = [
                each.summary["output_change"]
                for key in ECONOMIC_SWEEPS
                for each in self._sweep_solutions(solutions, key).values()
            ]
            return max(losses) if quantity == "smallest_loss" else min(losses)
        start, length, rate = PAPERS_PULSE
        derived = {
            "relation_8": 3.7 * start + length + 1405.6 * rate,
            "relation_9": -0.0774 * rate * length - 1.3391,
            "output_against_steady_state": solutions[scenario, policy].summary["mean_output"] - 1,
        }
        if quantity in derived:
            return derived[quantity]
        return super().ours(solutions, scenario, policy, quantity)

    def parts(self, solutions: Solutions) -> list[Table | Chart]:
        policies = {
            label: solutions["seirs-solow", label] for label in ("none", "optimal", "paper's pulse")
        }
        best = _pulse_table(
            {name: each for (name, policy), each in solutions.items() if policy == "optimal"}
        )
        lines = {
            self._title(key): {
                f"{v:g}": each for v, each in self._sweep_solutions(solutions, key).items()
            }
            for key in EPIDEMIC_SWEEPS
        }
        tables = {
            self._title(key): _pulse_table(self._sweep_solutions(solutions, key))
            for key in ("beta", "waning_rate")
        }
        optimum = policies["optimal"]
        pulses = {
            "The paper's pulse": dict(zip(CHANGES, PAPERS_PULSE, strict=True)),
            "Our best pulse": {part: optimum.details[f"pulse_{part}"] for part in CHANGES},
        }
        keys = ("peak_infected", "infections_change", "output_change", "objective")
        return [
            self.outcomes(
                "The best pulse and the paper's",
                {("seirs-solow", k): v for k, v in policies.items()},
                keys,
            ),
            self.curves(
                "policies",
                "The best pulse and the paper's (figure 2a)",
                {capitalised(self.policy_name(name)): each for name, each in policies.items()},
                ("I", "D", "containment", "output"),
            ),
            *pulse_change_parts(optimum.scenario, pulses),
            Table(
                "freitas-pulses",
                "The best of 165,600 pulses, in each variant and sweep (section 3.2)",
                best,
                labelled(best.rename(index=self.scenario_name), self.quantities(solutions)),
                "The start and the length are in days.",
            ),
            Chart(
                "freitas-sweeps",
                "Prevalence under the best pulse (figure 3)",
                partial(charts.sweeps, lines),
            ),
            Chart(
                "freitas-systematics",
                "The best pulse (section 3.3, figure 4)",
                partial(charts.pulses, tables),
            ),
        ]

    def _title(self, key: str) -> str:
        return capitalised(describe_parameter(parameters_of(SeirsSolow), key))

    def _sweep_solutions(self, solutions: Solutions, key: str) -> dict[float, Solution]:
        """Return the optimum at each value of a swept parameter, including the base case."""
        names = [name for name, _ in solutions if name.startswith(f"{key} =")]
        found = [solutions[name, "optimal"] for name in ("seirs-solow", *names)]
        return dict(sorted((getattr(each.scenario, key), each) for each in found))


def _pulse_table(solutions: dict[str, Solution] | dict[float, Solution]) -> pd.DataFrame:
    rows = {name: each.details | each.summary for name, each in solutions.items()}
    columns = [*PULSE, "infections_change", "output_change", "objective"]
    return pd.DataFrame.from_dict(rows, orient="index")[columns].rename_axis("scenario")


class Silva(Study):
    name, title = "silva", f"{SILVA}, an exercise that prints no answers"
    source = SILVA
    NAMES: ClassVar = {"midpoint": "Midpoint method", "adaptive": "Adaptive method"}

    def cases(self) -> Cases:
        methods = ("midpoint", "adaptive")
        return {
            (method, "none"): (load_scenario("seir-icu", method=method), NO_CONTAINMENT)
            for method in methods
        }

    def parts(self, solutions: Solutions) -> list[Table | Chart]:
        methods = {name: each for (name, _), each in solutions.items()}
        analyses = {name: each.scenario.analyses(each) for name, each in methods.items()}
        questions, sensitivity, *_ = analyses["midpoint"]
        answers = pd.DataFrame(
            {name: tables[questions]["answer"] for name, tables in analyses.items()}
        )
        return [
            Table(
                "silva-answers",
                questions,
                answers,
                answers.rename(columns=self.NAMES).reset_index(),
            ),
            self.curves(
                "curves",
                "The epidemic and the beds",
                {self.scenario_name(name): each for name, each in methods.items()},
                ("I", "bed_demand", "beds_in_use", "turned_away"),
            ),
            analysis_table(
                "silva-sensitivity",
                sensitivity,
                analyses["midpoint"][sensitivity],
                methods["midpoint"].scenario,
                in_terminal=False,
            ),
        ]


class Quadros(Study):
    name, title = "quadros", f"{QUADROS}, which prints no numerical results"
    source = QUADROS
    NAMES: ClassVar = {
        "sir": "plain SIR",
        "sir-vital": "SIR with births and deaths",
        "sair": "SAIR",
        "sair-spending": "SAIR with health spending",
    }
    MODELS = tuple(NAMES)

    def cases(self) -> Cases:
        cases: Cases = {
            (name, "none"): (load_scenario(name), NO_CONTAINMENT) for name in self.MODELS
        }
        return cases | {("sair-spending", "optimal"): (load_scenario("sair-spending"), Optimal())}

    def contests(self) -> list[Contest]:
        return [Contest("sair-spending", "none", "optimal", agents=10**6)]

    def parts(self, solutions: Solutions) -> list[Table | Chart]:
        spending = {case: each for case, each in solutions.items() if case[0] == "sair-spending"}
        found: list[Table | Chart] = [
            self.curves(
                "sir", "The plain SIR (figure 3)", {"Plain SIR": solutions["sir", "none"]}, "SIR"
            )
        ]
        for name in ("sir-vital", "sair"):
            solution = solutions[name, "none"]
            (table,) = solution.scenario.analyses(solution).values()
            r0 = solution.details["r0"]
            title = f"Corrected equilibria of {self.scenario_name(name)}, with R0 = {r0:.4g}"
            found.append(analysis_table(f"quadros-{name}", title, table, solution.scenario))
        keys = ("peak_infected", "deaths", "peak_bed_demand", "peak_spending", "welfare")
        lines = {capitalised(self.policy_name(name)): each for (_, name), each in spending.items()}
        return [
            *found,
            self.outcomes("Problem (12), with our illustrative forms and numbers", spending, keys),
            self.curves(
                "spending",
                "No spending against the planner's",
                lines,
                ("bed_demand", "D", "spending", "consumption"),
            ),
        ]
