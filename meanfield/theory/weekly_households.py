"""The household equations of SIR-Macro."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.special import comb

from meanfield.errors import InputError
from meanfield.macro.behaviour import Behaviour
from meanfield.macro.equations import ByHealth, allocation_at, settle
from meanfield.macro.paths import deterministic_path
from meanfield.macro.scenario import MacroScenario
from meanfield.quantities import Floats
from meanfield.solution import CHANNELS, Solution
from meanfield.venues import size_distribution

MAX_SIZE = 40
HOME = CHANNELS.index("home")


def weekly_path(solution: Solution) -> pd.DataFrame:
    """`homes[n, s, i]` is the number a person of homes of the n-th size with s susceptible and i
    infected members. The recovered and the dead only hold seats, so they need no axis."""
    scenario = cast(MacroScenario, solution.scenario)
    setting, behaviour = scenario.setting, Behaviour(solution)
    sizes, chances = size_distribution(scenario.mean_household_size, scenario.venue_sizes)
    if sizes[-1] > MAX_SIZE:
        raise InputError(
            f"The household equations cover homes of up to {MAX_SIZE}. Lower `household_size`."
        )
    heads = np.arange(sizes[-1] + 1)
    size, s, i = np.ix_(sizes, heads, heads)
    people, containment = setting.start, 0.0
    spared = people.s / (people.s + people.r + setting.dead)
    homes = _binomial(i, size, people.i) * _binomial(s, size - i, spared)
    homes *= (chances / (chances @ sizes))[:, None, None]
    infected_at_home = i / np.maximum(size - 1, 1)

    states, weeks, cases = [people], [], []
    for week, economy in enumerate(setting.economies):
        containment = solution.policy.containment(week, people.i, containment)
        choice = settle(people, behaviour.hours(week, people, containment), containment)
        exposure = economy.exposure(choice)
        by_channel = [part * people.s * people.i for part in exposure]
        by_channel[HOME] = exposure[HOME] * (homes * s * infected_at_home).sum()
        risk = (sum(exposure) - exposure[HOME]) * people.i + exposure[HOME] * infected_at_home
        homes = _next_week(homes, risk.clip(max=1), economy.recovery + economy.death(people.i))
        people = economy.next_people(people, sum(by_channel) / people.s)
        states.append(people)
        weeks.append((*choice.hours, choice.transfer, containment))
        cases.append(by_channel)

    *hours, transfers, rates = np.array(weeks).T
    allocations = allocation_at(ByHealth(*hours), transfers, rates)
    shares = ByHealth(*np.array(states).T)
    return deterministic_path(setting, shares, allocations, np.array(cases).T)


def _next_week(homes: Floats, risk: Floats, leaving: float) -> Floats:
    """Both draws depend on the infected at the start of the week."""
    heads = np.arange(homes.shape[1])
    staying = _binomial(heads, heads[:, None], 1 - leaving)
    following = np.zeros_like(homes)
    for new in heads:
        infecting = (homes * _binomial(new, heads[:, None], risk))[:, new:]
        room = len(heads) - new
        following[:, :room, new:] += (infecting @ staying)[:, :, :room]
    return following


def _binomial(successes: Any, tries: Any, chance: Any) -> Floats:
    failures = np.maximum(tries - successes, 0)
    return comb(tries, successes) * chance**successes * (1 - chance) ** failures
