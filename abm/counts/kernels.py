"""A declared model on totals: event by event, by Gillespie's direct method, or in binomial steps.

Both move each walk from its own clock to `end`, and return why they stopped, with the walk at which
to go on or, for `BAD_RATE`, the flow at fault.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import uint64

from abm.compiling import inline, kernel
from abm.counts.binomial import binomial, leaving
from abm.counts.chain import (
    BY,
    CEILING,
    PREVALENCE,
    RATE,
    SOURCE,
    SOURCE_SUM,
    TARGET,
    TARGET_SUM,
    THINNED,
    WATCHED,
    Chain,
    Walks,
)
from abm.ode.arrays import Ints
from abm.ode.kernels import BAD_RATE, LEFT_BAND, PAUSED, REACHED_END, WORK_A_CALL
from abm.ode.programs import evaluate
from meanfield.ode.validity import ROUNDING
from meanfield.quantities import Floats

FINE = -1
Band = tuple[float, float]


@kernel
def by_events(
    chain: Chain,
    walks: Walks,
    first: int,
    times: Floats,
    end: float,
    inputs: Floats,
    factors: Floats,
    band: Band,
    rng: np.random.Generator,
) -> tuple[int, int]:
    """A walk also stops when prevalence leaves `band`, or the watched states empty or cease to."""
    flows, work = chain.flows, WORK_A_CALL
    paces, sums = np.empty(len(flows)), np.empty(len(flows))
    ceilings, stack = (
        np.empty(len(chain.ceilings)),
        np.empty(chain.rates.shape[1] + chain.ceilings.shape[1]),
    )
    follows_state = bool(chain.follows_state.any())
    for walk in range(first, len(walks.states)):
        state, time = walks.states[walk], walks.clocks[walk]
        row = np.searchsorted(times, time, side="right") - 1
        prevalence, watched = _weighed(chain.infectious, state), _weighed(chain.watched, state)
        was_clear, is_stale = watched == 0, walk == first or follows_state
        stop, moves = min(end, times[row + 1]), walks.flows[walk, row]
        while True:
            if is_stale:
                fault = _set_paces(chain, state, time, inputs, factors, ceilings, paces, stack)
                if fault != FINE:
                    return BAD_RATE, fault
                is_stale = False
            total = 0.0
            for flow in range(len(flows)):
                pairs = float(state[uint64(flows[flow, SOURCE])]) * state[uint64(flows[flow, BY])]
                total += paces[flow] * pairs
                sums[flow] = total
            time += rng.standard_exponential() / total if total else np.inf
            if time >= stop:
                row = _record(walks, walk, times, row, min(time, end))
                if time >= end:
                    break
                stop, moves = min(end, times[row + 1]), walks.flows[walk, row]
            draw, chosen = rng.random() * total, uint64(0)
            for flow in range(len(flows) - 1):
                chosen += uint64(draw >= sums[flow])
            work -= len(flows)
            happens = draw < total
            if happens and flows[chosen, THINNED]:
                rate = evaluate(
                    chain.rates, flows[chosen, RATE], state, chain.agents, time, inputs, stack
                )
                ceiling = ceilings[flows[chosen, CEILING]]
                if not -ROUNDING <= rate <= ceiling * (1 + ROUNDING) + 1e-12:
                    walks.clocks[walk] = time
                    return BAD_RATE, int(chosen)
                happens = rng.random() * ceiling < rate
            if happens:
                _move(flows, chosen, state, 1)
                moves[chosen] += 1
                prevalence += flows[chosen, PREVALENCE]
                watched += flows[chosen, WATCHED]
                is_stale = follows_state
            has_left = not band[0] < prevalence < band[1] or (watched == 0) != was_clear
            if (happens and has_left) or work < 0:
                walks.clocks[walk] = time
                return PAUSED if work < 0 else LEFT_BAND, walk
        walks.clocks[walk] = end
    return REACHED_END, 0


@kernel
def by_steps(
    chain: Chain,
    walks: Walks,
    first: int,
    times: Floats,
    end: float,
    inputs: Floats,
    factors: Floats,
    band: Band,
    rng: np.random.Generator,
    longest: float,
) -> tuple[int, int]:
    """Euler-multinomial steps (Bretó et al., 2009), equal between records and no longer than
    `longest`. Rates are read at the state of a step's start, and at its middle time."""
    flows, order, work = chain.flows, chain.order, WORK_A_CALL
    hazards, counts = np.empty(len(flows)), np.empty(len(flows), np.int64)
    known, odds = np.zeros(len(flows)), np.zeros(len(flows))
    paces, ceilings, stack = (
        np.empty(len(flows)),
        np.empty(len(chain.ceilings)),
        np.empty(chain.rates.shape[1] + chain.ceilings.shape[1]),
    )
    varies = chain.follows_state.any() or flows[:, THINNED].any()
    one, is_watching = walks.states.shape[1] - 2, band[1] - band[0] < np.inf or chain.watched.any()
    for walk in range(first, len(walks.states)):
        state, time = walks.states[walk], walks.clocks[walk]
        row = np.searchsorted(times, time, side="right") - 1
        was_clear, is_stale = _weighed(chain.watched, state) == 0, walk == first or varies
        while time < end:
            stop, moves = min(end, times[row + 1]), walks.flows[walk, row]
            steps = max(1, math.ceil((stop - time) / longest - 1e-9))
            length = (stop - time) / steps
            for left in range(steps - 1, -1, -1):
                if is_stale:
                    middle = time + length / 2
                    fault = _set_paces(
                        chain, state, middle, inputs, factors, ceilings, paces, stack, True
                    )
                    if fault != FINE:
                        return BAD_RATE, fault
                    is_stale = varies
                place = 0
                while place < len(order):
                    source, after, total = flows[order[place], SOURCE], place, 0.0
                    while after < len(order) and flows[order[after], SOURCE] == source:
                        flow = uint64(order[after])
                        hazards[after] = paces[flow] * length * state[uint64(flows[flow, BY])]
                        total += hazards[after]
                        after += 1
                    going = 0
                    if total and source == one:
                        going = rng.poisson(total)
                    elif total and state[source]:
                        if total != known[place]:  # most rates are constant
                            known[place], odds[place] = total, math.expm1(total)
                        going = leaving(state[source], total, odds[place], rng)
                    for each in range(place, after - 1):
                        counts[each] = binomial(going, hazards[each] / total, rng) if going else 0
                        going, total = going - counts[each], total - hazards[each]
                    counts[after - 1], place = going, after
                for each in range(len(order)):
                    _move(flows, uint64(order[each]), state, counts[each])
                    moves[uint64(order[each])] += counts[each]
                time, work = stop - left * length, work - 4 * len(flows)
                if not left:
                    row = _record(walks, walk, times, row, time)
                if time < end and (
                    work < 0 or (is_watching and _has_left(chain, state, band, was_clear))
                ):
                    walks.clocks[walk] = time
                    return PAUSED if work < 0 else LEFT_BAND, walk
        walks.clocks[walk] = end
    return REACHED_END, 0


@inline
def _set_paces(
    chain: Chain,
    state: Ints,
    time: float,
    inputs: Floats,
    factors: Floats,
    ceilings: Floats,
    paces: Floats,
    stack: Floats,
    exactly: bool = False,
) -> int:
    """At the ceilings, or `exactly`. Returns any flow that could happen at an invalid rate."""
    flows, agents = chain.flows, chain.agents
    for number in range(len(ceilings)):
        ceilings[number] = evaluate(chain.ceilings, number, state, agents, time, inputs, stack)
    for flow in range(len(flows)):
        rate = ceilings[flows[flow, CEILING]]
        if exactly and flows[flow, THINNED]:
            rate = evaluate(chain.rates, flows[flow, RATE], state, agents, time, inputs, stack)
        if not -ROUNDING <= rate < np.inf:
            if state[flows[flow, SOURCE]] and state[flows[flow, BY]]:
                return flow
            rate = 0.0
        paces[flow] = max(rate, 0.0) * factors[flow]
    return FINE


@inline
def _move(flows: Ints, flow: Any, state: Ints, heads: int) -> None:
    state[uint64(flows[flow, SOURCE])] -= heads
    state[uint64(flows[flow, TARGET])] += heads
    state[uint64(flows[flow, SOURCE_SUM])] -= heads
    state[uint64(flows[flow, TARGET_SUM])] += heads
    state[len(state) - 2] = 1


@inline
def _record(walks: Walks, walk: int, times: Floats, row: int, time: float) -> int:
    """The state, at all recorded times up to this one. Returns the last one's row."""
    while row + 1 < len(times) and times[row + 1] <= time:
        row += 1
        for cell in range(walks.counts.shape[2]):
            walks.counts[walk, row, cell] = walks.states[walk, cell]
    return row


@inline
def _weighed(weights: Ints, state: Ints) -> int:
    total = 0
    for cell in range(len(weights)):
        total += weights[cell] * state[cell]
    return total


@inline
def _has_left(chain: Chain, state: Ints, band: Band, was_clear: bool) -> bool:
    is_inside = band[0] < _weighed(chain.infectious, state) < band[1]
    return not is_inside or (_weighed(chain.watched, state) == 0) != was_clear


def advance(step: float, *arguments: Any) -> tuple[int, int]:
    """By events if the `step` is 0."""
    return by_steps(*arguments, step) if step else by_events(*arguments)  # type: ignore[call-arg]
