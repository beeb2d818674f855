"""A result in a few numbers, how those are stored, and how two records are compared."""

import json
from pathlib import Path

import numpy as np

TOLERANCES = {"deterministic": 1e-6, "optimal": 1e-3, "runs": 1e-7}
"""As a share of a column's largest value. They allow for another processor's rounding, which moves
an optimal policy most, because welfare is flat near its maximum."""
NEGLIGIBLE = 1e-9
STATISTICS = ("largest absolute value", "mean", "mean weighted by time")


def record_of(table):
    """The `STATISTICS` of each column. A change in any row moves both means."""
    record = {"rows": len(table)}
    weights = np.arange(1, len(table) + 1)
    for name in table:
        values = table[name].fillna(0).to_numpy(float)
        statistics = np.abs(values).max(), values.mean(), np.average(values, weights=weights)
        record[name] = [float(f"{value:.9g}") for value in statistics]
    return record


def differences(stored, found, tolerance):
    """A sentence for each way in which two records differ."""
    if stored["rows"] != found["rows"]:
        return [f"it had {stored['rows']} rows, and now has {found['rows']}"]
    sentences = [f"{name} is gone" for name in stored if name not in found]
    sentences += [f"{name} is new" for name in found if name not in stored]
    for name in stored:
        if name != "rows" and name in found:
            allowed = tolerance * stored[name][0] + NEGLIGIBLE
            for statistic, old, new in zip(STATISTICS, stored[name], found[name], strict=True):
                if not abs(new - old) <= allowed:
                    sentences.append(f"the {statistic} of {name} was {old}, and is now {new}")
    return sentences


def read(kind):
    return json.loads(_file(kind).read_text(encoding="utf-8"))


def write(kind, records):
    """One line for each case, so that a diff shows which cases changed."""
    lines = [f"{json.dumps(name)}: {json.dumps(record)}" for name, record in records.items()]
    _file(kind).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def _file(kind):
    return Path(__file__).with_name(f"{kind}.json")
