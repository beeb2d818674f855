"""The equilibria of a declared model, with no containment and at the rates of t = 0."""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy

from meanfield.compartments.compiled import compiled
from meanfield.compartments.system import System
from meanfield.compartments.threshold import START, TRACE, ZERO, settled_state
from meanfield.core.quantities import Floats

MAX_EVALUATIONS = 200


def equilibria(system: System) -> pd.DataFrame:
    """Return the disease-free equilibrium and each endemic one found, with its stability.

    The dead only accumulate, so they are left out. `growth` is the largest real part among the
    Jacobian's eigenvalues, in the directions that the flows can move the population.
    """
    living, settled = system.living, settled_state(system)
    states = {"disease-free": settled} if np.abs(_change(system, settled)).max() < ZERO else {}
    for number, state in enumerate(_endemic_states(system, settled), start=1):
        states["endemic" if number == 1 else f"endemic {number}"] = state
    directions = scipy.linalg.orth(system.stoichiometry[living])
    rows = {}
    for name, state in states.items():
        jacobian = _jacobian(system, np.maximum(state, TRACE))
        growth = np.linalg.eigvals(directions.T @ jacobian @ directions).real.max()
        names = (n for n in system.declaration.compartments if n not in system.declaration.dead)
        shares = {n: state[system.among([n])].sum() for n in names}
        rows[name] = {**shares, "growth": growth, "stability": _stability(growth)}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("equilibrium")


def _stability(growth: float) -> str:
    if growth > ZERO:
        return "unstable"
    return "stable" if growth < -ZERO else "neutral"


def _change(system: System, state: Floats) -> Floats:
    return system.stoichiometry[system.living] @ compiled(system).sizes(START, state, 0.0)


def _jacobian(system: System, state: Floats) -> Floats:
    slopes = compiled(system).slopes(START, state, 0.0)
    return system.stoichiometry[system.living] @ slopes[:, system.living]


def _endemic_states(system: System, disease_free: Floats) -> list[Floats]:
    """Search for endemic equilibria by least squares, from three levels of infection.

    The unknowns are the living compartments, with the infected ones as logarithms. Totals that the
    flows conserve keep their disease-free values.
    """
    living, infected = system.living, system.infected[system.living]
    conserved = scipy.linalg.null_space(system.stoichiometry[living].T).T

    def state_at(unknowns: Floats) -> Floats:
        state = np.zeros(len(living))
        state[living] = np.where(infected, np.exp(np.minimum(unknowns, 10)), unknowns)
        return state

    def residuals(unknowns: Floats) -> Floats:
        # Dividing by the infected keeps the search from sliding to the disease-free state.
        state = state_at(unknowns)
        change = _change(system, state) / (state[system.infected].sum() + 1e-100)
        return np.append(change, conserved @ (state - disease_free)[living])

    def slopes(unknowns: Floats) -> Floats:
        state = state_at(unknowns)
        total = state[system.infected].sum() + 1e-100
        by_state = _jacobian(system, state) - np.outer(_change(system, state) / total, infected)
        return np.vstack([by_state / total, conserved]) * np.where(infected, state[living], 1)

    found: list[Floats] = []
    tolerances = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15)
    for level in (0.3, 1e-2, 1e-4):
        guess = np.where(infected, np.log(level), disease_free.sum() / living.sum())
        with np.errstate(all="ignore"):
            fit = scipy.optimize.least_squares(
                residuals, guess, slopes, method="lm", max_nfev=MAX_EVALUATIONS, **tolerances
            )
        state = state_at(fit.x)
        valid = np.abs(fit.fun).max() < ZERO and state.min() > -ZERO
        new = not any(np.allclose(state, other, rtol=1e-5) for other in found)
        if valid and new and state[system.infected].sum() > ZERO:
            found.append(state)
    return found
