"""A declared model on totals: by Gillespie's direct method, or by binomial tau-leaping.

The kernels move each run from its own clock to `end`. A run stops early if its prevalence leaves
`band`, or if its watched states become empty or stop being empty. The clocks then show how far each
run came. The kernels return why they stopped, the flow at fault for `BAD_RATE`, and a `Bookmark`
from which to go on after a pause.

A flow's total rate is its unit rate × the count of its source × the count of its carriers.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba import uint64

from abm import pauses
from abm.arrays.continuous.kernels import ALL_VALID, INVALID_BUT_UNUSED, is_valid
from abm.arrays.continuous.programs import evaluate
from abm.compiling import helper, inline, kernel, signed
from abm.counts.binomial import binomial
from abm.counts.chain import (
    BY,
    CEILING,
    ONE,
    PREVALENCE,
    RATE,
    SOURCE,
    SOURCE_SUM,
    TARGET,
    TARGET_SUM,
    THINNED,
    WATCHED,
    Chain,
    RunArrays,
)
from abm.counts.steps import (
    CACHE_SIZE,
    CHANCE_OF_NONE,
    SPARE_ROWS,
    draw_block,
    draw_leaving,
    move_block,
    split,
)
from abm.pauses import BAD_RATE, NOT_DRAWN, PAUSED, REACHED_END
from abm.population.seating import Index
from meanfield.compartments.validity import ROUNDING
from meanfield.core.quantities import Floats, Ints

MIN_BATCH, WASTE = 32, 0.1
"""The smallest batch that is worth drawing, and about the share of it that may be rejected."""
BLOCK_SIZE = 128
"""The most runs that step together. Each draw of a block takes as long as its largest."""
Band = tuple[float, float]


class Bookmark(NamedTuple):
    """Where a kernel paused. The rest of its state is in the arrays of the runs."""

    run: int = 0
    row: int = -1
    """The last row recorded, or -1 if this run has not begun. It cannot be found from the clock,
    because a batch of events may end exactly on a recording time that is not written yet."""
    tries_batches: bool = False
    """In `by_events`, whether batches are still worth trying before the next recording time."""
    steps_left: int = 0
    """In binomial steps, those that remain before the next recording time."""
    step_length: float = 0.0


def advance(
    chain: Chain,
    runs: RunArrays,
    times: Floats,
    end: float,
    inputs: Floats,
    factors: Floats,
    band: Band,
    rng: np.random.Generator,
    step: float,
) -> tuple[int, int]:
    """Run event by event if `step` is 0, and otherwise in binomial steps, through any pauses."""
    arguments = chain, runs, times, end, inputs, factors, band, rng, pauses.WORK_PER_CALL
    reason, bookmark = PAUSED, Bookmark()
    stepper = by_blocks if step and _stay_together(chain, runs, band) else by_steps
    while reason == PAUSED:
        if step:
            reason, flow, bookmark = stepper(*arguments, bookmark, step)
        else:
            reason, flow, bookmark = by_events(*arguments, bookmark)
    return reason, flow


def _stay_together(chain: Chain, runs: RunArrays, band: Band) -> bool:
    """Return whether there are several runs, which have one clock and cannot stop early."""
    if len(runs.clocks) == 1 or band != (-np.inf, np.inf) or chain.watched.any():
        return False
    return bool((runs.clocks == runs.clocks[0]).all())


@kernel
def by_events(
    chain: Chain,
    runs: RunArrays,
    times: Floats,
    end: float,
    inputs: Floats,
    factors: Floats,
    band: Band,
    rng: np.random.Generator,
    budget: int,
    bookmark: Bookmark,
) -> tuple[int, int, Bookmark]:
    """Gillespie's direct method, with batches of thinned events where the rates allow them."""
    flows, work = chain.flows, budget
    unit_rates, sums = np.empty(len(flows)), np.empty(len(flows))
    ceilings = np.empty(len(chain.ceilings))
    stack = np.empty(chain.rates.shape[1] + chain.ceilings.shape[1])
    follows_state, is_watching = bool(chain.follows_state.any()), _is_watching(chain, band)
    allows_bulk = not (follows_state or is_watching or flows[:, THINNED].any())
    rates_may_change = True
    for run in range(bookmark.run, len(runs.states)):
        state, time, drawn = runs.states[run], runs.clocks[run], runs.next_events[run]
        row, tries_batches = np.searchsorted(times, time, side="right") - 1, allows_bulk
        if run == bookmark.run and bookmark.row >= 0:
            row, tries_batches = bookmark.row, bookmark.tries_batches
        prevalence, watched = _dot(chain.infectious, state), _dot(chain.watched, state)
        was_clear, is_stale = watched == 0, rates_may_change
        stop, moves = min(end, times[row + 1]), runs.flows[run, row]
        while True:
            if work <= 0:
                runs.clocks[run] = time
                return PAUSED, 0, Bookmark(run, row, tries_batches, 0, 0.0)
            if is_stale:
                fault = _set_rates(chain, state, time, inputs, factors, ceilings, unit_rates, stack)
                if fault >= 0:
                    runs.clocks[run] = time
                    return BAD_RATE, fault, bookmark
                is_stale = False
                rates_may_change = follows_state or fault == INVALID_BUT_UNUSED
            total = 0.0
            for flow in range(len(flows)):
                pairs = float(state[uint64(flows[flow, SOURCE])]) * state[uint64(flows[flow, BY])]
                total += unit_rates[flow] * pairs
                sums[flow] = total
            may_batch = tries_batches and not rates_may_change and drawn == NOT_DRAWN
            if may_batch and (stop - time) * total > MIN_BATCH:
                batch = _batch_size(flows, state, unit_rates, total, sums)
                if batch >= MIN_BATCH:
                    time = _run_batch(flows, state, unit_rates, sums, batch, time, stop, moves, rng)
                    work -= batch * len(flows)
                    continue
                tries_batches = False  # until the next record
                continue
            work -= len(flows)
            if drawn == NOT_DRAWN:
                time += rng.standard_exponential() / total if total else np.inf
            else:
                time, drawn = drawn, NOT_DRAWN
                runs.next_events[run] = NOT_DRAWN
            if time >= stop:
                row = _record(runs, run, times, row, min(time, end))
                if time >= end:
                    runs.next_events[run], time = time, end
                    break
                stop, moves = min(end, times[row + 1]), runs.flows[run, row]
                tries_batches = allows_bulk
            draw, chosen = rng.random() * total, uint64(0)
            for flow in range(len(flows) - 1):
                chosen += uint64(draw >= sums[flow])
            happens = draw < total  # false only through rounding error
            if happens and flows[chosen, THINNED]:
                rate = evaluate(
                    chain.rates, flows[chosen, RATE], state, chain.agents, time, inputs, stack
                )
                ceiling = ceilings[flows[chosen, CEILING]]
                if not is_valid(rate, ceiling):
                    runs.clocks[run] = time
                    return BAD_RATE, int(signed(chosen)), bookmark
                happens = rng.random() * ceiling < rate
            if happens:
                _move(flows, chosen, state, 1, True)
                moves[chosen] += 1
                prevalence += flows[chosen, PREVALENCE]
                watched += flows[chosen, WATCHED]
                is_stale = rates_may_change
            needs_review = not band[0] < prevalence < band[1] or (watched == 0) != was_clear
            if is_watching and happens and needs_review:
                break
        runs.clocks[run] = time
    return REACHED_END, 0, bookmark


@kernel
def by_steps(
    chain: Chain,
    runs: RunArrays,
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
    """Tau-leaping in Euler-multinomial steps (Bretó et al., 2009).

    The steps between two recording times are equal, and no longer than `longest`. Rates are
    evaluated at the state of a step's start, and at its middle time.
    """
    flows, order, work = chain.flows, chain.order, budget
    hazards, counts = np.empty(len(flows)), np.empty(len(flows), np.int64)
    cache = np.zeros((len(flows), CACHE_SIZE if len(runs.states) > 1 else 1, CHANCE_OF_NONE + 1))
    unit_rates, ceilings = np.empty(len(flows)), np.empty(len(chain.ceilings))
    stack = np.empty(chain.rates.shape[1] + chain.ceilings.shape[1])
    varies = bool(chain.follows_state.any() or flows[:, THINNED].any())
    is_last = np.append(np.diff(flows[:, SOURCE][order]) > 0, True)  # the last flow of its source
    one, is_watching = runs.states.shape[1] + ONE, _is_watching(chain, band)
    rates_may_change = True
    for run in range(bookmark.run, len(runs.states)):
        state, time = runs.states[run], runs.clocks[run]
        row = np.searchsorted(times, time, side="right") - 1
        was_clear = _dot(chain.watched, state) == 0
        is_resumed = run == bookmark.run and bookmark.row >= 0
        if is_resumed:
            row = bookmark.row
        needs_review = False
        while time < end and not needs_review:
            stop, moves = min(end, times[row + 1]), runs.flows[run, row]
            steps = _fewest_steps(stop - time, longest)
            length = (stop - time) / steps
            if is_resumed:  # dividing the rest anew would round the length differently
                steps, length, is_resumed = bookmark.steps_left, bookmark.step_length, False
            for left in range(steps - 1, -1, -1):
                if work <= 0:
                    runs.clocks[run] = time
                    return PAUSED, 0, Bookmark(run, row, False, left + 1, length)
                if rates_may_change:
                    middle = time + length / 2
                    fault = _set_rates(
                        chain, state, middle, inputs, factors, ceilings, unit_rates, stack, True
                    )
                    if fault >= 0:
                        runs.clocks[run] = time
                        return BAD_RATE, fault, bookmark
                    rates_may_change = varies or fault == INVALID_BUT_UNUSED
                # Draw how many leave each source, and split them among its competing flows.
                total, rivals = 0.0, 0
                for place in range(len(order)):
                    flow = uint64(order[place])
                    carriers = state[uint64(flows[flow, BY])]
                    hazards[place] = hazard = unit_rates[flow] * length * carriers
                    total += hazard
                    if not is_last[place]:
                        rivals += 1
                        continue
                    source, going = flows[flow, SOURCE], 0
                    people = state[uint64(source)]
                    if total > 0 and source == one:
                        going = rng.poisson(total)
                    elif total > 0 and people:
                        going = draw_leaving(people, carriers, total, cache, place, rng)
                    if rivals:
                        going = split(going, total, hazards, counts, place - rivals, place, rng)
                    counts[place] = going
                    total, rivals = 0.0, 0
                for place in range(len(order)):
                    _move(flows, uint64(order[place]), state, counts[place], varies)
                    moves[uint64(order[place])] += counts[place]
                time, work = stop - left * length, work - 4 * len(flows)
                if not left:
                    row = _record(runs, run, times, row, time)
                if time < end and is_watching and _needs_review(chain, state, band, was_clear):
                    needs_review = True
                    break
        runs.clocks[run] = time if needs_review else end
    return REACHED_END, 0, bookmark


@kernel
def by_blocks(
    chain: Chain,
    runs: RunArrays,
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
    """Take the steps of `by_steps` for runs that have one clock, and that no `band` can stop.

    A block of runs draws together, flow by flow, so the processor works on several draws at once.
    """
    flows, work, width = len(chain.flows), budget, min(BLOCK_SIZE, len(runs.states))
    hazards, moves = np.empty((flows, width)), np.empty((flows, width), np.int64)
    cache, spare = np.zeros((flows, CACHE_SIZE, CHANCE_OF_NONE + 1)), np.empty((SPARE_ROWS, width))
    cache[:, :, CHANCE_OF_NONE] = 1  # at an exposure of 0, for which a block draws too
    unit_rates, ceilings = np.empty((flows, width)), np.empty(len(chain.ceilings))
    stack = np.empty(chain.rates.shape[1] + chain.ceilings.shape[1])
    varies = bool(chain.follows_state.any() or chain.flows[:, THINNED].any())
    rates_may_change, is_resumed = True, bookmark.row >= 0
    for first in range(bookmark.run, len(runs.states), width):
        block, time = slice(first, first + width), runs.clocks[first]
        states = runs.states[block]
        row = bookmark.row if is_resumed else np.searchsorted(times, time, side="right") - 1
        while time < end:
            stop, events = min(end, times[row + 1]), runs.flows[block, row]
            steps = _fewest_steps(stop - time, longest)
            length = (stop - time) / steps
            if is_resumed:  # dividing the rest anew would round the length differently
                steps, length, is_resumed = bookmark.steps_left, bookmark.step_length, False
            for left in range(steps - 1, -1, -1):
                if work <= 0:
                    runs.clocks[block] = time
                    return PAUSED, 0, Bookmark(first, row, False, left + 1, length)
                if rates_may_change:
                    middle = time + length / 2
                    fault = _set_block_rates(
                        chain, states, middle, inputs, factors, ceilings, unit_rates, stack
                    )
                    if fault >= 0:
                        runs.clocks[block] = time
                        return BAD_RATE, fault, bookmark
                    rates_may_change = varies or fault == INVALID_BUT_UNUSED
                draw_block(chain, states, unit_rates, length, moves, hazards, cache, spare, rng)
                move_block(chain, states, moves, events, varies)
                time, work = stop - left * length, work - 4 * flows * len(states)
            previous = row
            for run in range(first, first + len(states)):
                row = _record(runs, run, times, previous, time)
        runs.clocks[block] = end
    return REACHED_END, 0, bookmark


@inline
def _fewest_steps(span: float, longest: float) -> int:
    return max(1, math.ceil(span / longest - 1e-9))


@helper
def _set_block_rates(
    chain: Chain,
    states: Ints,
    time: float,
    inputs: Floats,
    factors: Floats,
    ceilings: Floats,
    unit_rates: Floats,
    stack: Floats,
) -> int:
    """Do `_set_rates` exactly for each run, into its column of `unit_rates`."""
    verdict = ALL_VALID
    for run in range(len(states)):
        state, own = states[run], unit_rates[:, run]
        fault = _set_rates(chain, state, time, inputs, factors, ceilings, own, stack, True)
        if fault >= 0:
            return fault
        if fault == INVALID_BUT_UNUSED:
            verdict = fault
    return verdict


@inline
def _batch_size(flows: Ints, state: Ints, unit_rates: Floats, total: float, sums: Floats) -> int:
    """Return a number of events over which the rates can hardly rise, or 0 if there is none.

    It fills `sums` with cumulative upper bounds on the rates during that many events. Each event
    raises a count by at most 1, and the constant at the index `one` does not rise.
    """
    one, slope = len(state) + ONE, 0.0
    for flow in range(len(flows)):
        source, by = flows[flow, SOURCE], flows[flow, BY]
        slope += unit_rates[flow] * (state[source] * (by != one) + state[by] * (source != one))
    batch, bound = int(min(WASTE * total / slope, 2.0**16)), 0.0
    for flow in range(len(flows)):
        source, by = flows[flow, SOURCE], flows[flow, BY]
        most = float(state[source] + batch * (source != one)) * (state[by] + batch * (by != one))
        sums[flow] = bound = bound + unit_rates[flow] * most
    return batch if bound < 2 * total else 0


@helper
def _run_batch(
    flows: Ints,
    state: Ints,
    unit_rates: Floats,
    sums: Floats,
    batch: int,
    time: float,
    stop: float,
    moves: Ints,
    rng: np.random.Generator,
) -> float:
    """Simulate a batch of events by thinning, and return the time reached.

    Events are proposed at the fixed bounds in `sums`, which is exact. It is fast because their
    times are not needed, and no choice of a flow has to wait for the one before.
    """
    bound = sums[len(sums) - 1]
    length = rng.standard_gamma(float(batch)) / bound
    if time + length >= stop:
        batch = binomial(batch - 1, (stop - time) / length, rng)
    for _ in range(batch):
        draw, chosen = rng.random() * bound, uint64(0)
        for flow in range(len(flows) - 1):
            chosen += uint64(draw >= sums[flow])
        source, target = uint64(flows[chosen, SOURCE]), uint64(flows[chosen, TARGET])
        rate = unit_rates[chosen] * state[source] * state[uint64(flows[chosen, BY])]
        if sums[chosen] - draw < rate:
            state[source] -= 1
            state[target] += 1
            state[uint64(len(state) + ONE)] = 1  # a birth has just lowered the constant
            moves[chosen] += 1
    return min(time + length, stop)


@inline
def _is_watching(chain: Chain, band: Band) -> bool:
    """Return whether a trigger, or the end of infection, can stop a run early."""
    return band[0] > -np.inf or band[1] < np.inf or _dot(chain.watched, chain.watched) > 0


@inline
def _set_rates(
    chain: Chain,
    state: Ints,
    time: float,
    inputs: Floats,
    factors: Floats,
    ceilings: Floats,
    unit_rates: Floats,
    stack: Floats,
    exactly: bool = False,
) -> int:
    """Set each flow's unit rate from its ceiling, or `exactly` from its own rate.

    Returns a flow that could happen at an invalid rate, or else `ALL_VALID` or
    `INVALID_BUT_UNUSED`.
    """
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
        unit_rates[flow] = max(rate, 0.0) * factors[flow]
    return verdict


@inline
def _move(flows: Ints, flow: Index, state: Ints, people: int, with_totals: bool) -> None:
    """Move people along a flow. Totals over groups are kept up only if some rate reads them."""
    state[uint64(flows[flow, SOURCE])] -= people
    state[uint64(flows[flow, TARGET])] += people
    if with_totals:
        state[uint64(flows[flow, SOURCE_SUM])] -= people
        state[uint64(flows[flow, TARGET_SUM])] += people
    state[uint64(len(state) + ONE)] = 1  # a birth has just lowered the constant


@inline
def _record(runs: RunArrays, run: int, times: Floats, row: int, time: float) -> int:
    """Record the state at all recording times up to `time`, and return the last one's row."""
    while row + 1 < len(times) and times[row + 1] <= time:
        row += 1
        for cell in range(runs.counts.shape[2]):
            runs.counts[run, row, cell] = runs.states[run, cell]
    return row


@inline
def _dot(weights: Ints, state: Ints) -> int:
    total = 0
    for cell in range(len(weights)):
        total += weights[cell] * state[cell]
    return total


@inline
def _needs_review(chain: Chain, state: Ints, band: Band, was_clear: bool) -> bool:
    is_inside = band[0] < _dot(chain.infectious, state) < band[1]
    return not is_inside or (_dot(chain.watched, state) == 0) != was_clear
