"""How much of a policy's gain comes from moving income between groups."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from meanfield.economy.equations import EVERYONE, ROW, Chances
from meanfield.solvers.economy.equilibrium import solve_schedule
from meanfield.solvers.economy.sweeps import Equilibrium, sweep_by_week

REDISTRIBUTION = "redistribution"
"""A key of `details`: what the policy's taxes and transfers are worth with no epidemic."""


def redistribution(result: Equilibrium) -> tuple[dict[str, float], tuple[str, ...]]:
    """The value of redistribution for `details`, and a warning, if any tax is returned equally."""
    environment, now = result.environment, result.terms
    if len(environment.dead) == 1 or not (now.equality * now.containment).any():
        return {}, ()
    s, i, r = environment.start
    healthy = replace(environment, start=np.array([s + i, 0 * i, r]))
    untaxed = result.conditions.copy()
    untaxed[:, ROW.containment] = 0
    taxed, free = (
        sweep_by_week(healthy, each, result.risk_price) for each in (result.conditions, untaxed)
    )
    alone, whole = _gain(taxed, free), _gain(result, solve_schedule(environment))
    return {REDISTRIBUTION: alone}, (
        f"Equal transfers move income between groups. In the deterministic model the policy is "
        f"worth {whole:+.3%} of consumption against none. With no epidemic its taxes and transfers "
        f"would be worth {alone:+.3%}, so that much is redistribution, net of its cost.",
    )


def _gain(result: Equilibrium, baseline: Equilibrium) -> float:
    """The gain in welfare, as the permanent rise in consumption that is worth as much."""
    environment = baseline.environment
    chances = Chances.of(baseline.risks.sum(axis=0), baseline.people.i[:-1], baseline.terms)
    lives = environment.week.values(
        EVERYONE, chances, environment.economy.terminal_values(baseline.terms, EVERYONE)
    )
    life_weeks = baseline.people.dot(lives)[0].sum()
    return float(np.expm1((result.welfare - baseline.welfare) / life_weeks))
