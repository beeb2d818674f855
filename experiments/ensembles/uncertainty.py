"""Parameter uncertainty: the priors or the posterior of a scenario, and each run's draw."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any
from zlib import crc32

import numpy as np
import scipy

from meanfield.core.quantities import Floats
from meanfield.fitting.draws import STRENGTH, Draw
from meanfield.fitting.priors import Prior

FIRST_DRAW_STREAM = 1000
BLIND, INFORMED = "blind", "informed"
PLANNERS = (BLIND, INFORMED)


@dataclass(frozen=True)
class Posterior:
    """Draws from a fit, of which each run takes one."""

    names: tuple[str, ...]
    rows: tuple[tuple[float, ...], ...]
    scaled: tuple[str, ...]
    """The labels of the arms whose policy is multiplied by the drawn `policy.strength`."""

    def draw(self, rng: np.random.Generator, label: str) -> Draw:
        row = zip(self.names, self.rows[rng.integers(len(self.rows))], strict=True)
        return {name: x for name, x in row if name != STRENGTH or label in self.scaled}

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> Posterior:
        return cls(tuple(keys["names"]), tuple(map(tuple, keys["rows"])), tuple(keys["scaled"]))


@dataclass(frozen=True)
class Uncertainty:
    """Priors and a fit's posterior. The priors are independent of each other and of the fit."""

    priors: Mapping[str, Prior] = field(default_factory=dict)
    posterior: Posterior | None = None
    informed: bool = False
    """Whether the planner knows each draw. If not, it makes one plan for all draws."""

    def __bool__(self) -> bool:
        return bool(self.priors or self.posterior)

    def draw(self, seed: int, label: str, run: int, attempt: int = 0) -> Draw:
        """Draw the uncertain parameters of one run. Each `attempt` is an independent draw.

        Each parameter has its own random stream, so its value does not depend on the other priors.
        """

        def stream(*key: int) -> np.random.Generator:
            spawn_key = (run, FIRST_DRAW_STREAM + attempt, *key)
            return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=spawn_key))

        own = {
            name: float(prior.at(stream(crc32(name.encode())).standard_normal()))
            for name, prior in self.priors.items()
        }
        return {**self.posterior.draw(stream(), label), **own} if self.posterior else own

    def at(self, places: Floats) -> Draw:
        """Return each prior's quantile at its probability in `places`."""
        scores = scipy.special.ndtri(np.clip(places, 1e-9, 1 - 1e-9))
        pairs = zip(self.priors.items(), scores, strict=True)
        return {name: float(prior.at(score)) for (name, prior), score in pairs}

    def to_keys(self) -> dict[str, Any]:
        keys = {
            "posterior": self.posterior and asdict(self.posterior),
            "uncertain": {name: prior.to_keys() for name, prior in self.priors.items()},
            "planner": INFORMED if self.informed else "",
        }
        return {name: value for name, value in keys.items() if value}

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> Uncertainty:
        priors = {name: Prior.from_keys(each) for name, each in keys.get("uncertain", {}).items()}
        posterior = Posterior.from_keys(keys["posterior"]) if "posterior" in keys else None
        return cls(priors, posterior, keys.get("planner") == INFORMED)
