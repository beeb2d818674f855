"""Times as dates, for scenarios that have a `start_date`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from experiments.ensembles.ensemble import Ensemble
from meanfield.core.dates import moment_at
from meanfield.scenarios.base import Scenario, outcomes_of


def date_at(scenario: Scenario, elapsed: float) -> str:
    """Return the date on which a time falls, or "" without a start date or a finite time."""
    if scenario.start_date is None or not math.isfinite(elapsed):
        return ""
    return moment_at(elapsed, scenario.start_date, scenario.time_unit).date().isoformat()


def summary_dates(scenario: Scenario, summary: Mapping[str, float]) -> dict[str, str | None]:
    return {
        key: date_at(scenario, summary[key]) or None
        for key, quantity in outcomes_of(scenario).summary_quantities().items()
        if quantity.unit == "time"
    }


def dates_json(ensemble: Ensemble) -> dict[str, Any]:
    """Return the fields that a start date adds to an ensemble's JSON."""
    scenario = ensemble.solution.scenario
    if scenario.start_date is None:
        return {}
    dates = summary_dates(scenario, ensemble.solution.summary)
    fields = {"start_date": scenario.start_date.isoformat(), "dates": dates}
    if not ensemble.has_agents:
        return fields
    times = ensemble.statistics().loc[list(dates), ["mean", "low", "high"]]
    agents = times.map(lambda elapsed: date_at(scenario, elapsed) or None).to_dict("index")
    return fields | {"agents_dates": agents}
