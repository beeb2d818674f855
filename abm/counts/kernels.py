"""A declared model on totals: event by event, by Gillespie's direct method, or in binomial steps.

Both kernels move each walk from its own clock to `end`, or until its prevalence leaves `band`, or
its watched states become empty or cease to be. The clocks then show how far each came. They return
why they stopped and, for `BAD_RATE`, the flow at fault. At a pause they note their place in a
`Bookmark`.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from abm import pauses
from abm.arrays.continuous.kernels import ALL_VALID, INVALID_BUT_UNUSED, is_valid
from abm.arrays.continuous.programs import evaluate
from abm.compiling import helper, inline, kernel, signed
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
from abm.pauses import BAD_RATE, NOT_DRAWN, PAUSED, REACHED_END
from meanfield.compartments.validity import ROUNDING
from meanfield.core.quantities import Floats, Ints

LEAST_BATCH, WASTE = 32, 0.1
REMEMBERED = 1024
Band = tuple[float, float]


class Bookmark(NamedTuple):
    """Where a kernel paused, apart from what the walks themselves hold."""

    walk: int = 0
    row: int = -1
    """The last row recorded, or -1 if this walk has not begun. It cannot be found from the clock,
    because a batch of events may end exactly on a recording time that is not written yet."""
    tries_batches: bool = False
    """In `by_events`, whether batches are still worth trying before the next recording time."""
    steps_left: int = 0
    """In `by_steps`, before the next recording time."""
    step_length: float = 0.0


def advance(
    chain: Chain,
    walks: Walks,
    times: Floats,
    end: float,
    inputs: Floats,
    factors: Floats,
    band: Band,
    rng: np.random.Generator,
    step: float,
) -> tuple[int, int]:
    """Run event by event if `step` is 0, and otherwise in binomial steps, through any pauses."""
    arguments = chain, walks, times, end, inputs, factors, band, rng, pauses.WORK_A_CALL
    reason, bookmark = PAUSED, Bookmark()
    while reason == PAUSED:
        if step:
            reason, flow, bookmark = by_steps(*arguments, bookmark, step)
        else:
            reason, flow, bookmark = by_events(*arguments, bookmark)
    return reason, flow


@kernel
def by_events(
    chain: Chain,
    walks: Walks,
    times: Floats,
    end: float,
    inputs: Floats,
    factors: Floats,
    band: Band,
    rng: np.random.Generator,
    budget: int,
    bookmark: Bookmark,
) -> tuple[int, int, Bookmark]:
    flows, work = chain.flows, budget
    paces, sums = np.empty(len(flows)), np.empty(len(flows))
    ceilings, stack = (
        np.empty(len(chain.ceilings)),
        np.empty(chain.rates.shape[1] + chain.ceilings.shape[1]),
    )
    follows_state, is_watching = bool(chain.follows_state.any()), _is_watching(chain, band)
    allows_bulk = not (follows_state or is_watching or flows[:, THINNED].any())
    paces_may_change = True
    for walk in range(bookmark.walk, len(walks.states)):
        state, time, drawn = walks.states[walk], walks.clocks[walk], walks.next_events[walk]
        row, tries_batches = np.searchsorted(times, time, side="right") - 1, allows_bulk
        if walk == bookmark.walk and bookmark.row >= 0:
            row, tries_batches = bookmark.row, bookmark.tries_batches
        prevalence, watched = _weighed(chain.infectious, state), _weighed(chain.watched, state)
        was_clear, is_stale = watched == 0, paces_may_change
        stop, moves = min(end, times[row + 1]), walks.flows[walk, row]
        while True:
            if work <= 0:
                walks.clocks[walk] = time
                return PAUSED, 0, Bookmark(walk, row, tries_batches, 0, 0.0)
            if is_stale:
                fault = _set_paces(chain, state, time, inputs, factors, ceilings, paces, stack)
                if fault >= 0:
                    walks.clocks[walk] = time
                    return BAD_RATE, fault, bookmark
                is_stale, paces_may_change = False, follows_state or fault == INVALID_BUT_UNUSED
            total = 0.0
            for flow in range(len(flows)):
                pairs = float(state[uint64(flows[flow, SOURCE])]) * state[uint64(flows[flow, BY])]
                total += paces[flow] * pairs
                sums[flow] = total
            may_batch = tries_batches and not paces_may_change and drawn == NOT_DRAWN
            if may_batch and (stop - time) * total > LEAST_BATCH:
                batch = _batch(flows, state, paces, total, sums)
                if batch >= LEAST_BATCH:
                    time = _in_bulk(flows, state, paces, sums, batch, time, stop, moves, rng)
                    work -= batch * len(flows)
                    continue
                tries_batches = False  # until the next record
                continue
            work -= len(flows)
            if drawn == NOT_DRAWN:
                time += rng.standard_exponential() / total if total else np.inf
            else:
                time, drawn = drawn, NOT_DRAWN
                walks.next_events[walk] = NOT_DRAWN
            if time >= stop:
                row = _record(walks, walk, times, row, min(time, end))
                if time >= end:
                    walks.next_events[walk], time = time, end
                    break
                stop, moves = min(end, times[row + 1]), walks.flows[walk, row]
                tries_batches = allows_bulk
            draw, chosen = rng.random() * total, uint64(0)
            for flow in range(len(flows) - 1):
                chosen += uint64(draw >= sums[flow])
            happens = draw < total
            if happens and flows[chosen, THINNED]:
                rate = evaluate(
                    chain.rates, flows[chosen, RATE], state, chain.agents, time, inputs, stack
                )
                ceiling = ceilings[flows[chosen, CEILING]]
                if not is_valid(rate, ceiling):
                    walks.clocks[walk] = time
                    return BAD_RATE, signed(chosen), bookmark
                happens = rng.random() * ceiling < rate
            if happens:
                _move(flows, chosen, state, 1, True)
                moves[chosen] += 1
                prevalence += flows[chosen, PREVALENCE]
                watched += flows[chosen, WATCHED]
                is_stale = paces_may_change
            has_left = not band[0] < prevalence < band[1] or (watched == 0) != was_clear
            if is_watching and happens and has_left:
                break
        walks.clocks[walk] = time
    return REACHED_END, 0, bookmark


@kernel
def by_steps(
    chain: Chain,
    walks: Walks,
    times: Floats,
    end: float,
    inputs: Floats,
    factors: Floats,
    band: Band,
    rng: np.random.Generator,
    budget: int,
    bookmark: Bookmark,
    longest: float,
) -> tuple[int, int, Bookmark]:
    """Euler-multinomial steps (Bretó et al., 2009), equal between records and no longer than
    `longest`. Rates are read at the state of a step's start, and at its middle time."""
    flows, order, work = chain.flows, chain.order, budget
    hazards, counts = np.empty(len(flows)), np.empty(len(flows), np.int64)
    memory = np.zeros((len(flows), REMEMBERED if len(walks.states) > 1 else 1, 4))
    paces, ceilings, stack = (
        np.empty(len(flows)),
        np.empty(len(chain.ceilings)),
        np.empty(chain.rates.shape[1] + chain.ceilings.shape[1]),
    )
    varies = bool(chain.follows_state.any() or flows[:, THINNED].any())
    is_last = np.append(np.diff(flows[:, SOURCE][order]) > 0, True)  # of those from one source
    one, is_watching = walks.states.shape[1] - 2, _is_watching(chain, band)
    paces_may_change = True
    for walk in range(bookmark.walk, len(walks.states)):
        state, time = walks.states[walk], walks.clocks[walk]
        row = np.searchsorted(times, time, side="right") - 1
        was_clear = _weighed(chain.watched, state) == 0
        is_resumed = walk == bookmark.walk and bookmark.row >= 0
        if is_resumed:
            row = bookmark.row
        has_left = False
        while time < end and not has_left:
            stop, moves = min(end, times[row + 1]), walks.flows[walk, row]
            steps = max(1, math.ceil((stop - time) / longest - 1e-9))
            length = (stop - time) / steps
            if is_resumed:  # dividing the rest anew would round the length differently
                steps, length, is_resumed = bookmark.steps_left, bookmark.step_length, False
            for left in range(steps - 1, -1, -1):
                if work <= 0:
                    walks.clocks[walk] = time
                    return PAUSED, 0, Bookmark(walk, row, False, left + 1, length)
                if paces_may_change:
                    middle = time + length / 2
                    fault = _set_paces(
                        chain, state, middle, inputs, factors, ceilings, paces, stack, True
                    )
                    if fault >= 0:
                        walks.clocks[walk] = time
                        return BAD_RATE, fault, bookmark
                    paces_may_change = varies or fault == INVALID_BUT_UNUSED
                total, sharing = 0.0, 0
                for place in range(len(order)):
                    flow = uint64(order[place])
                    carriers = state[uint64(flows[flow, BY])]
                    hazards[place] = hazard = paces[flow] * length * carriers
                    total += hazard
                    if not is_last[place]:
                        sharing += 1
                        continue
                    source, going = flows[flow, SOURCE], 0
                    heads = state[uint64(source)]
                    if total > 0 and source == one:
                        going = rng.poisson(total)
                    elif total > 0 and heads:
                        going = _leaving(heads, carriers, total, memory, place, rng)
                    if sharing:
                        going = _shared(going, total, hazards, counts, place - sharing, place, rng)
                    counts[place], total, sharing = going, 0.0, 0
                for place in range(len(order)):
                    _move(flows, uint64(order[place]), state, counts[place], varies)
                    moves[uint64(order[place])] += counts[place]
                time, work = stop - left * length, work - 4 * len(flows)
                if not left:
                    row = _record(walks, walk, times, row, time)
                if time < end and is_watching and _has_left(chain, state, band, was_clear):
                    has_left = True
                    break
        walks.clocks[walk] = time if has_left else end
    return REACHED_END, 0, bookmark


@helper
def _shared(
    going: int,
    total: float,
    hazards: Floats,
    counts: Ints,
    first: int,
    last: int,
    rng: np.random.Generator,
) -> int:
    """Among the flows from one source. Returns those who are left for the last."""
    for place in range(first, last):
        counts[place] = binomial(going, hazards[place] / total, rng) if going else 0
        going, total = going - counts[place], total - hazards[place]
    return going


@inline
def _leaving(
    heads: int, carriers: int, hazard: float, memory: Floats, place: int, rng: np.random.Generator
) -> int:
    """Particles share few head counts, so the exponentials of earlier ones are remembered."""
    mask, exposure = memory.shape[1] - 1, heads * hazard
    first, second = uint64(carriers & mask), uint64(heads & mask)
    if memory[place, first, 0] != hazard:
        memory[place, first, 0], memory[place, first, 1] = hazard, math.expm1(hazard)
    if memory[place, second, 2] != exposure:
        memory[place, second, 2], memory[place, second, 3] = exposure, math.exp(-exposure)
    return leaving(heads, memory[place, first, 1], memory[place, second, 3], rng)


@inline
def _batch(flows: Ints, state: Ints, paces: Floats, total: float, sums: Floats) -> int:
    """A number of events over which the rates can hardly rise, with running `sums` of bounds."""
    one, slope = len(state) - 2, 0.0
    for flow in range(len(flows)):
        source, by = flows[flow, SOURCE], flows[flow, BY]
        slope += paces[flow] * (state[source] * (by != one) + state[by] * (source != one))
    batch, bound = int(min(WASTE * total / slope, 2.0**16)), 0.0
    for flow in range(len(flows)):
        source, by = flows[flow, SOURCE], flows[flow, BY]
        most = float(state[source] + batch * (source != one)) * (state[by] + batch * (by != one))
        sums[flow] = bound = bound + paces[flow] * most
    return batch * (bound < 2 * total)


@helper
def _in_bulk(
    flows: Ints,
    state: Ints,
    paces: Floats,
    sums: Floats,
    batch: int,
    time: float,
    stop: float,
    moves: Ints,
    rng: np.random.Generator,
) -> float:
    """Events are proposed at fixed bounds and thinned, which is exact too. Their times are not
    needed, and no choice waits for the one before. Returns the time reached."""
    bound = sums[len(sums) - 1]
    length = rng.standard_gamma(float(batch)) / bound
    if time + length >= stop:
        batch = binomial(batch - 1, (stop - time) / length, rng)
    for _ in range(batch):
        draw, chosen = rng.random() * bound, uint64(0)
        for flow in range(len(flows) - 1):
            chosen += uint64(draw >= sums[flow])
        source, target = uint64(flows[chosen, SOURCE]), uint64(flows[chosen, TARGET])
        if sums[chosen] - draw < paces[chosen] * state[source] * state[uint64(flows[chosen, BY])]:
            state[source] -= 1
            state[target] += 1
            state[uint64(len(state) - 2)] = 1
            moves[chosen] += 1
    return min(time + length, stop)


@inline
def _is_watching(chain: Chain, band: Band) -> bool:
    return band[0] > -np.inf or band[1] < np.inf or _weighed(chain.watched, chain.watched) > 0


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
    flows, agents, verdict = chain.flows, chain.agents, ALL_VALID
    for number in range(len(ceilings)):
        ceilings[number] = evaluate(chain.ceilings, number, state, agents, time, inputs, stack)
    for flow in range(len(flows)):
        rate = ceilings[flows[flow, CEILING]]
        if exactly and flows[flow, THINNED]:
            rate = evaluate(chain.rates, flows[flow, RATE], state, agents, time, inputs, stack)
        if not -ROUNDING <= rate < np.inf:
            if state[flows[flow, SOURCE]] and state[flows[flow, BY]]:
                return flow
            rate, verdict = 0.0, INVALID_BUT_UNUSED
        paces[flow] = max(rate, 0.0) * factors[flow]
    return verdict


@inline
def _move(flows: Ints, flow: Any, state: Ints, heads: int, has_readers: bool) -> None:
    """The declared compartments are kept up only if a rate reads them."""
    state[uint64(flows[flow, SOURCE])] -= heads
    state[uint64(flows[flow, TARGET])] += heads
    if has_readers:
        state[uint64(flows[flow, SOURCE_SUM])] -= heads
        state[uint64(flows[flow, TARGET_SUM])] += heads
    state[uint64(len(state) - 2)] = 1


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
