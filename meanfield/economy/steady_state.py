"""The values of a world with no infection and no policy, in which nothing changes any more."""

from __future__ import annotations

import numpy as np

from meanfield.core.quantities import Floats
from meanfield.economy.conditions import Conditions, Rates, by_row
from meanfield.economy.households import Households


def steady_values(
    households: Households, healthy: Floats, conditions: Floats, utility: float | None = None
) -> Floats:
    """Return the values, by step, state and group, if a step's conditions held for good.

    People who are infected go through their illness, but nobody becomes infected. Formulas read
    the shares in `healthy`. `utility` replaces every living person's utility of a week.
    """
    chain, now = households.chain, Conditions.of(households.chain, by_row(conditions))
    gamma, psi, states = households.risk_aversion, households.work_curvature, chain.value_count
    with np.errstate(all="ignore"):  # rates that are not valid get their own message later
        rates = Rates.of(chain, households.step, healthy, now, households.place_shares)
        weekly = []
        for wage in rates.wages:
            hours = wage ** ((1 - gamma) / (gamma + psi))
            weekly.append(households.utility(wage * hours, hours) if utility is None else utility)

    # The chain's transition matrix and each state's utility, by step and group.
    transitions, flow = (
        np.zeros((*now.tax.shape, states, states)),
        np.zeros((*now.tax.shape, states)),
    )
    for state, number in chain.class_of.items():
        discovery = now.treatment if state in chain.infected else now.vaccine
        flow[..., state] = households.weeks * weekly[number]
        transitions[..., state, state] += 1 - discovery
        transitions[..., state, chain.immune] += discovery
    for move, chance in zip(chain.moves, rates.moves, strict=True):
        if move not in chain.imports:
            discovery = now.treatment if move.source in chain.infected else now.vaccine
            transitions[..., move.source, move.source] -= (1 - discovery) * chance
            transitions[..., move.source, move.target] += (1 - discovery) * chance
    matrix = np.eye(states) - households.beta[:, None, None] * transitions
    return np.asarray(np.linalg.solve(matrix, flow[..., None])[..., 0], float).swapaxes(-1, -2)
