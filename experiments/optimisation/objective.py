"""The objective function of a search. All policies are scored on the same runs and draws."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from experiments.optimisation.families import PolicyFamily
from experiments.optimisation.goals import Goal
from experiments.running.trials import Case, Trial, Trials
from meanfield.core.errors import InputError
from meanfield.core.quantities import Floats
from meanfield.solving.objectives import EFFORT
from meanfield.solving.policy_parser import parse_policy

# The ranks of a policy that breaks a limit, and of one that has no score. Lower is better.
REJECTED, FAILED = 1e100, 1e140


class OutOfBudget(Exception):
    pass


@dataclass(frozen=True)
class Tried:
    """A policy that the search has scored."""

    text: str
    point: Floats
    goal: Goal
    outcomes: pd.DataFrame
    """A row for each case."""
    failure: str = ""

    @cached_property
    def loss(self) -> float:
        return math.nan if self.failure else float(self.goal.losses(self.outcomes).mean())

    @cached_property
    def excesses(self) -> Floats:
        return np.ones(len(self.goal.limits)) if self.failure else self.goal.excesses(self.outcomes)

    @property
    def is_allowed(self) -> bool:
        return self.rank < REJECTED

    @cached_property
    def rank(self) -> float:
        """The value to minimise: the loss, or a far larger penalty that grows with any excess."""
        if not np.isfinite([self.loss, *self.excesses]).all():
            return FAILED
        excess = self.excesses.clip(0).sum()
        return REJECTED * (1 + excess) if excess else self.loss


@dataclass
class Objective:
    family: PolicyFamily
    goal: Goal
    trials: Trials
    cases: Sequence[Case]
    budget: float = math.inf
    """The most policies to try."""
    tried: dict[str, Tried] = field(default_factory=dict)

    @property
    def is_stochastic(self) -> bool:
        return not isinstance(self.cases[0].run, str)

    @property
    def ranked(self) -> list[Tried]:
        """The policies tried, best first. Ties go to less effort, and then to fewer tiers."""

        def order(each: Tried) -> tuple[float, float, int]:
            effort = 0.0 if each.failure else each.outcomes[EFFORT].mean()
            return each.rank, effort, each.text.count(",")

        return sorted(self.tried.values(), key=order)

    def at(self, points: Iterable[Floats]) -> list[Tried]:
        """Score the policy at each point of the unit cube. Only new policies use up the budget."""
        places = [np.clip(point, 0, 1) for point in points]
        texts = [*map(self.family.text, places)]
        new = {t: place for t, place in zip(texts, places, strict=True) if t not in self.tried}
        affordable = [*new][: int(min(len(new), max(0, self.budget - len(self.tried))))]
        found = self.outcomes(affordable)
        for text, outcomes in zip(affordable, found, strict=True):
            if isinstance(outcomes, str):
                self.tried[text] = Tried(text, new[text], self.goal, pd.DataFrame(), outcomes)
            else:
                self.tried[text] = Tried(text, new[text], self.goal, outcomes)
        if len(affordable) < len(new):
            raise OutOfBudget
        return [self.tried[text] for text in texts]

    def outcomes(self, texts: Sequence[str]) -> list[pd.DataFrame | str]:
        """Return each policy's outcomes with a row for each case, or the reason why it failed."""
        found: dict[str, pd.DataFrame | str] = {}
        trials = []
        for text in texts:
            try:
                policy = parse_policy(text, self.trials.setup.scenario)
            except InputError as error:
                found[text] = str(error)
            else:
                trials += [Trial(text, policy, case) for case in self.cases]
        answers, size = self.trials.answers(trials), len(self.cases)
        for first in range(0, len(trials), size):
            own = answers[first : first + size]
            failure = next((each for each in own if isinstance(each, str)), None)
            found[trials[first].label] = failure or pd.DataFrame(own)
        return [found[text] for text in texts]
