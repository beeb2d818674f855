"""The search for the best pulse of containment, which integrates a whole grid of pulses at once.

A pulse has the path of no containment until it starts, and that of the longest pulse until it ends.
Its state is copied from that parent when their paths part, which saves two thirds of the steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
import pandas as pd

from meanfield.compartments.inputs import scheduled_inputs
from meanfield.compartments.system import System
from meanfield.core.errors import InputError
from meanfield.core.quantities import Floats, Numbers
from meanfield.policy.controller import Controller
from meanfield.solvers.ode.fixed_steps import rk4

CHUNK = 4096
"""The number of pulses stepped together, which is small enough to stay in the processor's cache."""
MAX_SUBSTEPS = 500
AGREEMENT = 0.03
"""The relative difference allowed between the search and a full solution."""

Production = Callable[[Floats, Floats, Floats, float], tuple[Numbers, Numbers]]
"""Maps capital, containment, the surviving share and a period's length to the capital at the end
of the period and the mean output in it."""

PEAK, CAPITAL, OUTPUT = -3, -2, -1
"""The last rows of a pulse's state. The compartments and cumulative infections come before them."""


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
        """Return a grid of 45 periods up to the horizon, with steps that suit the fastest rate."""
        times = np.union1d([0.0], system.breakpoints[system.breakpoints < system.horizon])
        values = system.values(times, np.maximum(start, 1e-3), 0.0)
        periods = 45
        with np.errstate(all="ignore"):
            fastest = max(np.nanmax((flow.ceiling or flow.rate)(values)) for flow in system.flows)
        steps = 2 * fastest * system.horizon / periods
        if not steps < MAX_SUBSTEPS:
            raise InputError(
                f"The horizon is too long to search for the best pulse. Lower `{time_unit}s`."
            )
        # A switch within a step lowers the order of RK4, so such models take shorter steps.
        has_switches = has_switches or system.follows_clock or bool(system.irregular_rates)
        substeps = max(math.ceil(steps) + 1, 32 if has_switches else 1)
        return cls(system.horizon / periods, periods, 20, np.arange(1, 19) / 20, substeps)


def agrees(pulse: pd.Series, summary: Mapping[str, float]) -> bool:
    """Whether a row of the search agrees with the full solution under that pulse."""
    pairs = ("peak", "peak_infected"), ("infections", "ever_infected")
    return all(math.isclose(pulse[ours], summary[full], rel_tol=AGREEMENT) for ours, full in pairs)


def descend(grid: PulseGrid, objective: Callable[[float, float, float], float]) -> dict[str, float]:
    """Find a locally best pulse of the grid, by an `objective` of its start, length and rate.

    This is for models that `search` cannot integrate. It starts from the best pulse of a coarse
    grid, and tries a few hundred.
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
    initial_shares: Floats,
    grid: PulseGrid,
    production: Production,
) -> pd.DataFrame | None:
    """Return each pulse's infections, deaths, peak and output. The first row is no containment.

    `others` holds the other interventions. The result is None if the fixed steps are too long.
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

    # Each pulse has a column. Its peak and output are those so far.
    start = system.initial_state(initial_shares)
    initial_share = system.shares @ initial_shares
    states = np.empty((len(start) + 4, len(starts)))
    states[:, 0] = *start, initial_share, start @ system.infectious, 1.0, 0.0
    for period in range(grid.periods):
        copied = np.flatnonzero(parting == period)
        states[:, copied] = states[:, parents[copied]]
        active = np.searchsorted(parting, period, side="right")
        containment = rates * ((starts <= period) & (period < starts + lengths))
        for first in range(0, active, CHUNK):
            part = slice(first, min(first + CHUNK, active))
            _advance(
                system, states[:, part], period, containment[part], other_inputs, grid, production
            )
    for never_parted in (is_longest[order], ~is_longest[order]):
        late = np.flatnonzero(never_parted & (parting >= grid.periods))
        states[:, late] = states[:, parents[late]]
    if not np.all(states > -1e-6):
        return None
    *shares, infections, peak, _, output = states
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
    states: Floats,
    period: int,
    containment: Floats,
    other_inputs: Callable[[float], list[float]],
    grid: PulseGrid,
    production: Production,
) -> None:
    """Advance the `states` of some pulses by one period, in place."""
    effects = np.vstack([system.stoichiometry, system.infects_people])

    def change(time: float, state: Floats) -> Floats:
        shares = np.maximum(state[:-1], 1e-300) if system.irregular_rates else state[:-1]
        sizes = system.flow_sizes(time, shares, (containment, *other_inputs(time)))
        return effects @ np.array(np.broadcast_arrays(*sizes))

    state, step = states[:PEAK].copy(), grid.period / grid.substeps
    living = system.living @ state[:-1]
    infectious = system.infectious.astype(float)
    with np.errstate(all="ignore"):
        for substep in range(grid.substeps):
            state = rk4(change, period * grid.period + substep * step, state, step)
            np.maximum(states[PEAK], infectious @ state[:-1], out=states[PEAK])
    survivors = system.living @ state[:-1] / living
    states[CAPITAL], output = production(states[CAPITAL], containment, survivors, grid.period)
    states[OUTPUT] += output
    states[:PEAK] = state


def with_objective(pulses: pd.DataFrame, harm: str, weight: float = 1.0) -> pd.DataFrame:
    """Add Freitas's J: `weight` times the relative change in `harm`, minus that in output."""
    changes = pulses[[harm, "output"]] / pulses[[harm, "output"]].iloc[0] - 1
    return pulses.assign(objective=weight * changes[harm].fillna(0) - changes["output"])
