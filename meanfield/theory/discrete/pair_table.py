"""How many venues have s susceptible and i infected members. The other members only hold seats.

With only two counts, the table is dense and a step is a few matrix products. So it can hold venues
of hundreds of people, which `MakeUpTable` cannot.
"""

from __future__ import annotations

import numpy as np
import scipy

from meanfield.core.quantities import Floats, Ints, Numbers
from meanfield.economy.chain import Chain
from meanfield.theory.fixed_venues import VenueKind

MAX_VENUE_SIZE = 300
"""People in larger venues are split between this size and an infinite one, which is right to first
order in 1/size."""
NEGLIGIBLE = 1e-13
"""Counts of the infected are cut off where less than this part of all cases lies beyond."""


class PairTable:
    """The distribution of one kind of venue, if only one state is at risk and one is infected.

    `chances[n, s, i]` is the probability of s susceptible and i infected in a venue of the n-th
    size.
    """

    def __init__(self, kind: VenueKind, chain: Chain, start: Floats, infection: int) -> None:
        self.kind, self._chain, self._infection = kind, chain, infection
        self._source, self._target = chain.infections[infection][1:3]
        self._case = chain.infected.index(self._target)
        kept = np.minimum((MAX_VENUE_SIZE - 1) / np.maximum(kind.sizes - 1, 1), 1)
        # The last row stands for an infinite venue. It follows one member, who is like the rest.
        self.sizes = np.append(np.minimum(kind.sizes, MAX_VENUE_SIZE), 1)[:, None, None]
        self.people = np.append(kind.people * kept, kind.people @ (1 - kept))[:, None, None]
        self.s = np.arange(self.sizes.max() + 1)[:, None]
        i, infected = self.s.T, start[self._target]
        spared = start[self._source] / np.delete(start, self._target).sum()
        self.chances = binomial(i, self.sizes, infected) * binomial(self.s, self.sizes - i, spared)
        self._trim()

    def _infected_around(self) -> Floats:
        """The infected share of the other seats, weighted for attendance."""
        around = np.arange(self.chances.shape[2]) / np.maximum(self.sizes - 1, 1)
        around[-1] = self.chances[-1, :, 1].sum()
        return around / self.kind.attendance

    def mean_risks(self, meetings: Floats) -> Floats:
        susceptible = self.chances * self.s * (self.people / self.sizes)
        met = (susceptible * self._infected_around()).sum() / (susceptible.sum() or 1)
        return meetings[:, self._case] * met

    def advance(self, meetings: Floats, chances: Floats) -> None:
        flows, infection = self._chain.flows, self._infection
        risk = chances[infection] + meetings[infection, self._case] * self._infected_around()
        leaving, protection = (
            sum(
                x
                for flow, x in zip(flows, chances, strict=True)
                if flow.source == state and not flow.weights
            )
            for state in (self._target, self._source)
        )
        self._infect(risk, min(leaving, 1))
        if protection:
            self.chances = binomial(self.s, self.s.T, 1 - protection) @ self.chances

    def _infect(self, risk: Floats, leaving: float) -> None:
        """Apply a step's infections and exits. Both depend on the infected at its start."""
        sizes, rows, counts = self.chances.shape
        i, risk = np.arange(counts), risk.clip(0, 1 - 1e-12)
        staying = binomial(i, i[:, None], 1 - leaving)
        spared = np.exp(self.s * np.log1p(-risk))
        infecting, odds = self.chances * spared, risk / (1 - risk)
        enough = NEGLIGIBLE * self.chances[:, :, 1:].sum()
        outcomes = []
        for new in range(rows):
            outcomes.append(infecting @ staying)
            infecting = infecting[:, 1:] * (self.s[1 : rows - new] / (new + 1) * odds)
            if infecting.sum() <= enough and new > 2 * rows * risk[:, :, 0].max():
                break
        self.chances = np.zeros((sizes, rows, counts + len(outcomes)))
        for new, outcome in enumerate(outcomes):
            self.chances[:, : rows - new, new : new + counts] += outcome
        self._trim()

    def _trim(self) -> None:
        mass = self.chances.sum(axis=(0, 1))
        kept = np.flatnonzero(mass > NEGLIGIBLE * mass[1:].sum())
        self.chances = self.chances[:, :, : kept.max(initial=1) + 1]


def binomial(successes: Ints, tries: Ints, chance: Numbers) -> Floats:
    failures = np.maximum(tries - successes, 0)
    ways = (
        scipy.special.gammaln(np.maximum(tries, 0) + 1)
        - scipy.special.gammaln(successes + 1)
        - scipy.special.gammaln(failures + 1)
    )
    logs = ways + scipy.special.xlogy(successes, chance) + scipy.special.xlog1py(failures, -chance)
    return np.where(successes <= tries, np.exp(logs), 0)
