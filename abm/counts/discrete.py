"""SIR-Macro on totals: a binomial chain."""

from __future__ import annotations

import numpy as np

from abm.arrays.continuous.state import Ints
from abm.arrays.discrete.state import (
    CAPPED,
    DEATHS,
    INFECTED,
    RECOVERIES,
    SUSCEPTIBLE,
    VACCINATIONS,
)
from abm.arrays.discrete.weeks import WeeklyModel
from abm.rules.discrete import COUNTED
from meanfield.core.quantities import Floats


class CountedMacroModel(WeeklyModel):
    def _events(self, heads: Ints, chances: Floats, fates: Floats, doses: Floats | None) -> Ints:
        risks = chances @ heads[INFECTED] / self.rules.agents
        doses = np.zeros(len(fates.T)) if doses is None else doses
        return week_events(heads, risks, fates, doses, self.streams.contacts)


def week_events(
    heads: Ints, risks: Floats, fates: Floats, doses: Floats, rng: np.random.Generator
) -> Ints:
    """Each array's first axis is the compartment, channel or fate, and the others broadcast."""
    events = np.empty((len(COUNTED), *heads.shape[1:]), dtype=np.int64)
    risk = risks.sum(axis=0)
    events[:RECOVERIES] = _split(heads[SUSCEPTIBLE], risks / np.maximum(risk, 1), rng)
    events[[RECOVERIES, DEATHS]] = _split(heads[INFECTED], fates, rng)
    spared = heads[SUSCEPTIBLE] - events[:RECOVERIES].sum(axis=0)
    events[VACCINATIONS] = rng.binomial(spared, doses.clip(0, 1))
    events[CAPPED] = heads[SUSCEPTIBLE] * (risk > 1)
    return events


def _split(heads: Ints, chances: Floats, rng: np.random.Generator) -> Ints:
    """Those who take none of the chances are left out."""
    whole = np.concatenate([chances * (1 - 1e-13), 0 * chances[:1]])
    return np.moveaxis(rng.multinomial(heads, np.moveaxis(whole, 0, -1)), -1, 0)[:-1]
