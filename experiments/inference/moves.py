"""The sampler's proposals. Each suits another shape of posterior, and each step picks one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from emcee.moves import DEMove, MHMove, Move

from experiments.inference.mixture import StudentMixture
from meanfield.core.quantities import Floats
from meanfield.fitting.priors import Prior

Proposal = Callable[[Floats], tuple[Floats, Floats]]
"""Gives a new place for each row of scores, and the logarithm of each move's Hastings ratio."""


def moves_for(
    priors: Sequence[Prior], past: Floats, is_first: bool, rng: np.random.Generator
) -> list[tuple[Move, float]]:
    """The moves, each with its probability.

    `past` has a row of scores for each earlier position of the other ensembles' walkers.
    """
    usual_size = 2.38 / np.sqrt(2 * past.shape[1])
    # Short moves follow a bent ridge, and a whole difference jumps between modes (ter Braak, 2006).
    moves = [
        (DEMove(0.1, size), probability)
        for size, probability in ((usual_size, 0.1), (usual_size / 2.5, 0.07), (1, 0.03))
    ]
    moves += [(ValueSpaceMove(priors, in_logs, usual_size), 0.15) for in_logs in (False, True)]
    if not is_first:
        student = StudentMixture(past, 1, rng)
        for correlation in (0.0, 0.8):
            moves.append(
                (as_move(partial(student.propose, correlation=correlation, rng=rng)), 0.25)
            )
    return moves


def as_move(propose: Proposal) -> Move:
    return MHMove(lambda places, _: propose(places))


class ValueSpaceMove(DEMove):
    """Differential evolution on the parameters' values or, with `in_logs`, on their logarithms.

    Data often fix only a difference or a product. That ridge is bent in normal scores, but straight
    in the values or their logarithms.
    """

    def __init__(self, priors: Sequence[Prior], in_logs: bool, size: float) -> None:
        super().__init__(0.1, size)
        self._priors = [(prior, in_logs and prior.low >= 0) for prior in priors]

    def get_proposal(
        self, moving: Floats, others: list[Floats], random: np.random.RandomState
    ) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            places, before = self._to_values(moving)
            rest = [self._to_values(each)[0] for each in others]
            scores, _ = super().get_proposal(places, rest, random)
            for column, (prior, is_log) in zip(scores.T, self._priors, strict=False):
                column[:] = prior.scores(np.exp(column) if is_log else column)
            ratios = self._to_values(scores)[1] - before
        is_inside = np.isfinite(ratios)  # within the priors' bounds
        return np.where(is_inside[:, None], scores, moving), np.where(is_inside, ratios, -np.inf)

    def _to_values(self, scores: Floats) -> tuple[Floats, Floats]:
        """Return the values or their logarithms, and the log-Jacobian of that transformation."""
        places, log_jacobian = scores.copy(), np.zeros(len(scores))
        for column, (prior, is_log) in zip(places.T, self._priors, strict=False):
            values = prior.at(column)
            log_values = np.log(values) if is_log else 0
            log_jacobian += prior.log_density(values) + column**2 / 2 + log_values
            column[:] = log_values if is_log else values
        return places, log_jacobian
