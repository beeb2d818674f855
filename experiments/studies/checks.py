"""A study's results against the values that its paper prints."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments.reporting.document import Table
from experiments.studies.study import Solutions, Study
from meanfield.core.quantities import Quantity

PUBLISHED = Path(__file__).with_name("published.csv")
MATCHES, KNOWN_MISS, FAILS = "matches", "does not reproduce", "FAILS"
TOO_COARSE = "too coarse to test"


def check(study: Study, solutions: Solutions) -> pd.DataFrame:
    """Compare each printed value with ours, and give a verdict.

    A mismatch fails the study, unless published.csv gives its reason. If the tolerance would also
    let 0 pass, agreement shows nothing and does not count as a match.
    """
    rows = pd.read_csv(PUBLISHED, keep_default_na=False)
    rows = rows[rows["study"] == study.name]
    keys = rows[["scenario", "policy", "quantity"]].itertuples(index=False)
    rows = rows.assign(ours=[study.ours(solutions, *key) for key in keys])
    rows["difference"] = rows["ours"] - rows["printed"]
    within = rows["difference"].abs() <= rows["tolerance"]
    rows["verdict"] = FAILS
    rows.loc[rows["reason"] != "", "verdict"] = KNOWN_MISS
    rows.loc[within, ["verdict", "reason"]] = MATCHES, ""
    rows.loc[within & (rows["tolerance"] >= rows["printed"].abs()), "verdict"] = TOO_COARSE
    return rows[[*rows.columns.drop("reason"), "reason"]]


def tally(checks: pd.DataFrame) -> str:
    counts = Counter(checks["verdict"])
    coarse = f"{counts[TOO_COARSE]} are {TOO_COARSE}, " if counts[TOO_COARSE] else ""
    return (
        f"Of {len(checks)} printed values, {counts[MATCHES]} match, {coarse}{counts[KNOWN_MISS]} "
        f"do not reproduce for the reasons given, and {counts[FAILS]} fail."
    )


def checks_table(study: Study, checks: pd.DataFrame, solutions: Solutions) -> Table:
    """Tabulate the checks. Reasons are long and repeat, so they are numbered in the caption."""
    reasons = [reason for reason in checks["reason"].unique() if reason]
    marks = {reason: f" ({number})" for number, reason in enumerate(reasons, start=1)}
    quantities = study.quantities(solutions)
    shown = pd.DataFrame(
        {
            "where": row["where"],
            "scenario": study.scenario_name(row["scenario"]),
            "policy": study.policy_name(row["policy"]),
            "quantity": quantities[row["quantity"]].label,
            **_values(row, quantities[row["quantity"]]),
            "verdict": row["verdict"] + marks.get(row["reason"], ""),
        }
        for row in checks.to_dict("records")
    )
    notes = "".join(mark + f" {reason}" for reason, mark in marks.items())
    caption = f"The difference is ours minus the printed value; pp are percentage points.{notes}"
    data = checks.drop(columns="study").set_index("where")
    return Table(f"{study.name}-checks", "Printed values against ours", data, shown, caption)


def _values(row: Mapping[Any, Any], quantity: Quantity) -> dict[str, str]:
    """Format a row's numbers, with one more digit than the tolerance has."""
    in_percent = quantity.unit in ("share", "fraction", "points")
    scale, points = (100, " pp") if in_percent else (quantity.scale, "")
    level = "%" if in_percent else ""
    if row["policy"] == "effect" or quantity.unit == "points":
        level = points
    decimals = 1 - math.floor(math.log10(scale * row["tolerance"]) + 1e-9)
    units = {"printed": level, "ours": level, "difference": points, "tolerance": points}
    return {
        name: np.format_float_positional(round(scale * row[name], decimals) + 0, trim="-") + unit
        for name, unit in units.items()
    }
