"""SciPy's ODE solvers, used so that they give their memory back."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.integrate import OdeSolver

WORK_ARRAYS = {"rwork": 4, "iwork": 5}
"""The names of LSODA's work arrays, and their places among the arguments of its compiled code."""

_spare_arrays: defaultdict[tuple[str, int], list[NDArray[np.generic]]] = defaultdict(list)
"""The work arrays that no solver is using, by name and length."""


@contextmanager
def releasing(solver: OdeSolver) -> Iterator[OdeSolver]:
    """Use a new solver inside the block, and free its memory when the block ends.

    The states and dense outputs that it gave stay valid, but the solver itself is emptied.
    """
    with ExitStack() as stack:
        # A solver refers to itself, so its matrices would wait for Python's cycle collector.
        stack.callback(vars(solver).clear)
        lsoda = getattr(getattr(solver, "_lsoda_solver", None), "_integrator", None)
        # SciPy 1.17 and 1.18 keep a reference to LSODA's work arrays at every step, so these are
        # never freed. Each solver therefore takes over the arrays of one that has finished.
        for name, place in WORK_ARRAYS.items():
            if lsoda is not None and hasattr(lsoda, name):
                array = stack.enter_context(_copy_in_spare_array(name, getattr(lsoda, name)))
                setattr(lsoda, name, array)
                lsoda.call_args[place] = array
        yield solver


@contextmanager
def _copy_in_spare_array(name: str, fresh: NDArray[np.generic]) -> Iterator[NDArray[np.generic]]:
    spare = _spare_arrays[name, len(fresh)]
    try:
        array = spare.pop()  # this is atomic, so two threads never get the same array
        array[:] = fresh
    except IndexError:
        array = fresh
    try:
        yield array
    finally:
        spare.append(array)
