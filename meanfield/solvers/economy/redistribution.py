"""How much of a policy's gain comes from moving income between groups."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from meanfield.economy.conditions import CONTACTS, TAX
from meanfield.solvers.economy.equilibrium import solve_schedule
from meanfield.solvers.economy.result import Equilibrium
from meanfield.solvers.economy.sweeps import sweep_by_step

REDISTRIBUTION = "redistribution"
"""A key of `details`: what the policy's taxes and transfers are worth with no epidemic."""


def redistribution(result: Equilibrium) -> tuple[dict[str, float], tuple[str, ...]]:
    """The value of redistribution for `details`, and a warning, if any tax is returned equally."""
    environment, now = result.environment, result.now
    if len(environment.households.shares) == 1 or not (now.equality * now.tax).any():
        return {}, ()
    healthy = replace(environment, start=environment.disease_free)
    taxed = result.conditions.copy()
    taxed[:, CONTACTS] = 0  # so that imported cases start no epidemic
    untaxed = taxed.copy()
    untaxed[:, TAX] = 0
    alone = _gain(*(sweep_by_step(healthy, each, result.prices) for each in (taxed, untaxed)))
    whole = _gain(result, solve_schedule(environment))
    return {REDISTRIBUTION: alone}, (
        f"Equal transfers move income between groups. In the deterministic model the policy is "
        f"worth {whole:+.3%} of consumption against none. With no epidemic its taxes and transfers "
        f"would be worth {alone:+.3%}, so that much is redistribution, net of its cost.",
    )


def _gain(result: Equilibrium, baseline: Equilibrium) -> float:
    """The gain in welfare, as the permanent rise in consumption that is worth as much."""
    environment, outcome = baseline.environment, baseline.outcome
    chances = [*outcome.infections, *outcome.moves, *baseline.now.late_chances]
    lived = np.stack([*np.ones_like(outcome.utility), *chances], axis=1)
    terminal = environment.values_after(environment.steps, utility=1.0)
    life_weeks = replace(
        baseline, values=environment.step.values(lived, baseline.conditions, terminal)
    ).welfare
    gain = (result.welfare - baseline.welfare) / life_weeks
    return float(environment.households.consumption_equivalent(gain))
