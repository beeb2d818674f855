"""An economy on totals: a chain-binomial model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from abm.arrays.discrete.steps import SteppedModel, Steps
from abm.rules.discrete import StepRules
from meanfield.core.columns import AWAY_FROM_HOME, CHANNELS
from meanfield.core.quantities import Floats, Ints
from meanfield.economy.conditions import by_row
from meanfield.economy.paths import flow_names, observed_columns
from meanfield.scenarios.base import Solution


class BinomialChain:
    """Draws each step's events from the `counts` of one run or of many.

    It keeps its own counts, split into the classes of `Controller.isolation_classes`.
    """

    def __init__(self, rules: StepRules, counts: Ints, rng: np.random.Generator) -> None:
        self._rules, self._rng, chain = rules, rng, rules.chain
        self._thresholds, shares = rules.controller.isolation_classes()
        by_class = counts[..., None] if len(shares) == 1 else rng.multinomial(counts, shares)
        self._counts = np.moveaxis(by_class, -3, 0)
        """The counts by state, run (if there are many), group and class."""
        self._is_waiting = np.isin(chain.infected, chain.waiting)[:, None, None]
        self._first_move = len(CHANNELS) * len(chain.infections)
        self._first_late = self._first_move + len(chain.moves)
        sources = np.array([flow.source for flow in chain.events[: self._first_late]])
        self._exits = {
            state: np.flatnonzero(sources == state) for state in np.unique(sources).tolist()
        }

    def events(self, meetings: Floats, moves: Floats, late: Floats | None) -> Ints:
        """Draw one step. The arguments and the result are as in `Steps._events`."""
        chain, counts, first_late = self._rules.chain, self._counts, self._first_late
        chances = np.concatenate([self._risks(meetings), by_row(moves)])[..., None]
        events = np.zeros((len(chain.events) + 1, *counts.shape[1:]), dtype=np.int64)
        for state, exits in self._exits.items():
            own = chances[exits]
            if state in chain.at_risk:  # the risks take what the moves leave
                is_risk = exits < self._first_move
                risk, room = own[is_risk].sum(axis=0), 1 - own[~is_risk].sum(axis=0)
                events[-1] += counts[state] * (risk > room)
                own[is_risk] *= np.divide(
                    room.clip(0), risk, out=np.ones_like(risk), where=risk > room
                )
            events[exits] = _split(counts[state], own, self._rng)
        counts = counts + self._changes(events, slice(first_late))
        if late is not None:
            for number, (flow, chance) in enumerate(
                zip(chain.late_flows, by_row(late), strict=True)
            ):
                given = self._rng.binomial(counts[flow.source], chance[..., None].clip(0, 1))
                events[first_late + number] = given
            counts += self._changes(events, slice(first_late, len(chain.events)))
        self._counts = counts
        return events.sum(axis=-1).swapaxes(0, -2)

    def keep_runs(self, runs: Ints) -> None:
        self._counts = self._counts[:, runs]

    def _risks(self, meetings: Floats) -> Floats:
        """Return the risk by infection and channel together, run and group."""
        rules = self._rules
        infected = self._counts[rules.chain.infected].swapaxes(0, -3)
        runs = infected.shape[:-3]
        cases = infected.sum(axis=-1).reshape(*runs, 1, -1).repeat(len(CHANNELS), axis=-2)
        if rules.controller.strongest.isolates:
            not_isolated = self._thresholds > rules.isolated[..., None, :, None]
            not_isolated = not_isolated | self._is_waiting
            cases[..., AWAY_FROM_HOME, :] = (
                (infected * not_isolated).sum(axis=-1).reshape(*runs, 1, -1)
            )
        risks = meetings @ cases[..., None, :, :, None] / rules.agents
        return by_row(risks.reshape(*runs, self._first_move, -1))

    def _changes(self, events: Ints, kinds: slice) -> Ints:
        effects = self._rules.chain.effects[:, kinds]
        return (effects @ events[kinds].reshape(effects.shape[1], -1)).reshape(self._counts.shape)


class CountedMacroModel(SteppedModel):
    """One run of the `counts` engine."""

    def __init__(self, solution: Solution, agents: int, seed: int = 0, run: int = 0) -> None:
        super().__init__(solution, agents, seed, run)
        self._chain = BinomialChain(self.rules, self.counts[0], self.streams.contacts)

    def _events(self, infected: Ints, meetings: Floats, moves: Floats, late: Floats | None) -> Ints:
        return self._chain.events(meetings, moves, late)


class SteppedParticles(Steps):
    """Many runs of the `counts` engine, from `counts` by run, state and group."""

    def __init__(self, rules: StepRules, counts: Ints, rng: np.random.Generator) -> None:
        super().__init__(rules, counts, 0)
        self._chain, self._steps_advanced = BinomialChain(rules, counts, rng), 0

    def advance_to(self, row: int) -> None:
        self._steps_advanced = row - self.row
        super().advance_to(row)

    def latest_columns(self, names: Sequence[str]) -> Floats:
        steps, rules = self._steps_advanced, self._rules
        counts = by_row(np.array(self.counts[-steps - 1 :]))
        flows = (
            self.flows(steps) if steps else dict.fromkeys(flow_names(rules.chain), counts[0, :0])
        )
        by_run = {name: values.swapaxes(0, 1) for name, values in flows.items()}
        people, incomes = counts.swapaxes(1, 2), rules.households.incomes
        return (
            observed_columns(names, rules.chain, rules.strata, people, by_run, incomes)
            / rules.agents
        )

    def keep_runs(self, runs: Ints) -> None:
        # Only the last step is kept, for the next report.
        self.counts = [each[runs] for each in self.counts[-2:]]
        self.records = [
            (conditions[runs], outcome[runs], events[runs])
            for conditions, outcome, events in self.records[-1:]
        ]
        self._chain.keep_runs(runs)
        self._rules.keep_runs(runs)

    def _events(self, infected: Ints, meetings: Floats, moves: Floats, late: Floats | None) -> Ints:
        return self._chain.events(meetings, moves, late)


def _split(counts: Ints, chances: Floats, rng: np.random.Generator) -> Ints:
    """Draw how many people have each outcome. The first axis of `chances` is the outcome."""
    # NumPy gives the remaining people to an extra last outcome, and refuses a sum above 1.
    padded = np.concatenate([chances * (1 - 1e-13), 0 * chances[:1]])
    drawn = rng.multinomial(counts[None], padded[..., None].swapaxes(0, -1))
    return drawn.swapaxes(0, -1)[:-1, ..., 0]
