"""How walkers move. Each kind suits another shape of posterior, and each step picks one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from emcee.moves import DEMove, MHMove

from meanfield.core.quantities import Floats
from meanfield.fitting.priors import Prior

DEGREES = 10


def moves_for(
    priors: Sequence[Prior], past: Floats, is_first: bool, rng: np.random.Generator
) -> list[tuple[Any, float]]:
    """The moves, each with its probability.

    `past` has a row of scores for each earlier position of the other ensembles' walkers.
    """
    usual = 2.38 / np.sqrt(2 * past.shape[1])
    # Short moves follow a bent ridge, and a whole difference jumps between modes (ter Braak, 2006).
    moves = [
        (DEMove(0.1, size), chance)
        for size, chance in ((usual, 0.1), (usual / 2.5, 0.07), (1, 0.03))
    ]
    moves += [(InOwnUnits(priors, by_ratios, usual), 0.15) for by_ratios in (False, True)]
    if not is_first:
        moves += [(MHMove(_like(past, kept, rng)), 0.25) for kept in (0.0, 0.8)]
    return moves


class InOwnUnits(DEMove):
    """Data often fix only a difference or a product. That ridge is bent in scores, but straight in
    the values or, `by_ratios`, in their logarithms."""

    def __init__(self, priors: Sequence[Prior], by_ratios: bool, size: float) -> None:
        super().__init__(0.1, size)
        self._priors = [(prior, by_ratios and prior.low >= 0) for prior in priors]

    def get_proposal(self, moving: Floats, others: list[Floats], random: Any) -> tuple[Any, Any]:
        with np.errstate(all="ignore"):
            (places, before), rest = self._placed(moving), [self._placed(x)[0] for x in others]
            scores, _ = super().get_proposal(places, rest, random)
            for column, (prior, is_log) in zip(scores.T, self._priors, strict=False):
                column[:] = prior.scores(np.exp(column) if is_log else column)
            ratios = self._placed(scores)[1] - before
        is_inside = np.isfinite(ratios)
        return np.where(is_inside[:, None], scores, moving), np.where(is_inside, ratios, -np.inf)

    def _placed(self, scores: Floats) -> tuple[Floats, Floats]:
        """With the logarithm of the change of variables."""
        places, stretch = scores.copy(), np.zeros(len(scores))
        for column, (prior, is_log) in zip(places.T, self._priors, strict=False):
            values = prior.at(column)
            stretch += prior.log_density(values) + column**2 / 2 + (np.log(values) if is_log else 0)
            column[:] = np.log(values) if is_log else values
        return places, stretch


def _like(past: Floats, kept: float, rng: np.random.Generator) -> Callable[..., Any]:
    """Proposals that leave a Student's t fitted to the `past` unchanged, and keep a part of the
    walker's place (Nishihara, Murray and Adams, 2014). On a near-normal posterior they go far."""
    centre, width = past.mean(axis=0), past.shape[1]
    root = np.linalg.cholesky(np.cov(past, rowvar=False) + 1e-14 * np.eye(width))
    inverse = np.linalg.inv(root)

    def propose(places: Floats, _: Any) -> tuple[Floats, Floats]:
        before = (places - centre) @ inverse.T
        reach = DEGREES + (before**2).sum(axis=1)
        sizes = np.sqrt((1 - kept**2) * reach / rng.chisquare(DEGREES + width, len(places)))
        after = kept * before + sizes[:, None] * rng.normal(size=places.shape)
        ratios = (DEGREES + (after**2).sum(axis=1)) / reach
        return centre + after @ root.T, (DEGREES + width) / 2 * np.log(ratios)

    return propose
