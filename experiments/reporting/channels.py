"""Where people were infected."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from experiments.ensembles.ensemble import Ensemble
from experiments.reporting import charts
from experiments.reporting.document import Chart, Table
from experiments.reporting.numbers import percent
from meanfield.core.columns import CHANNELS, INFECTIONS

ROUNDING = 0.001
CHANCE = 4
"""In standard deviations of a share of the agents' infections."""


def channel_parts(ensembles: Sequence[Ensemble]) -> list[Table | Chart]:
    """The table is left out of the report if it only repeats the scenario's own shares."""
    given = np.array(ensembles[0].solution.scenario.channel_shares)
    totals, news = {}, False
    for ensemble in ensembles:
        curve = ensemble.solution.path[list(INFECTIONS)].sum()
        totals[ensemble.label, "deterministic"] = curve
        news |= _departs(curve, given, np.inf)
        if ensemble.runs:
            sums = pd.Series({name: np.nansum(ensemble.column(name)) for name in INFECTIONS})
            totals[ensemble.label, "agents"] = sums / ensemble.runs
            news |= _departs(sums, given, sums.sum() * ensemble.agents)
    data = pd.DataFrame(totals).T.set_axis(CHANNELS, axis=1).rename_axis(["policy", "model"])
    shown = data.div(data.sum(axis=1), axis=0).map(percent).reset_index()
    shown.loc[len(shown)] = ["", "shares set in the scenario", *map(percent, given)]
    caption = "Shares of the initial population. The papers count home and community as one."
    return [
        Chart("channels", "Infections by channel", partial(charts.channels, ensembles), caption),
        Table("channels", "Where people were infected", data, shown, "", False, in_report=news),
    ]


def _departs(totals: pd.Series, given: np.ndarray, infections: float) -> bool:
    if not totals.sum():
        return False
    allowed = ROUNDING + CHANCE * np.sqrt(given * (1 - given) / infections)
    return bool((np.abs(totals.to_numpy() / totals.sum() - given) > allowed).any())
