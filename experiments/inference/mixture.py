"""A mixture of Student's t distributions that is fitted to draws, to propose new ones."""

from __future__ import annotations

import numpy as np
from scipy.special import softmax

from meanfield.core.quantities import Floats, Ints

DEGREES_OF_FREEDOM = 10
FITTING_ROUNDS = 15
MOST_COMPONENTS, DRAWS_FOR_A_COMPONENT = 8, 12
"""Each component needs this many distinct draws for each dimension."""


def components_for(draws: Floats) -> int:
    """Return the number of components that these draws are enough for."""
    enough = len(np.unique(draws, axis=0)) // (DRAWS_FOR_A_COMPONENT * draws.shape[1])
    return min(max(enough, 1), MOST_COMPONENTS)


class StudentMixture:
    """The components have the means and covariances that the EM algorithm finds for `draws`."""

    def __init__(self, draws: Floats, components: int, rng: np.random.Generator) -> None:
        self._width = draws.shape[1]
        memberships = np.ones((1, len(draws)))
        if components > 1:
            centres = rng.choice(draws, components, replace=False)
            nearest = ((draws - centres[:, None]) ** 2).sum(axis=2).argmin(axis=0)
            memberships = 1.0 * np.equal.outer(range(components), nearest)
            for _ in range(FITTING_ROUNDS):
                self._fit(draws, memberships)
                memberships = softmax(self._log_heights - self._distances(draws) / 2, axis=0)
        self._fit(draws, memberships)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        chosen = rng.choice(len(self._weights), count, p=self._weights)
        sizes = np.sqrt(DEGREES_OF_FREEDOM / rng.chisquare(DEGREES_OF_FREEDOM, (count, 1)))
        return self._placed(chosen, sizes * rng.normal(size=(count, self._width)))

    def propose(
        self, places: Floats, correlation: float, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Return a move that leaves the mixture invariant, and the logarithm of its Hastings ratio.

        Each place draws the component that it belongs to, and keeps the part `correlation` of its
        offset from that centre (Nishihara, Murray and Adams, 2014). With a correlation of 0, the
        new place is an independent draw from the whole mixture.
        """
        count, distances = len(places), self._distances(places)
        before = self._log_densities(distances)
        if correlation:
            chosen = (before + rng.gumbel(size=before.shape)).argmax(axis=0)
            reach = DEGREES_OF_FREEDOM + distances[chosen, np.arange(count)]
            chi_squares = rng.chisquare(DEGREES_OF_FREEDOM + self._width, count)
            sizes = np.sqrt((1 - correlation**2) * reach / chi_squares)
            moved = self._placed(chosen, sizes[:, None] * rng.normal(size=places.shape))
            moved += correlation * (places - self._centres[chosen])
        else:
            moved = self.sample(count, rng)
        after = self._log_densities(self._distances(moved))
        return moved, np.logaddexp.reduce(before) - np.logaddexp.reduce(after)

    def _fit(self, draws: Floats, memberships: Floats) -> None:
        """Fit each component to its members. A row of `memberships` has each draw's part in it."""
        sizes = memberships.sum(axis=1) + 1e-9
        self._centres = memberships @ draws / sizes[:, None]
        offsets = draws - self._centres[:, None]
        scatters = (offsets * memberships[..., None]).swapaxes(1, 2) @ offsets
        # A few draws with the pooled covariance keep a small component from collapsing.
        padded = sizes + self._width
        pooled = scatters.sum(axis=0) / len(draws) + 1e-14 * np.eye(self._width)
        self._factors = np.linalg.cholesky(
            (scatters + self._width * pooled) / padded[:, None, None]
        )
        self._inverses = np.linalg.inv(self._factors).swapaxes(1, 2)
        self._weights = padded / padded.sum()
        log_volumes = np.log(self._factors.diagonal(axis1=1, axis2=2)).sum(axis=1)
        self._log_heights = (np.log(self._weights) - log_volumes)[:, None]

    def _distances(self, places: Floats) -> Floats:
        """Return the squared Mahalanobis distances, by component and place."""
        return np.square((places - self._centres[:, None]) @ self._inverses).sum(axis=2)

    def _log_densities(self, distances: Floats) -> Floats:
        """Return each component's part of the density, up to one constant."""
        power = (DEGREES_OF_FREEDOM + self._width) / 2
        return self._log_heights - power * np.log1p(distances / DEGREES_OF_FREEDOM)

    def _placed(self, chosen: Ints, standard: Floats) -> Floats:
        """Move each row of standard draws to its chosen component."""
        return self._centres[chosen] + (self._factors[chosen] @ standard[..., None])[..., 0]
