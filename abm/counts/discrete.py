"""SIR-Macro on totals: a chain-binomial model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from abm.arrays.discrete.state import (
    CAPPED,
    DEATHS,
    INFECTED,
    RECOVERIES,
    SUSCEPTIBLE,
    VACCINATIONS,
)
from abm.arrays.discrete.weeks import EFFECTS, WeeklyModel, Weeks
from abm.rules.discrete import COUNTED, WeeklyRules
from meanfield.core.columns import CHANNELS
from meanfield.core.quantities import Floats, Ints
from meanfield.economy.conditions import AWAY_FROM_HOME
from meanfield.economy.paths import COMPARTMENTS, FLOWS, observed_columns
from meanfield.scenarios.base import Solution


class BinomialChain:
    """Draws each week's events from the `counts` of one run or of many.

    It keeps its own counts, split into the classes of `Controller.isolation_classes`.
    """

    def __init__(self, rules: WeeklyRules, counts: Ints, rng: np.random.Generator) -> None:
        self._rules, self._rng = rules, rng
        self._thresholds, shares = rules.controller.isolation_classes()
        by_class = counts[..., None] if len(shares) == 1 else rng.multinomial(counts, shares)
        self._counts = np.moveaxis(by_class, -3, 0)
        """The counts by health, run (if there are many), group and class."""

    def events(self, chances: Floats, fates: Floats, doses: Floats | None) -> Ints:
        """Draw one week. The arguments and the result are as in `Weeks._events`."""
        infected, rules = self._counts[INFECTED], self._rules
        carriers = infected.sum(axis=-1)[..., None, :].repeat(len(CHANNELS), axis=-2)
        if rules.controller.strongest.isolated:
            not_isolated = self._thresholds > np.expand_dims(rules.isolated, (-1, -2))
            carriers[..., AWAY_FROM_HOME, :] = (infected * not_isolated).sum(axis=-1)[..., None, :]
        risks = (chances @ carriers[..., None]).swapaxes(0, -3) / rules.agents
        protection = np.zeros(1) if doses is None else doses[..., None]
        events = week_events(
            self._counts, risks, fates.swapaxes(0, -2)[..., None], protection, self._rng
        )
        changes = EFFECTS @ events.reshape(len(events), -1)
        self._counts = self._counts + changes.reshape(self._counts.shape)
        return events.sum(axis=-1).swapaxes(0, -2)

    def keep_runs(self, runs: Ints) -> None:
        self._counts = self._counts[:, runs]


class CountedMacroModel(WeeklyModel):
    """One run of the `counts` engine."""

    def __init__(self, solution: Solution, agents: int, seed: int = 0, run: int = 0) -> None:
        super().__init__(solution, agents, seed, run)
        self._chain = BinomialChain(self.rules, self.counts[0], self.streams.contacts)

    def _events(self, counts: Ints, chances: Floats, fates: Floats, doses: Floats | None) -> Ints:
        return self._chain.events(chances, fates, doses)


class WeeklyParticles(Weeks):
    """Many runs of the `counts` engine, from `counts` by run, health and group."""

    def __init__(self, rules: WeeklyRules, counts: Ints, rng: np.random.Generator) -> None:
        super().__init__(rules, counts, 0)
        self._chain, self._weeks_advanced = BinomialChain(rules, counts, rng), 0

    def advance_to(self, row: int) -> None:
        self._weeks_advanced = row - self.week
        super().advance_to(row)

    def latest_columns(self, names: Sequence[str]) -> Floats:
        weeks, rules = self._weeks_advanced, self._rules
        counts = np.moveaxis(np.array(self.counts[-weeks - 1 :]), -2, 0)
        parts = dict(zip(COMPARTMENTS, counts, strict=True))
        no_rows = counts[0, :0]
        parts |= self.flows(weeks)[0] if weeks else dict.fromkeys(FLOWS, no_rows)
        by_run = {name: values.swapaxes(0, 1) for name, values in parts.items()}
        return observed_columns(names, rules.strata, by_run, rules.economy.incomes) / rules.agents

    def keep_runs(self, runs: Ints) -> None:
        # Only the last week is kept, for the next report.
        self.counts = [each[runs] for each in self.counts[-2:]]
        self.records = [
            (conditions[runs], outcome[runs], events[runs])
            for conditions, outcome, events in self.records[-1:]
        ]
        self._chain.keep_runs(runs)
        self._rules.keep_runs(runs)

    def _events(self, counts: Ints, chances: Floats, fates: Floats, doses: Floats | None) -> Ints:
        return self._chain.events(chances, fates, doses)


def week_events(
    counts: Ints, risks: Floats, fates: Floats, doses: Floats, rng: np.random.Generator
) -> Ints:
    """Draw a week's events. First axes are the compartment, channel or fate. Others broadcast."""
    events = np.empty((len(COUNTED), *counts.shape[1:]), dtype=np.int64)
    risk = risks.sum(axis=0)
    events[:RECOVERIES] = _split(counts[SUSCEPTIBLE], risks / np.maximum(risk, 1), rng)
    events[[RECOVERIES, DEATHS]] = _split(counts[INFECTED], fates, rng)
    spared = counts[SUSCEPTIBLE] - events[:RECOVERIES].sum(axis=0)
    events[VACCINATIONS] = rng.binomial(spared, doses.clip(0, 1))
    events[CAPPED] = counts[SUSCEPTIBLE] * (risk > 1)
    return events


def _split(counts: Ints, chances: Floats, rng: np.random.Generator) -> Ints:
    """Draw how many people have each outcome. The first axis of `chances` is the outcome."""
    # NumPy gives the remaining people to an extra last outcome, and refuses a sum above 1.
    padded = np.concatenate([chances * (1 - 1e-13), 0 * chances[:1]])
    drawn = rng.multinomial(counts[None], padded[..., None].swapaxes(0, -1))
    return drawn.swapaxes(0, -1)[:-1, ..., 0]
