"""People set NUMBA_DISABLE_JIT=1 to debug. The kernels must then give the same runs in Python."""

import json
import os
import subprocess
import sys

import pytest

from abm import simulate
from meanfield import Transition, solve
from tests.baselines import records
from tests.baselines.cases import SEIRD
from tests.groups.cases import AGES, CONTACTS
from tests.support import ROOT, sir

INTERVENTIONS = "trigger:0.04,0.03,0.6 + isolate=0.5 + quarantine=0.8"


def some_runs():
    """Small runs that reach every kernel."""
    weekly, daily = {"initial_share": 0.05, "weeks": 6}, {"initial_share": 0.05, "days": 3}
    fixed = {"mixing": "structured"}
    aged = {"groups": AGES, "contacts": CONTACTS}
    at_work = {"transmission": 0.4, "share_work": 0.7, "workplace_size": 4}
    # The logarithm is infinite while nobody has recovered.
    odd_rate = sir(Transition("R", "S", "exp(log(R))"), **daily)
    cases = [
        (solve("us", "0.2", **weekly), 5000, ["fast", "counts"]),
        (solve("us", transmission=1.6, **weekly), 1000, ["fast"]),
        (solve("us-groups", INTERVENTIONS, **weekly, **fixed), 300, ["fast", "mesa"]),
        (solve("us-groups", transmission="0:2,2:1", **weekly, **fixed), 1000, ["fast"]),
        (solve("sir", **daily), 20_000, ["fast", "counts", "counts:0.1"]),
        (solve(SEIRD, INTERVENTIONS, **daily, **fixed), 300, ["fast", "mesa"]),
        (solve("sir", **daily, **fixed, **aged), 20_000, ["fast"]),
        (solve("us", **weekly, **fixed, **aged, **at_work), 2000, ["fast"]),
        (solve(odd_rate), 300, ["fast", "counts"]),
    ]
    return [
        records.record_of(simulate(solution, agents, engine=engine))
        for solution, agents, engines in cases
        for engine in engines
    ]


@pytest.mark.slow
def test_interpreted_kernels_give_the_same_runs_without_a_warning():
    program = f"from {__name__} import json, some_runs; print(json.dumps(some_runs()))"
    interpreted = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", program],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert interpreted.returncode == 0, interpreted.stderr
    for found, compiled in zip(json.loads(interpreted.stdout), some_runs(), strict=True):
        assert records.differences(compiled, found, records.TOLERANCES["runs"]) == []
