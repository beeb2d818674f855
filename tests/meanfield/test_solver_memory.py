"""SciPy 1.17 and 1.18 never free LSODA's work arrays, and no solve may lose memory to that."""

import gc
import tracemalloc

import numpy as np
import pytest
from scipy.integrate import LSODA

from meanfield import load_scenario, solve
from meanfield.compartments.threshold import settled_state
from meanfield.core.scipy_solvers import releasing
from meanfield.theory.continuous.extinction import ode_generating_function

USES = {
    "a solve that ends": lambda: solve("sir", "pulse:5,10,0.3", days=30),
    "solves that a trigger cuts short": lambda: solve("sir", "trigger:0.1,0.05,0.9", days=30),
    "the disease-free state": lambda: settled_state(load_scenario("sir-vital", days=30).system),
    "extinction": lambda: ode_generating_function(solve("sir", days=5), 1, 100, np.array([0.5, 1])),
}


def bytes_in_arrays():
    gc.collect()
    of_numpy = tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)
    return sum(trace.size for trace in tracemalloc.take_snapshot().filter_traces([of_numpy]).traces)


@pytest.mark.slow
@pytest.mark.parametrize("name", USES)
def test_solving_again_leaves_no_array_behind(name):
    USES[name]()  # this fills the caches
    tracemalloc.start()
    try:
        USES[name]()
        before = bytes_in_arrays()
        USES[name]()
        assert bytes_in_arrays() == before
    finally:
        tracemalloc.stop()


def test_solvers_that_take_over_or_run_side_by_side_give_scipys_own_steps():
    def solver(rate):
        return LSODA(lambda time, state: -rate * (state - np.cos(time)), 0, [0.0, 2.0], 50)

    def steps(first, second):
        found = []
        for each in [first, second] * 40:
            each.step()
            found.append([each.t, *each.y])
        return found

    expected = steps(solver(1), solver(1000))
    for _ in range(2):
        with releasing(solver(1)) as first, releasing(solver(1000)) as second:
            assert steps(first, second) == expected
