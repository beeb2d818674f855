"""The tables and charts of a scenario's groups: who they are, how they fare, and who gains."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import pandas as pd

from experiments.ensembles.differences import CONSUMPTION_EQUIVALENT
from experiments.ensembles.ensemble import Ensemble
from experiments.reporting import group_charts
from experiments.reporting.document import Chart, Table
from experiments.reporting.numbers import in_quantity, percent, span
from experiments.reporting.sentences import EFFECT, describe_prospects, legend_name
from meanfield.core.columns import CHANNELS
from meanfield.core.quantities import Quantity
from meanfield.model.strata import strata_of
from meanfield.scenarios.base import Scenario

OUTCOMES = {
    "ever_infected": Quantity("Ever infected", "share"),
    "deaths": Quantity("Deaths per 100,000", "people", scale=1e5),
    "peak_infected": Quantity("Infected at the peak", "share"),
    "consumption_weeks": Quantity("Consumption, in weeks", "time"),
    "hours_weeks": Quantity("Hours, in weeks", "time"),
    "peak_containment": Quantity("Peak containment", "fraction"),
}
DIFFERENCES = {
    **{key: OUTCOMES[key].of_differences() for key in OUTCOMES if not key.startswith("peak")},
    CONSUMPTION_EQUIVALENT: Quantity("Welfare, as consumption", "fraction"),
}
OWN_SHARES = "Shares are of each group's own people."
IN_WEEKS = (
    " Consumption and hours are changes for a living member, summed over the horizon: -2 is two "
    "normal weeks' worth less."
)


def outcome_parts(ensembles: Sequence[Ensemble]) -> list[Table | Chart]:
    """Return the table and the chart of outcomes by group, or nothing without groups."""
    if not strata_of(ensembles[0].solution.scenario).names:
        return []
    caption = OWN_SHARES + (" Lines are the agents' means." if ensembles[0].runs else "")
    labelled = {legend_name(each.label): each for each in ensembles}
    return [
        outcomes_table(labelled, "policy"),
        Chart("groups", "Each group over time", partial(group_charts.curves, ensembles), caption),
    ]


def outcomes_table(ensembles: Mapping[str, Ensemble], kind: str) -> Table:
    """Tabulate outcomes by group. `kind` heads the column of labels, such as "policy"."""
    tables = {label: each.group_statistics() for label, each in ensembles.items()}
    data = pd.concat({each.label: tables[label] for label, each in ensembles.items()}, names=[kind])
    quantities = _present(OUTCOMES, data)
    rows = [
        (label, group, model, *_cells(table.loc[group, column], quantities))
        for label, table in tables.items()
        for group in table.index.unique("group")
        for column, model in (("meanfield", "Deterministic"), ("mean", "Agents' mean"))
        if column in table
    ]
    shown = pd.DataFrame(rows, columns=[kind, "Group", "", *(q.label for q in quantities.values())])
    if len(tables) == 1:
        shown = shown.drop(columns=kind)
    if "mean" not in data:
        shown = shown.drop(columns="")
    caption = OWN_SHARES + (IN_WEEKS if "hours_weeks" in quantities else "")
    dispensable = tuple(
        OUTCOMES[key].label for key in ("peak_infected", "hours_weeks") if key in quantities
    )
    return Table("groups", "Outcomes by group", data, shown, caption, dispensable=dispensable)


def difference_parts(
    differences: pd.DataFrame, titles: Mapping[str, str], scenario: Scenario, is_uncertain: bool
) -> list[Table | Chart]:
    """Show `Comparison.group_differences`. `titles` has a title for each compared policy.

    If parameters are uncertain, the intervals are those of the effect, and not of its mean.
    """
    quantities = _present(DIFFERENCES, differences)
    interval, ends = "95% CI", ("low", "high")
    caption = f"{OWN_SHARES} CI is the confidence interval of the mean over pairs of runs."
    bars = "their 95% confidence intervals"
    if is_uncertain:
        interval, ends, bars = EFFECT, ("effect_low", "effect_high"), f"the {EFFECT.lower()}"
        caption = f"{OWN_SHARES} The {EFFECT.lower()} is over the draws of the parameters."
    if CONSUMPTION_EQUIVALENT in quantities:
        caption += f"{IN_WEEKS} A gain of 1% in welfare is worth 1% more consumption for life."
        caption += describe_prospects(scenario)
    parts: list[Table | Chart] = []
    for number, (label, title) in enumerate(titles.items(), start=2):
        data, rows = differences.loc[label], []
        for group in data.index.unique("group"):
            deterministic, mean, low, high = (
                _cells(data.loc[group, column], quantities)
                for column in ("meanfield", "mean", *ends)
            )
            rows += [(group, "Deterministic", *deterministic), ("", "Agents' mean", *mean)]
            if any(low):
                rows.append(("", interval, *map(span, low, high)))
        shown = pd.DataFrame(rows, columns=["Group", "", *(q.label for q in quantities.values())])
        dispensable = (DIFFERENCES["hours_weeks"].label,) if "hours_weeks" in quantities else ()
        name, heading = f"group-differences-{number}", f"By group: {title}"
        parts.append(Table(name, heading, data, shown, caption, dispensable=dispensable))
    drawn = differences.assign(low=differences[ends[0]], high=differences[ends[1]])
    draw = partial(group_charts.gains, drawn, quantities, titles)
    caption = f"Bars are the agents' means, with {bars}. {OWN_SHARES}"
    return [Chart("who-gains", "Who gains and who loses", draw, caption), *parts]


def definition_parts(scenario: Scenario) -> list[Table]:
    """Return the tables of the groups' own parameters and of their contact weights."""
    if not (strata := strata_of(scenario)).names:
        return []
    own = ({key: x if isinstance(x, float) else str(x) for key, x in g.own} for g in strata.groups)
    groups = pd.DataFrame(own, pd.Index(strata.names, name="group"), dtype=object)
    groups.insert(0, "share", strata.shares)
    shown = groups.assign(share=groups["share"].map(percent)).reset_index(allow_duplicates=True)
    index = pd.MultiIndex.from_product(
        [CHANNELS, *[strata.names] * 2], names=["channel", "group", "meets"]
    )
    weights = pd.DataFrame({"weight": strata.weights.ravel()}, index)
    caption = "Where a cell is empty, the group has the scenario's value, or an exposure of 1."
    return [
        Table("group-keys", "The groups", groups, shown, caption, False, verbatim_headers=True),
        Table("group-weights", "Weights of meetings", weights, in_terminal=False, in_report=False),
    ]


def _present(quantities: Mapping[str, Quantity], data: pd.DataFrame) -> dict[str, Quantity]:
    return {key: each for key, each in quantities.items() if key in data.index.unique("quantity")}


def _cells(values: pd.Series, quantities: Mapping[str, Quantity]) -> list[str]:
    return [in_quantity(values[key], each) for key, each in quantities.items()]
