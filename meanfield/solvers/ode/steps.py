"""SciPy's solvers, a step at a time, over a stretch on which the clock switches nothing."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy

from meanfield.compartments.changes import HALVINGS
from meanfield.compartments.inputs import Levels
from meanfield.core.quantities import Floats
from meanfield.core.scipy_solvers import releasing
from meanfield.solvers.ode.dynamics import Dynamics

LARGE_SYSTEM = 800
"""Above this, a dense Jacobian is too slow to factorise."""
EXPLICIT_STEPS = 8


class Step(NamedTuple):
    start: float
    end: float
    state: Floats
    """At the end."""
    within: Callable[[Any], Floats]
    """The state at a time, or with a column for each of several."""


class Stretch:
    """Its solvers count time from its start, where a jump may call for steps finer than t holds."""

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

    def steps(self, state: Floats, tolerance: float, steady: bool) -> Iterator[Step]:
        """They stop short of the end if the solver fails.

        The `steady` method, Radau, costs more a step, but damps what makes the others ring.
        """
        elapsed, length = 0.0, self.end - self.start
        for method, options, most in self._methods(steady):
            atol = tolerance * self.dynamics.smallest
            solver = method(
                self._change, elapsed, state, length, rtol=tolerance, atol=atol, **options
            )
            with releasing(solver):
                while solver.status == "running" and (most := most - 1) >= 0:
                    with warnings.catch_warnings(action="ignore"):
                        solver.step()
                    if solver.status == "failed" or not np.isfinite(solver.y).all():
                        return
                    opening, elapsed, state = self.start + elapsed, solver.t, solver.y
                    closing = self.end if solver.status == "finished" else self.start + elapsed
                    yield Step(opening, closing, state, self._shifted(solver.dense_output()))
                if solver.status == "finished":
                    return

    def _methods(self, steady: bool) -> Iterator[tuple[Any, dict[str, Any], float]]:
        """Each with its options, and the steps that it may take before the next takes over."""
        exact, large = self.dynamics.jacobian, len(self.dynamics.start) > LARGE_SYSTEM
        if large and not exact:
            yield scipy.integrate.DOP853, {}, np.inf
        # LSODA takes dozens of steps to get going, where DOP853 may need one.
        if not steady and self.end - self.start < self.dynamics.system.horizon / 100:
            yield scipy.integrate.DOP853, {}, EXPLICIT_STEPS

        def jacobian(elapsed: float, state: Floats) -> Any:
            assert exact
            slopes = exact(self.inside(self.start + elapsed), state, self.levels, self.width)
            return scipy.sparse.csc_matrix(slopes) if large else slopes

        solvers = scipy.integrate
        method = solvers.Radau if steady else solvers.BDF if large else solvers.LSODA
        yield method, {"jac": exact and jacobian}, np.inf

    def _change(self, elapsed: float, state: Floats) -> Floats:
        time = self.inside(self.start + elapsed)
        return self.dynamics.change(time, state, self.levels, self.width)

    def _shifted(self, dense: Any) -> Callable[[Any], Floats]:
        return lambda time: dense(np.clip(time - self.start, dense.t_old, dense.t))
