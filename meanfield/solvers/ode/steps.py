"""SciPy's solvers, run one step at a time over a stretch of time with no scheduled switch."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy

from meanfield.compartments.changes import HALVINGS
from meanfield.compartments.inputs import Levels
from meanfield.core.quantities import Floats, Numbers
from meanfield.core.scipy_solvers import releasing
from meanfield.solvers.ode.dynamics import Dynamics

if TYPE_CHECKING:
    from scipy.integrate import DenseOutput, OdeSolver

LARGE_SYSTEM = 800
"""With more entries in the state than this, a dense Jacobian is too slow to factorise."""
EXPLICIT_STEPS = 8


class Step(NamedTuple):
    start: float
    end: float
    state: Floats
    """The state at the end of the step."""
    within: Callable[[Numbers], Floats]
    """Interpolates the state at a time, or at an array of times with a column for each."""


class Stretch:
    """An interval of time in which the policy's inputs are constant.

    Its solvers count time from its start. A jump there may need steps that are too small to add to
    t in floating point.
    """

    def __init__(
        self, dynamics: Dynamics, start: float, end: float, levels: Levels, width: float
    ) -> None:
        self.dynamics, self.start, self.end = dynamics, start, end
        self.levels, self.width = levels, width
        margin = min(4 * dynamics.system.horizon / 2**HALVINGS, (end - start) / 2)
        self.inner = start + margin, end - margin
        """Rates are read a little inside the ends, since they may jump there."""

    def inside(self, time: float) -> float:
        return min(max(time, self.inner[0]), self.inner[1])

    def steps(self, state: Floats, tolerance: float, use_radau: bool) -> Iterator[Step]:
        """Yield the solver's steps. They stop before the end if the solver fails.

        Radau costs more per step, but damps the oscillations that trouble the other methods.
        """
        elapsed, length = 0.0, self.end - self.start
        for method, options, steps_left in self._methods(use_radau):
            atol = tolerance * self.dynamics.smallest
            solver = method(
                self._change, elapsed, state, length, rtol=tolerance, atol=atol, **options
            )
            with releasing(solver):
                while solver.status == "running" and steps_left > 0:
                    steps_left -= 1
                    with warnings.catch_warnings(action="ignore"):
                        solver.step()
                    if solver.status == "failed" or not np.isfinite(solver.y).all():
                        return
                    opening = self.start + elapsed
                    elapsed, state = solver.t, solver.y
                    closing = self.end if solver.status == "finished" else self.start + elapsed
                    yield Step(opening, closing, state, self._shifted(solver.dense_output()))
                if solver.status == "finished":
                    return

    def _methods(
        self, use_radau: bool
    ) -> Iterator[tuple[type[OdeSolver], dict[str, object], float]]:
        """Yield each solver to use, with its options and the most steps that it may take."""
        exact_jacobian = self.dynamics.jacobian
        large = len(self.dynamics.start) > LARGE_SYSTEM
        if large and not exact_jacobian:
            yield scipy.integrate.DOP853, {}, np.inf
        # LSODA takes dozens of steps to get going, where DOP853 may need one.
        if not use_radau and self.end - self.start < self.dynamics.system.horizon / 100:
            yield scipy.integrate.DOP853, {}, EXPLICIT_STEPS

        def jacobian(elapsed: float, state: Floats) -> Floats | scipy.sparse.csc_matrix:
            assert exact_jacobian
            time = self.inside(self.start + elapsed)
            slopes = exact_jacobian(time, state, self.levels, self.width)
            return scipy.sparse.csc_matrix(slopes) if large else slopes

        if use_radau:
            method = scipy.integrate.Radau
        else:
            method = scipy.integrate.BDF if large else scipy.integrate.LSODA
        yield method, {"jac": exact_jacobian and jacobian}, np.inf

    def _change(self, elapsed: float, state: Floats) -> Floats:
        time = self.inside(self.start + elapsed)
        return self.dynamics.change(time, state, self.levels, self.width)

    def _shifted(self, dense: DenseOutput) -> Callable[[Numbers], Floats]:
        return lambda time: dense(np.clip(time - self.start, dense.t_old, dense.t))
