"""R0 and the equilibria of a declared model, with no containment and at t = 0."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.linalg import null_space, orth
from scipy.optimize import least_squares

from meanfield.ode.system import Floats, System

FOR_EVER = 1e9
ZERO = 1e-9


def disease_free_state(system: System) -> Floats:
    """Where a population with no infection settles, or its start if it never does."""
    start, healthy = system.initial_state(0.0), system.living & ~system.infected

    def change(time: float, state: Floats) -> Floats:
        return system.change(0.0, state * healthy, 0.0) * healthy

    def runs_away(time: float, state: Floats) -> float:
        return float(1e3 - state.sum())

    runs_away.terminal = True  # type: ignore[attr-defined]
    with np.errstate(all="ignore"):
        result = solve_ivp(
            change, (0, FOR_EVER), start, "LSODA", events=runs_away, rtol=1e-11, atol=1e-14
        )
    end = np.maximum(result.y[:, -1], 0) * healthy
    return end if result.status == 0 and end.sum() > ZERO else start


def reproduction_number(system: System) -> float:
    """R0: the spectral radius of the next-generation matrix F V⁻¹ (infinite if nobody recovers)."""
    infected = system.infected
    slopes = system.flow_jacobian(0.0, disease_free_state(system), 0.0)[:, infected]
    effects = system.stoichiometry[infected]
    arrivals = np.where(system.is_infection & (effects > 0), effects, 0)
    new_infections, transfers = arrivals @ slopes, (arrivals - effects) @ slopes
    try:
        return float(np.abs(np.linalg.eigvals(new_infections @ np.linalg.inv(transfers))).max())
    except np.linalg.LinAlgError:
        return np.inf


def equilibria(system: System) -> pd.DataFrame:
    """The disease-free state and each endemic one found, with its stability.

    The dead only accumulate, so they are left out. `growth` is the largest real part among the
    Jacobian's eigenvalues, in the directions that the flows can move the population.
    """
    living, free = system.living, disease_free_state(system)
    states = (
        {"disease-free": free} if np.abs(system.change(0, free, 0)[living]).max() < ZERO else {}
    )
    for number, state in enumerate(_endemic_states(system, free)):
        states["endemic" + f" {number + 1}" * bool(number)] = state
    directions = orth(system.stoichiometry[living])
    rows = {}
    for name, state in states.items():
        jacobian = (system.stoichiometry @ system.flow_jacobian(0, state, 0))[living][:, living]
        growth = np.linalg.eigvals(directions.T @ jacobian @ directions).real.max()
        verdict = "unstable" if growth > ZERO else "stable" if growth < -ZERO else "neutral"
        shares = dict(zip(np.array(system.compartments)[living], state[living], strict=True))
        rows[name] = {**shares, "growth": growth, "stability": verdict}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("equilibrium")


def _endemic_states(system: System, free: Floats) -> list[Floats]:
    living, infected = system.living, system.infected[system.living]
    conserved = null_space(system.stoichiometry[living].T).T

    def state_at(unknowns: Floats) -> Floats:
        state = np.zeros(len(living))
        state[living] = np.where(infected, np.exp(np.minimum(unknowns, 10)), unknowns)
        return state

    def residuals(unknowns: Floats) -> Floats:
        # Dividing by the infected keeps the search from sliding to the disease-free state.
        state = state_at(unknowns)
        change = system.change(0, state, 0)[living] / (state[system.infected].sum() + 1e-300)
        return np.append(change, conserved @ (state - free)[living])

    found: list[Floats] = []
    for level in (0.3, 1e-2, 1e-4):
        guess = np.where(infected, np.log(level), free.sum() / living.sum())
        with np.errstate(all="ignore"):
            fit = least_squares(residuals, guess, method="lm", xtol=1e-15, ftol=1e-15, gtol=1e-15)
        state = state_at(fit.x)
        valid = np.abs(fit.fun).max() < ZERO and state.min() > -ZERO
        new = not any(np.allclose(state, other, rtol=1e-5) for other in found)
        if valid and new and state[system.infected].sum() > ZERO:
            found.append(state)
    return found
