"""The flows of SIR-Macro that a run's own S, I and R lead one to expect in each week."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from meanfield.macro.behaviour import Behaviour
from meanfield.macro.equations import ByHealth, settle
from meanfield.macro.scenario import MacroScenario
from meanfield.quantities import Floats
from meanfield.solution import CHANNELS, INFECTIONS, Solution
from meanfield.theory.residuals import ALL_INFECTIONS, Columns, Residuals, boost

ROUNDING = 1e-9


def macro_residuals(
    solution: Solution[MacroScenario], column: Columns, agents: int, lasting: Collection[str]
) -> dict[str, Residuals]:
    """Infections in the `lasting` channels are left out: the totals do not determine them."""
    s, i, r = (column(name)[:, :-1] for name in "SIR")
    weeks = np.array([_weeks(solution, run) for run in np.stack([s, i, r], axis=-1)])
    *exposures, recovery, death, consumption, hours = np.moveaxis(weeks, -1, 0)

    def draws(observed: Floats, people: Floats, chance: Floats) -> Residuals:
        mean = agents * people * chance
        return Residuals.of(agents * observed[:, :-1], mean, mean * (1 - chance), 0)

    # In a venue, one meets somebody else.
    others = {name: 1 if name == "community" else agents / (agents - 1) for name in CHANNELS}
    chances = {
        name: boost(solution, lasting) * exposure * i * others[channel]
        for name, channel, exposure in zip(INFECTIONS, CHANNELS, exposures, strict=True)
        if channel not in lasting
    }
    found = {
        ALL_INFECTIONS: draws(
            np.sum([*map(column, chances)], 0), s, np.sum([*chances.values()], 0)
        ),
        **{name: draws(column(name), s, chance) for name, chance in chances.items()},
        "recoveries": draws(column("recoveries"), i, recovery),
        "deaths": draws(column("deaths"), i, death),
        "vaccinations": draws(column("vaccinations"), s, 0 * s),
    }
    for name, level in {"consumption": agents * consumption, "hours": agents * hours}.items():
        found[name] = Residuals.of(agents * column(name)[:, :-1], level, 0, ROUNDING * level.sum())
    return found


def _weeks(solution: Solution[MacroScenario], run: Floats) -> list[tuple[float, ...]]:
    """Each week's τ/I by channel, chances of recovery and death, consumption and hours."""
    economies = solution.scenario.setting.economies
    behaviour, containment, rows = Behaviour(solution), 0.0, []
    for week, people in enumerate(map(ByHealth._make, run.tolist())):
        economy = economies[week]
        if solution.scenario.lift == "when_clear" and not people.i:
            containment, hours = 0.0, economy.equilibrium_hours(people, 0.0, 0.0)
        else:
            containment = solution.policy.containment(week, people.i, containment)
            hours = behaviour.hours(week, people, containment)
        choice = settle(people, hours, containment)
        death = min(economy.death(people.i), 1 - economy.recovery)
        levels = people.dot(choice.consumption), people.dot(choice.hours)
        rows.append((*economy.exposure(choice), economy.recovery, death, *levels))
    return rows
