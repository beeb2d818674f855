"""Whether an experiment fits in memory: asked before it is solved, and again before any run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import psutil

from abm.engines import is_counted, is_mesa
from experiments.ensembles.design import Arm, Design
from experiments.running import cgroups
from experiments.running.tasks import BATCH_BYTES, MOST_IN_A_BATCH
from meanfield.compartments.flows import OUTSIDE
from meanfield.core.errors import InputError
from meanfield.model.strata import strata_of
from meanfield.scenarios.base import Solution
from meanfield.scenarios.compartmental import OdeScenario

# Upper estimates, from benchmarks/scale.py.
PROCESS_BYTES = 300e6
FAST_BYTES = 12
GROUP_BYTES = 10
MESA_BYTES = 1500
SUMMARY_BYTES = 1000
WEEKLY_COLUMNS = 25
SHARED_COLUMNS = 6
COPIES = 8
"""Of a path or a batch, while it is solved, tabulated, sent, checksummed and written."""


class Needs(NamedTuple):
    """Of one arm, in bytes."""

    path: float
    ledger: float
    """The solver's or an engine's own record, which keeps flows apart that share a column."""
    agent: float
    """For each initial agent, with those who are born later."""


def available_bytes() -> float:
    return min(float(psutil.virtual_memory().available), cgroups.headroom())


def jobs_that_fit(design: Design, jobs: int, solutions: Sequence[Solution] = ()) -> int:
    """Up to `jobs`. With none, as on a cluster, only the results need room here."""
    unsolved: list[Solution | None] = [None] * len(design.arms)
    curves = [*solutions] or unsolved
    needs = [_needs(*each) for each in zip(design.arms, curves, design.engines, strict=True)]
    free = room = available_bytes()
    if not solutions:
        room -= _curve_bytes(needs, free)
    running = [
        (arm, need) for arm, need in zip(design.arms, needs, strict=True) if design.runs_of(arm)
    ]
    if not running:
        return jobs

    widest = max(need.path for _, need in running)
    batch = COPIES * max(widest, min(BATCH_BYTES, min(design.runs, MOST_IN_A_BATCH) * widest))
    # Twice, for the batches that wait to be stored and the columns that a report copies.
    each_run = 2 * sum(need.path + SUMMARY_BYTES for _, need in running)
    if (results := batch + design.runs * each_run) > room:
        raise InputError(
            f"The results of {design.runs:,} runs need {_size(results, free)}. About "
            f"{max(0, int((room - batch) / each_run)):,} would fit. Lower --runs, or record fewer "
            "times."
        )
    room -= results

    def run_bytes(arm: Arm, need: Needs) -> float:
        return arm.agents * need.agent + COPIES * need.ledger

    arm, need = max(running, key=lambda pair: run_bytes(*pair))
    # A single job runs in this process, which has loaded half of the libraries already.
    if jobs and (alone := PROCESS_BYTES / 2 + run_bytes(arm, need)) > room:
        fitting = max(0, int(arm.agents - (alone - room) / need.agent))
        raise InputError(
            f"A run of {arm.agents:,} agents, with any who are born, needs about "
            f"{_size(alone + results, free)}. About {fitting:,} agents would fit."
        )
    return min(jobs, max(1, int(room // (PROCESS_BYTES + run_bytes(arm, need) + batch / 2))))


def _curve_bytes(needs: Sequence[Needs], free: float) -> float:
    kept = sum(need.path for need in needs)
    if (most := kept + COPIES * max(need.ledger for need in needs)) > free:
        raise InputError(
            f"The deterministic paths need {_size(most, free)}. Raise `record_every`, shorten the "
            "horizon, or solve fewer points."
        )
    return kept


def _needs(arm: Arm, solution: Solution | None, engine: str) -> Needs:
    scenario, agent = arm.scenario, float(MESA_BYTES if is_mesa(engine) else FAST_BYTES)
    parts = 1 + len(strata_of(scenario).names)  # of each column
    agent += GROUP_BYTES * (parts > 2)
    rows, columns, accumulators = (
        scenario.horizon + 1,
        parts * WEEKLY_COLUMNS,
        parts * WEEKLY_COLUMNS,
    )
    if isinstance(scenario, OdeScenario):
        system, rows = scenario.system, scenario.horizon / scenario.record_every + 1
        states = parts * (len(scenario.all_compartments) + SHARED_COLUMNS)
        columns = states + parts * len(system.labels)
        accumulators = states + len(system.flows)
        if solution is not None:
            agent = _agent_bytes(scenario, solution, engine)
    if is_counted(engine):  # only those who do not start in the first compartment are drawn
        placed = max(sum(own.initial.values()) for own in strata_of(scenario).scenarios)
        agent = FAST_BYTES * min(1, 50 * scenario.initial_share + placed)
    if solution is not None:
        rows, columns = solution.path.shape
    return Needs(8 * rows * columns, 8 * rows * accumulators, agent)


def _agent_bytes(scenario: OdeScenario, solution: Solution, engine: str) -> float:
    system, path = scenario.system, solution.path
    people = [name for name in system.compartments if name not in scenario.not_people]
    arrivals = (flow for flow in system.flows if flow.source == OUTSIDE)
    births = {flow.label for flow in arrivals if system.compartments[flow.target] in people}
    if is_mesa(engine):  # Mesa keeps everyone who was ever born
        return MESA_BYTES * (1 + float(path[list(births)].sum().sum()))
    # A roster takes four bytes a person, as far as it is ever filled, and so may their places.
    filled = max(FAST_BYTES, 5 + 4 * float(path[people].max().sum()))
    living = [name for name in people if system.living[system.compartments.index(name)]]
    seats = float(path[living].sum(axis=1).max())  # the dead leave theirs
    if not births or seats < 1.1:
        return filled
    # To grow by half, the arrays are copied, with every roster in full.
    return max(filled, 2.5 * seats * (1 + 4 * len(people) / len(system.shares)))


def _size(needed: float, free: float) -> str:
    return f"{needed / 1e9:,.3g} GB, and {free / 1e9:,.3g} GB is free"
