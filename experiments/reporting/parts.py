"""Tables and charts that several reports share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from experiments.design import Design
from experiments.differences import CONSUMPTION_EQUIVALENT
from experiments.ensemble import Ensemble
from experiments.reporting import charts, flow_diagram
from experiments.reporting.dates import date_at, summary_dates
from experiments.reporting.document import Chart, Table
from experiments.reporting.numbers import heads, in_unit, percent, span
from meanfield.ode.scenario import OdeScenario
from meanfield.quantities import Quantity, Unit
from meanfield.scenario import Scenario
from meanfield.solution import CHANNELS, INFECTIONS

EQUIVALENT = Quantity("Welfare, in consumption", "fraction")
HEADLINE = (
    "deaths",
    "turned_away",
    "peak_beds",
    "ever_infected",
    "peak_infected",
    "consumption_trough",
    "output_change",
    "peak_time",
)
"""Summary keys by how much readers care; figures show the first four that a model has."""


def quantities_of(scenario: Scenario) -> dict[str, Quantity]:
    """With the unit of time in the labels of dates."""
    return {
        key: each._replace(label=each.label.replace("Time", scenario.time_unit.capitalize()))
        for key, each in scenario.summary_quantities().items()
    }


def headline(scenario: Scenario) -> dict[str, Quantity]:
    quantities = quantities_of(scenario)
    return {key: quantities[key] for key in [key for key in HEADLINE if key in quantities][:4]}


def describe_runs(design: Design, scenario: Scenario, agents: str) -> str:
    behaviour = f", {scenario.behaviour} behaviour" if hasattr(scenario, "behaviour") else ""
    return (
        f"{design.runs:,} runs of {agents} agents on the {design.engine} engine, with "
        f"{scenario.mixing} mixing{behaviour} and seed {design.seed}"
    )


def describe_start(scenario: Scenario) -> str:
    """Sentences on the start date, the initial shares and the schedules, each after a space."""
    unit, tables = scenario.time_unit.capitalize(), scenario.timetables()
    sentences = [f" {unit} 0 begins on {scenario.start_date}."] * bool(scenario.start_date)
    sentences += [f" Initial shares: {scenario.initial}."] * bool(scenario.initial)
    return "".join([*sentences, *(f" {name} is {getattr(scenario, name)}." for name in tables)])


def outcomes_table(
    name: str, title: str, ensemble: Ensemble, outbreaks_only: bool = False
) -> Table:
    scenario, data = ensemble.solution.scenario, ensemble.statistics(outbreaks_only)

    curves = ["Deterministic"]
    if limit := ensemble.own_limit:
        data["limit"], curves = pd.Series(limit.summary), ["Well mixed", "These venues"]

    def row(label: str, texts: Iterable[str]) -> tuple[str, ...]:
        curve, mean, sd, low, high, *own = texts
        return label, curve, *own, mean, sd, span(low, high)

    def cells(label: str, values: pd.Series, unit: Unit) -> tuple[str, ...]:
        return row(label, (in_unit(value, unit) for value in values))

    rows, dated = [], summary_dates(scenario, ensemble.solution.summary)
    for key, (label, unit, _) in quantities_of(scenario).items():
        if key == "overflow":  # each run is a 0 or a 1, so only the mean says anything
            rows.append((*cells(label, data.loc[key], unit)[:-2], "", ""))
        elif "containment" not in key or data.loc["peak_containment"].any():
            rows.append(cells(label, data.loc[key], unit))
            if dated.get(key):
                times = data.loc[key].items()
                rows.append(
                    row(
                        "  as a date", ("" if n == "sd" else date_at(scenario, t) for n, t in times)
                    )
                )
        if key in ("deaths", "ever_infected"):
            rows.append(cells("  in people", data.loc[key] * scenario.population, "people"))
    shown = pd.DataFrame(rows, columns=["", *curves, "Agents' mean", "SD", "95% of runs"])
    return Table(name, title, data, shown, dispensable=("SD",))


def differences_table(name: str, title: str, data: pd.DataFrame, scenario: Scenario) -> Table:
    quantities = quantities_of(scenario) | {CONSUMPTION_EQUIVALENT: EQUIVALENT}
    rows, lasting = [], "limit" in data
    curves = ["Well mixed", "These venues"] if lasting else ["Deterministic"]
    for key, row in data.iterrows():
        label, unit, _ = quantities[str(key)]
        if "containment" in str(key) or key in ("welfare", "infections_change"):
            continue
        columns = ["meanfield", *["limit"] * lasting, "mean", "low", "high"]
        if unit == "share":
            texts = [heads(value * scenario.population) for value in row[columns]]
        else:
            texts = [in_unit(value, unit) for value in row[columns]]
        if unit == "fraction" and key != CONSUMPTION_EQUIVALENT:
            texts = [text.replace("%", " pp") for text in texts]
        interval = span(percent(row["relative_low"]), percent(row["relative_high"]))
        change = percent(row["relative"]), interval
        rows.append((label, *texts[:-2], span(*texts[-2:]), *change, percent(row["same_sign"])))
    headers = ["", *curves, "Agents' mean", "95% CI", "Change", "Its 95% CI", "Same sign"]
    caption = (
        "Counts are people; pp are percentage points. Welfare is the lasting rise in the first "
        "policy's consumption that would be worth as much. Intervals are for the mean, over "
        "pairs of runs that share a seed. Same sign is the share of pairs that agree with the "
        "curves."
    )
    shown, dispensable = (
        pd.DataFrame(rows, columns=headers),
        ("Its 95% CI", "Same sign", curves[0]),
    )
    return Table(name, title, data, shown, caption, dispensable=dispensable)


def channel_parts(ensembles: Sequence[Ensemble]) -> list[Table | Chart]:
    totals = {}
    for ensemble in ensembles:
        totals[ensemble.label, "deterministic"] = ensemble.solution.path[list(INFECTIONS)].sum()
        if ensemble.runs:
            means = {name: np.nansum(ensemble.column(name)) / ensemble.runs for name in INFECTIONS}
            totals[ensemble.label, "agents"] = pd.Series(means)
    data = pd.DataFrame(totals).T.set_axis(CHANNELS, axis=1).rename_axis(["policy", "model"])
    shown = data.div(data.sum(axis=1), axis=0).map(percent).reset_index()
    caption = "As a share of the initial population. Home and community make up the third channel."
    return [
        Chart(
            "channels",
            "Infections by channel",
            partial(charts.channels, ensembles),
            caption,
        ),
        Table("channels", "Where people were infected", data, shown, in_terminal=False),
    ]


def keys_table(scenario: Scenario) -> pd.DataFrame:
    fields = type(scenario).model_fields
    keys = {name: (_plain(value), fields[name].description) for name, value in scenario}
    table = pd.DataFrame.from_dict(keys, orient="index", columns=["value", "meaning"])
    return table.rename_axis("key")


def _plain(value: object) -> object:
    """Schedules, shares and dates as text."""
    return value if isinstance(value, str | int | float | None) else str(value) or None


def schedule_parts(scenarios: Mapping[str, Scenario]) -> list[Chart]:
    tables = [table for scenario in scenarios.values() for table in scenario.timetables().values()]
    unset = any(table.before is None and table.times[0] for table in tables)
    caption = "Before its line starts, a key takes its calibrated value." * unset
    draw = partial(charts.schedules, scenarios)
    return [Chart("schedules", "Keys that follow a schedule", draw, caption)] if tables else []


def model_parts(
    scenario: Scenario, variants: Mapping[str, Scenario] | None = None
) -> list[Table | Chart]:
    """The declaration, if there is one, the keys, and the schedules of it or of its `variants`."""
    keys = keys_table(scenario)
    exact = keys.map(lambda cell: f"{cell:.8g}" if isinstance(cell, float) else cell).reset_index()
    parts: list[Table | Chart] = [Table("scenario", "Scenario", keys, exact, in_terminal=False)]
    parts[:0] = schedule_parts(variants or {scenario.name: scenario})
    if isinstance(scenario, OdeScenario):
        declaration = scenario.declaration
        parts[:0] = [
            Chart("flows", "The model", partial(flow_diagram.flow_diagram, declaration)),
            *flow_diagram.tables(declaration),
        ]
    return parts


def solver_table(ensembles: Mapping[str, Ensemble], in_terminal: bool = False) -> Table:
    rows = {
        label: {
            "status": each.solution.status,
            "residual": each.solution.residual,
            **each.solution.details,
        }
        for label, each in ensembles.items()
    }
    data = pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")
    return Table("solver", "Solver and calibration", data, in_terminal=in_terminal)
