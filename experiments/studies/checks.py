"""A study's results against the values that its paper prints."""

from __future__ import annotations

from collections import Counter
from pathlib import Path

import pandas as pd

from experiments.reporting.document import Table
from experiments.studies.study import Solutions, Study

PUBLISHED = Path(__file__).with_name("published.csv")
MATCHES, KNOWN_MISS, FAILS = "matches", "does not reproduce", "FAILS"
TOO_COARSE = "too coarse to test"


def check(study: Study, solutions: Solutions) -> pd.DataFrame:
    """A miss is known if published.csv gives its reason. Any other fails the study.

    Where the tolerance would also let 0 pass, agreement shows nothing, and is no match.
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


def checks_table(study: str, checks: pd.DataFrame) -> Table:
    """Reasons are long and repeat, so they are numbered under the table."""
    checks = checks.drop(columns="study").set_index("where")
    reasons = [reason for reason in checks["reason"].unique() if reason]
    marks = checks["reason"].map(lambda reason: f" ({reasons.index(reason) + 1})" if reason else "")
    shown = checks.assign(verdict=checks["verdict"] + marks).drop(columns="reason").reset_index()
    shown[["printed", "tolerance"]] = shown[["printed", "tolerance"]].map("{:g}".format)
    shown["difference"] = shown["difference"].map("{:.2g}".format)
    caption = " ".join(f"({number}) {reason}" for number, reason in enumerate(reasons, start=1))
    return Table(f"{study}-checks", "Printed values against ours", checks, shown, caption)
