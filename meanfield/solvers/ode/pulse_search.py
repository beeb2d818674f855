"""Every pulse of a grid, integrated at once.

A pulse is the same as no containment until it starts, and the same as the longest pulse until it
ends. Each is copied from that parent when the two part, which saves two thirds of the steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from meanfield.compartments.inputs import scheduled_inputs
from meanfield.compartments.system import System
from meanfield.core.errors import InputError
from meanfield.core.quantities import Floats
from meanfield.policy.controller import Controller
from meanfield.solvers.ode.fixed_steps import rk4

CHUNK = 4096
"""Pulses stepped together: few enough to stay in the processor's cache."""
MAX_SUBSTEPS = 500
AGREEMENT = 0.03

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

    @classmethod
    def fitted(cls, system: System, start: Floats, time_unit: str, has_switches: bool) -> PulseGrid:
        """Forty-five periods to the horizon, with steps that suit the fastest rate."""
        times = np.union1d([0.0], system.landmarks[system.landmarks < system.horizon])
        values, periods = system.values(times, np.maximum(start, 1e-3), 0.0), 45
        with np.errstate(all="ignore"):
            fastest = max(np.nanmax((flow.ceiling or flow.rate)(values)) for flow in system.flows)
        if not (steps := 2 * fastest * system.horizon / periods) < MAX_SUBSTEPS:
            raise InputError(
                f"The horizon is too long to search for the best pulse. Lower `{time_unit}s`."
            )
        # A switch within a step costs RK4 its order, so such models take shorter ones.
        has_switches = has_switches or system.follows_clock or bool(system.irregular_rates)
        substeps = max(math.ceil(steps) + 1, 32 if has_switches else 1)
        return cls(system.horizon / periods, periods, 20, np.arange(1, 19) / 20, substeps)


def agrees(pulse: pd.Series, summary: Mapping[str, float]) -> bool:
    """Whether a row of the search agrees with the full solution under that pulse."""
    pairs = ("peak", "peak_infected"), ("infections", "ever_infected")
    return all(math.isclose(pulse[ours], summary[full], rel_tol=AGREEMENT) for ours, full in pairs)


def descend(grid: PulseGrid, objective: Callable[[float, float, float], float]) -> dict[str, float]:
    """A locally best pulse of the grid, by an `objective` of its start, length and rate.

    It is for models that `search` cannot follow, and tries a few hundred pulses. It starts
    from the best of a coarse grid.
    """
    axes = [grid.period * np.arange(1, count + 1) for count in (grid.periods, grid.longest)]
    axes.append(grid.rates)
    last = np.array([len(axis) - 1 for axis in axes])

    def pulse_at(place: tuple[int, ...]) -> list[float]:
        return [float(axis[index]) for axis, index in zip(axes, place, strict=True)]

    loss = cache(lambda place: objective(*pulse_at(place)))

    def best_timing(place: tuple[int, ...]) -> tuple[int, ...]:
        """Move the start and the length while that helps, in ever smaller steps."""
        for step in (4, 2, 1):
            moved = True
            while moved:
                ways = product((0, -step, step), (0, -step, step), [0])  # staying wins a tie
                nearest = min((tuple(np.add(place, way).clip(0, last)) for way in ways), key=loss)
                place, moved = nearest, nearest != place
        return place

    coarse = (np.linspace(0, end, n).astype(int) for end, n in zip(last, (8, 3, 4), strict=True))
    best = best_timing(min(product(*coarse), key=loss))
    # Another rate needs another timing, so each is judged at its own best one.
    for way in (-1, 1):
        while 0 <= best[2] + way <= last[2]:
            if loss(other := best_timing((*best[:2], best[2] + way))) >= loss(best):
                break
            best = other
    return dict(zip(("start", "length", "rate"), pulse_at(best), strict=True))


def search(
    system: System,
    others: Controller,
    initial_share: float,
    grid: PulseGrid,
    production: Production,
) -> pd.DataFrame | None:
    """Infections, deaths, peak and output of each pulse. The first row is no containment.

    `others` has the other interventions. The result is None if the fixed steps are too long.
    """
    inputs, edges = scheduled_inputs(others, np.array([grid.period * grid.periods]))

    def other_inputs(time: float) -> list[float]:
        return inputs[edges[1:-1].searchsorted(time, side="right"), 1:].tolist()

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
    start = system.initial_state(initial_share)
    lanes = np.empty((len(start) + 4, len(starts)))
    lanes[:, 0] = *start, initial_share, start @ system.infectious, 1.0, 0.0
    for period in range(grid.periods):
        born = np.flatnonzero(parting == period)
        lanes[:, born] = lanes[:, parents[born]]
        active = np.searchsorted(parting, period, side="right")
        containment = rates * ((starts <= period) & (period < starts + lengths))
        for first in range(0, active, CHUNK):
            part = slice(first, min(first + CHUNK, active))
            _advance(
                system, lanes[:, part], period, containment[part], other_inputs, grid, production
            )
    for never_parted in (is_longest[order], ~is_longest[order]):
        late = np.flatnonzero(never_parted & (parting >= grid.periods))
        lanes[:, late] = lanes[:, parents[late]]
    if not np.all(lanes > -1e-6):
        return None
    *shares, infections, peak, _, output = lanes
    table = {
        "start": starts * grid.period,
        "length": lengths * grid.period,
        "rate": rates,
        "infections": infections,
        "deaths": ~system.living @ (np.array(shares) - start[:, None]),
        "peak": peak,
        "output": output / grid.periods,
    }
    return pd.DataFrame(table).iloc[rank].reset_index(drop=True)


def _advance(
    system: System,
    lanes: Floats,
    period: int,
    containment: Floats,
    other_inputs: Callable[[float], list[float]],
    grid: PulseGrid,
    production: Production,
) -> None:
    effects = np.vstack([system.stoichiometry, system.infects_people])

    def change(time: float, state: Floats) -> Floats:
        shares = np.maximum(state[:-1], 1e-300) if system.irregular_rates else state[:-1]
        return effects @ np.array(
            np.broadcast_arrays(
                *system.flow_sizes(time, shares, (containment, *other_inputs(time)))
            )
        )

    state, step = lanes[:-3].copy(), grid.period / grid.substeps
    living = system.living @ state[:-1]
    infectious = system.infectious.astype(float)
    with np.errstate(all="ignore"):
        for substep in range(grid.substeps):
            state = rk4(change, period * grid.period + substep * step, state, step)
            np.maximum(lanes[-3], infectious @ state[:-1], out=lanes[-3])
    survivors = system.living @ state[:-1] / living
    lanes[-2], output = production(lanes[-2], containment, survivors, grid.period)
    lanes[-1] += output
    lanes[:-3] = state


def with_objective(pulses: pd.DataFrame, harm: str, weight: float = 1.0) -> pd.DataFrame:
    """Add Freitas's criterion J: `weight` times the relative change in `harm`, less output's."""
    changes = pulses[[harm, "output"]] / pulses[[harm, "output"]].iloc[0] - 1
    return pulses.assign(objective=weight * changes[harm].fillna(0) - changes["output"])
