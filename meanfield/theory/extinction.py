"""The chance that the first cases leave no outbreak, by a branching process.

While cases are few, each founds an independent line of infections. The chance z that a line ends is
worked backwards in time, because containment, the rates and the healthy all change.

Every line ends once vaccines or a lockdown take hold, but one that has caused an outbreak by then
has not died out. So each infection is given a mark s < 1, which turns z into the mean of
s ** infections, and a sum over several marks counts only the lines that stay small.
"""

from __future__ import annotations

import math

import numpy as np
import scipy

from meanfield.policy.capabilities import LIFTING, Feature, Method
from meanfield.scenarios.base import Solution
from meanfield.theory.by_time import theory_of

MINOR_OUTBREAK = 0.1
"""A run has died out if it ends with no infection and under this part of the curve's new cases."""
FEW_AMONG_MANY = 1000
"""In a large population, so many cases are still no outbreak."""
MARKS = np.arange(1, 9)
"""1 - (1 - exp(-x))⁸ is 1 for small x and falls to 0 around `MEDIAN`. It has these eight terms."""
MEDIAN = -math.log(1 - 0.5 ** (1 / len(MARKS)))


CASES_FROM_OUTSIDE = Feature(
    "infection by a `Transition`, such as imports",
    lambda scenario, _: theory_of(scenario).can_return(scenario),
)
BRANCHING_PROCESS = Method(
    "`extinction_chance`",
    {
        LIFTING.together_with(CASES_FROM_OUTSIDE): "it takes the policy as fixed, but infection "
        "can return after the policy has lifted"
    },
    'The branching process does not apply, because {}. Set `lift = "never"`, or count the runs '
    "that die out.",
)


def lifting_matters(solution: Solution) -> bool:
    """Lifting cannot change a run that is over. It can if a case may arise with none to infect."""
    return bool(BRANCHING_PROCESS.obstacle(solution.scenario, solution.policy))


def extinction_chance(solution: Solution, cases: int, agents: int | None = None) -> float:
    """The chance that `cases` first cases, and any from outside, lead to no outbreak.

    They are among so many well-mixed `agents`, or else in a large population, the scenario's.
    Any whom `initial` infects keep their proportion to the first cases.
    """
    BRANCHING_PROCESS.require(solution.scenario, solution.policy)
    scenario = solution.scenario
    people = agents or scenario.population
    minor = MINOR_OUTBREAK * people * (solution.summary["ever_infected"] - scenario.initial_share)
    marks = np.exp(-MARKS * MEDIAN / max(minor, 0.5 if agents else FEW_AMONG_MANY))
    ending = theory_of(scenario).ending
    weights = -((-1.0) ** MARKS) * scipy.special.comb(len(MARKS), MARKS)
    return float(np.clip(weights @ ending(solution, cases, people, marks), 0, 1))
