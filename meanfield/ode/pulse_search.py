"""Every pulse of a grid, integrated at once.

A pulse is the same as no containment until it starts, and the same as the longest pulse until it
ends. Each is copied from that parent when the two part, which saves two thirds of the steps.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from meanfield.errors import SolverError
from meanfield.ode.integration import rk4
from meanfield.ode.system import Floats, System

CHUNK = 4096
"""Pulses stepped together: few enough to stay in the processor's cache."""

Production = Callable[[Any, Any, Any, float], tuple[Any, Any]]
"""From capital, containment, the survivors' share and a period: next capital, and mean output."""


@dataclass(frozen=True)
class PulseGrid:
    """Pulses start after 1 to `periods` periods and last 1 to `longest` periods."""

    period: float
    periods: int
    longest: int
    rates: Floats
    substeps: int


def search(system: System, start: Floats, grid: PulseGrid, production: Production) -> pd.DataFrame:
    """Infections, deaths, peak and output of each pulse. The first row is no containment."""
    axes = np.arange(1, grid.periods + 1), np.arange(1, grid.longest + 1), grid.rates
    starts, lengths, rates = (np.append(0, a.ravel()) for a in np.meshgrid(*axes, indexing="ij"))
    is_longest = lengths == grid.longest
    parents = np.arange(len(starts)) + (grid.longest - lengths) * len(grid.rates)
    parents[is_longest] = parents[0] = 0
    parting = np.where(is_longest, starts, starts + lengths)

    order = np.argsort(parting, kind="stable")
    rank = np.argsort(order)
    starts, lengths, rates, parting = (a[order] for a in (starts, lengths, rates, parting))
    parents = rank[parents[order]]

    # Rows: the compartments, infections so far, the peak so far, capital and output so far.
    lanes = np.empty((len(start) + 4, len(starts)))
    lanes[:, 0] = *start, 1 - start[0], start @ system.infectious, 1.0, 0.0
    for period in range(grid.periods):
        born = np.flatnonzero(parting == period)
        lanes[:, born] = lanes[:, parents[born]]
        active = np.searchsorted(parting, period, side="right")
        containment = rates * ((starts <= period) & (period < starts + lengths))
        for first in range(0, active, CHUNK):
            part = slice(first, min(first + CHUNK, active))
            _advance(system, lanes[:, part], period, containment[part], grid, production)
    for never_parted in (is_longest[order], ~is_longest[order]):
        late = np.flatnonzero(never_parted & (parting >= grid.periods))
        lanes[:, late] = lanes[:, parents[late]]
    if not np.all(lanes > -1e-6):
        raise SolverError("The pulse search's step is too long for these rates. Lower `step`.")

    *shares, infections, peak, _, output = lanes
    table = {
        "start": starts * grid.period,
        "length": lengths * grid.period,
        "rate": rates,
        "infections": infections,
        "deaths": ~system.living @ np.array(shares),
        "peak": peak,
        "output": output / grid.periods,
    }
    return pd.DataFrame(table).iloc[rank].reset_index(drop=True)


def _advance(
    system: System,
    lanes: Floats,
    period: int,
    containment: Floats,
    grid: PulseGrid,
    production: Production,
) -> None:
    effects = np.vstack([system.stoichiometry, system.is_infection])

    def change(time: float, state: Floats, containment: Floats) -> Floats:
        return effects @ np.array(
            np.broadcast_arrays(*system.flow_sizes(time, state[:-1], containment))
        )

    state, step = lanes[:-3].copy(), grid.period / grid.substeps
    living = system.living @ state[:-1]
    infectious = system.infectious.astype(float)
    with np.errstate(all="ignore"):
        for substep in range(grid.substeps):
            state = rk4(change, period * grid.period + substep * step, state, containment, step)
            np.maximum(lanes[-3], infectious @ state[:-1], out=lanes[-3])
    survivors = system.living @ state[:-1] / living
    lanes[-2], output = production(lanes[-2], containment, survivors, grid.period)
    lanes[-1] += output
    lanes[:-3] = state


def with_objective(pulses: pd.DataFrame, harm: str) -> pd.DataFrame:
    """Add Freitas's criterion J, the relative change in `harm` less that in output."""
    changes = pulses[[harm, "output"]] / pulses[[harm, "output"]].iloc[0] - 1
    return pulses.assign(objective=changes[harm].fillna(0) - changes["output"])
