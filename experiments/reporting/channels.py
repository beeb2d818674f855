"""The chart and the table of infections by channel."""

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

ROUNDING_TOLERANCE = 0.001
STANDARD_ERRORS = 4
"""How far a channel's share of the agents' infections may stray by stochastic variation."""


def channel_parts(ensembles: Sequence[Ensemble]) -> list[Table | Chart]:
    """Return the chart and the table. The page omits a table that repeats the given shares."""
    given = np.array(ensembles[0].solution.scenario.channel_shares)
    totals, differs = {}, False
    for ensemble in ensembles:
        deterministic = ensemble.solution.path[list(INFECTIONS)].sum()
        totals[ensemble.label, "deterministic"] = deterministic
        differs |= _shares_differ(deterministic, given, np.inf)
        if ensemble.runs:
            sums = pd.Series({name: np.nansum(ensemble.column(name)) for name in INFECTIONS})
            model = "agents" if ensemble.has_agents else "mean of the draws"
            totals[ensemble.label, model] = sums / ensemble.runs
            differs |= _shares_differ(sums, given, sums.sum() * ensemble.agents or np.inf)
    data = pd.DataFrame(totals).T.set_axis(CHANNELS, axis=1).rename_axis(["policy", "model"])
    shown = data.div(data.sum(axis=1), axis=0).map(percent).reset_index()
    shown.loc[len(shown)] = ["", "shares set in the scenario", *map(percent, given)]
    caption = "Shares of the initial population. The papers count home and community as one."
    return [
        Chart("channels", "Infections by channel", partial(charts.channels, ensembles), caption),
        Table("channels", "Where people were infected", data, shown, "", False, in_report=differs),
    ]


def _shares_differ(totals: pd.Series, given: np.ndarray, infections: float) -> bool:
    if not totals.sum():
        return False
    allowed = ROUNDING_TOLERANCE + STANDARD_ERRORS * np.sqrt(given * (1 - given) / infections)
    return bool((np.abs(totals.to_numpy() / totals.sum() - given) > allowed).any())
