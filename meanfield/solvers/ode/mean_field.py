"""The ODE of the well-mixed model, in a form that stays accurate in troughs of any depth.

The time that a strain takes to come back depends on how far it fell, which may be far below the
smallest floating-point number. So while a strain is faint (extremely rare), its compartments hold
fractions of its total, and the logarithm of the total is integrated. The equations are the same.
"""

from __future__ import annotations

from functools import cached_property, lru_cache

import casadi
import numpy as np

from meanfield.compartments.compiled import CompiledStructure, compiled
from meanfield.compartments.evaluators import Evaluator, Slopes
from meanfield.compartments.inputs import Levels
from meanfield.compartments.system import System
from meanfield.core.buffers import Buffered
from meanfield.core.quantities import Bools, Floats
from meanfield.solvers.ode.dynamics import Dynamics

FAINT, VISIBLE = 1e-12, 1e-10
"""A strain becomes faint below the first share, and stays faint up to the second."""
LOG_RANGE = -600.0, 5.0
"""Rates are evaluated with the logarithm clipped to this range. Below it the flows are linear, so
the depth does not matter."""
MAX_GROWTH = 1e4
"""The growth rate at which imported cases swamp a faint strain, and its logarithm would jump."""
NOISY = 1e-19
"""Above this share, cases that arrive at a rate such as 1 - logistic(x) carry rounding noise."""


class MeanFieldEquations(Dynamics):
    """The ODE, with faint strains in logarithms.

    The state holds the compartments, the accumulators (flows summed over time), each strain's
    logarithm, and a flag for each strain that is 1 while it is faint.
    """

    def __init__(self, system: System, shares: Floats) -> None:
        self._members = np.array(system.strains, dtype=float)
        strains, self._count = self._members.shape
        kept = self._count + len(system.accumulators)
        self._logs, self._faint = slice(kept, kept + strains), slice(kept + strains, None)
        change = Evaluator(_compiled_right_side(compiled(system).structure), system)
        start = np.pad(shares, (0, kept + 2 * strains - self._count))
        super().__init__(system, start, change, kept)
        self.smallest[self._logs] = 1.0
        self.jacobian = self._jacobian

    def recorded(self, states: Floats) -> Floats:
        found = states[: self.kept].copy()
        logs = self._members.T @ (states[self._logs] * (states[self._faint] > 0.5))
        found[: self._count] *= np.exp(logs)
        return found

    def reparametrised(self, time: float, state: Floats, levels: Levels) -> Floats:
        totals = self._members @ state[: self._count]
        if state[self._faint].max() < 0.5 and totals.min() > FAINT:
            return state
        change = self.change(time, state, levels, 0.0)
        faint, logs = state[self._faint] > 0.5, state[self._logs]
        growth = np.where(faint, change[self._logs], self._members @ change[: self._count] / totals)
        sizes = np.where(faint, np.exp(logs), totals)
        noisy = self.has_stalled & (growth > 0) & (sizes > NOISY)
        emerging = faint & ((sizes > VISIBLE) | (growth > MAX_GROWTH / 2) | noisy)
        fading = ~faint & (sizes > 1e-300) & (sizes < FAINT) & (growth < MAX_GROWTH / 10) & ~noisy
        if not (emerging.any() or fading.any()):
            return state
        new = state.copy()
        new[self._logs] = np.where(fading, np.log(np.where(fading, totals, 1)), logs * ~emerging)
        new[self._faint] = faint ^ (emerging | fading)
        new[: self._count] *= np.exp((logs - new[self._logs]) @ self._members)
        return new

    @cached_property
    def _slopes(self) -> Slopes:
        """Only stiff equations need the Jacobian, so it is not compiled before then."""
        return Slopes(_compiled_jacobian(compiled(self.system).structure), self.system)

    def _jacobian(self, time: float, state: Floats, levels: Levels, width: float) -> Floats:
        slopes = self._slopes(time, state, levels, width)
        # Rounding in the linear algebra must not put cases into a strain that has not arrived.
        absent = self._members @ np.abs(state[: self._count]) == 0
        slopes[:, np.flatnonzero(absent @ self._members)] = 0
        return slopes


@lru_cache(maxsize=8)
def _compiled_right_side(structure: CompiledStructure) -> Buffered:
    return structure.function_of(*_right_side(structure))


@lru_cache(maxsize=8)
def _compiled_jacobian(structure: CompiledStructure) -> Buffered:
    return structure.jacobian_of(*_right_side(structure))


def _right_side(structure: CompiledStructure) -> tuple[casadi.SX, casadi.SX]:
    """Return the right-hand side of the ODE, and the symbols of the state."""
    system = structure.system
    members = _sparse(np.array(system.strains))
    strains, count = members.shape
    parts = casadi.SX.sym("parts", count)
    totals = casadi.SX.sym("totals", len(system.accumulators))
    logs, flags = casadi.SX.sym("logs", strains), casadi.SX.sym("faint", strains)

    faint = flags > 0.5
    clipped = casadi.fmin(casadi.fmax(logs, LOG_RANGE[0]), LOG_RANGE[1])
    scales = casadi.exp(members.T @ (faint * clipped))
    sizes = structure.sizes.function(parts * scales, structure.settings)
    change = _sparse(system.stoichiometry) @ sizes / scales
    growth = casadi.if_else(faint, members @ change / (members @ parts), 0)
    excess = casadi.if_else(growth > MAX_GROWTH, casadi.log(growth / MAX_GROWTH), 0)
    right_side = casadi.vertcat(
        (change - parts * (members.T @ growth)) * casadi.exp(-members.T @ excess),
        _sparse(system.accumulators) @ sizes,
        casadi.fmin(growth, MAX_GROWTH),
        casadi.SX(strains, 1),
    )
    return right_side, casadi.vertcat(parts, totals, logs, flags)


def _sparse(matrix: Floats | Bools) -> casadi.DM:
    return casadi.sparsify(casadi.DM(matrix.astype(float)))
