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
    if (
        len(environment.households.shares) == len(environment.households.place_shares)
        or not (now.equality * now.tax).any()
    ):
        return {}, ()
    healthy = replace(environment, start=environment.disease_free)
    taxed = result.conditions.copy()
    taxed[:, CONTACTS] = 0  # so that imported cases start no epidemic
    untaxed = taxed.copy()
    untaxed[:, TAX] = 0
    paths = [sweep_by_step(healthy, each, result.prices) for each in (taxed, untaxed)]
    alone = equivalent_gain(paths[0], paths[1])
    whole = equivalent_gain(result, solve_schedule(environment))
    return {REDISTRIBUTION: alone}, (
        f"Equal transfers move income between groups. In the deterministic model the policy is "
        f"worth {whole:+.3%} of consumption against none. With no epidemic its taxes and transfers "
        f"would be worth {alone:+.3%}, so that much is redistribution, net of its cost.",
    )


def equivalent_gain(
    result: Equilibrium, baseline: Equilibrium, groups: slice = slice(None)
) -> float:
    """These groups' gain in welfare, as the permanent rise in consumption that is worth as much."""
    environment, outcome = baseline.environment, baseline.outcome
    chances = [*outcome.infections, *outcome.moves, *baseline.now.late_chances]
    lived = np.stack([*np.ones_like(outcome.utility), *chances], axis=1)
    terminal = environment.values_after(environment.steps, utility=1.0)
    life_weeks = environment.step.values(lived, baseline.conditions, terminal)
    people = baseline.people[0]
    rise, weeks = (
        (people * values[0, : len(people)])[:, groups].sum()
        for values in (result.values - baseline.values, life_weeks)
    )
    gain = rise / weeks
    return float(environment.households.consumption_equivalent(gain))
