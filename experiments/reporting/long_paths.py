"""All paths of a result as one long table, for plotting libraries and statistics packages."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from itertools import product

import numpy as np
import pandas as pd

from experiments.ensembles.ensemble import Ensemble
from meanfield.core.dates import moment_at
from meanfield.core.errors import unknown
from meanfield.model.strata import strata_of, stratum_name

EVERYONE = "(all)"


def long_paths(ensembles: Collection[Ensemble], variables: Sequence[str] | None) -> pd.DataFrame:
    """Return a row for each label, run, time, group and variable. See `Result.long_paths`."""
    parts = []
    for ensemble in ensembles:
        parts.append(_long(ensemble, ensemble.solution.path.reset_index(), variables))
        if ensemble.runs:
            parts.append(_long(ensemble, ensemble.paths.reset_index(), variables))
    table = pd.concat(parts, ignore_index=True)
    for name in {*(variables or ())} - {*table["variable"].unique()}:
        known = (_split(column)[0] for each in ensembles for column in each.solution.path)
        raise unknown("variable", name, dict.fromkeys(known))
    texts = table.columns.intersection(["label", "place", "group", "variable"])
    return table.astype(dict.fromkeys(texts, "category"))


def _long(ensemble: Ensemble, wide: pd.DataFrame, variables: Sequence[str] | None) -> pd.DataFrame:
    scenario, runs = ensemble.solution.scenario, wide.pop("run") if "run" in wide else pd.NA
    times = wide.pop("time")
    names = {column: _split(column) for column in wide}
    chosen = [column for column, (name, _) in names.items() if not variables or name in variables]
    rows = pd.DataFrame({"label": ensemble.label, "run": runs, "time": times})
    rows["run"] = rows["run"].astype("Int64")
    if start := scenario.start_date:
        dates = {time: moment_at(time, start, scenario.time_unit) for time in times.unique()}
        rows["date"] = pd.to_datetime(times.map(dates))
    table = rows.iloc[np.tile(np.arange(len(rows)), len(chosen))].reset_index(drop=True)
    strata = strata_of(scenario)
    owners = {
        stratum_name(place, group): (place or EVERYONE, group or EVERYONE)
        for place, group in product(("", *strata.place_names), ("", *strata.group_names))
    }
    parts = [owners.get(names[each][1], (EVERYONE, names[each][1])) for each in chosen]
    fields = {"place": [place for place, _ in parts]} if strata.place_names else {}
    fields["group"] = [group for _, group in parts]
    fields["variable"] = [names[each][0] for each in chosen]
    for field, values in fields.items():
        table[field] = np.array(values, object).repeat(len(rows))
    table["value"] = wide[chosen].to_numpy(float).ravel(order="F")
    return table[table["value"].notna()]


def _split(column: str) -> tuple[str, str]:
    """Split a column such as I[old] into its variable and its part of the population."""
    name, bracket, group = column.partition("[")
    return (name, group[:-1]) if bracket and column.endswith("]") else (column, "")
