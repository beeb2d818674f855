"""Random streams: one for each kind of decision, fixed by the seed and the run's number."""

from typing import NamedTuple

import numpy as np


class Streams(NamedTuple):
    """Separate streams, so that a run's people, first cases and discoveries ignore the policy."""

    population: np.random.Generator
    initial_cases: np.random.Generator
    discovery: np.random.Generator
    seating: np.random.Generator
    contacts: np.random.Generator
    own: np.random.Generator
    """A Mesa model's `random` and `rng`, so that a user's draws do not disturb the others."""
    traits: np.random.Generator
    """Decides who is in which group, and who would isolate."""

    @classmethod
    def of_run(cls, seed: int | None, run: int) -> "Streams":
        children = np.random.SeedSequence(seed, spawn_key=(run,)).spawn(len(cls._fields))
        return cls(*(np.random.Generator(np.random.SFC64(child)) for child in children))
