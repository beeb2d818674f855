"""The tables of Góes and Borelli (2021) on what the federal policy changes in each region."""

from __future__ import annotations

import pandas as pd

from experiments.reporting.document import Table
from experiments.reporting.labels import labelled
from experiments.studies.study import Solutions, Study

LEVELS = ["ever_infected", "peak_infected", "deaths", "peak_mortality", "consumption_trough"]
DATES = ["peak_time", "containment_peak_time", "trough_time"]
ERRORS = ["peak_containment", "containment_peak_time", "policy_mse", "policy_mae"]


def effect_tables(
    study: Study, effects: pd.DataFrame, solutions: Solutions, weeks: float
) -> list[Table]:
    """Tabulate `effects`: each region's outcomes under the federal policy minus under its own."""
    changes = {key: each.of_differences() for key, each in study.quantities(solutions).items()}
    named = effects.rename(index=study.scenario_name)
    days = {key: changes[key].label.replace("Week", "Day") for key in DATES}
    labels = {key: changes[key].label for key in LEVELS}
    caption = "pp are percentage points."
    return [
        Table(
            f"{study.name}-errors",
            "Federal policy minus own policy: containment (tables 3 to 5)",
            effects[ERRORS],
            labelled(named[ERRORS], changes),
            caption,
            in_terminal=False,
        ),
        Table(
            f"{study.name}-effects",
            "Federal policy minus own policy: outcomes (tables 8 and 9)",
            (100 * effects[LEVELS]).join(effects[DATES]),
            labelled(named[LEVELS + DATES], changes),
            caption,
        ),
        Table(
            f"{study.name}-days",
            "Those weeks in days, if the horizon lasted a year or a year and a half (table 10)",
            _in_days(effects, weeks),
            _in_days(named, weeks).rename(columns=days).reset_index(),
            in_terminal=False,
        ),
        Table(
            f"{study.name}-matrices",
            "The row's effect minus the column's, in percentage points (table 11)",
            _matrices(effects),
            _matrices(named)
            .map("{:z.3f}".format)
            .rename(index=labels, level="quantity")
            .rename_axis(["Quantity", "Region"])
            .reset_index(allow_duplicates=True),
            in_terminal=False,
            verbatim_headers=True,
        ),
    ]


def _in_days(effects: pd.DataFrame, weeks: float) -> pd.DataFrame:
    tables = {f"{days} days": effects[DATES] / weeks * days for days in (365, 547.5)}
    return pd.concat(tables, names=["horizon"]).round()


def _matrices(effects: pd.DataFrame) -> pd.DataFrame:
    """For each outcome, return the differences in its effect between all pairs of regions."""
    columns = {key: effects[key].to_numpy() for key in LEVELS[1:]}
    matrices = {
        key: pd.DataFrame(100 * (values[:, None] - values), effects.index, effects.index)
        for key, values in columns.items()
    }
    return pd.concat(matrices, names=["quantity"]).round(3)
