"""The part of the domain in which an acquisition function is minimized."""

from __future__ import annotations

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.domain import Domain


class Box:
    """A domain, whole or restricted to the surroundings of a point.

    Parameters
    ----------
    domain : Domain
    rng : numpy.random.Generator
    center : ndarray of shape (dimension,), optional
    radius : float
        Half the box's side, in features. The box always includes a discrete variable's adjacent
        levels, and does not confine unordered or inactive variables.
    """

    def __init__(
        self,
        domain: Domain,
        rng: np.random.Generator,
        center: Floats | None = None,
        radius: float = 1.0,
    ) -> None:
        self.domain, self.space, self.rng = domain, domain.space, rng
        self.lower, self.upper = np.zeros(self.space.dimension), np.ones(self.space.dimension)
        self._is_whole, periodic = center is None, self.space.periodic
        if center is not None:
            below, above = self.space.adjacent(center)
            confined = ~self.space.unordered & ~np.isnan(center)
            reach = radius / self.space.features.stretches
            least, most = np.where(periodic, center - 0.5, 0), np.where(periodic, center + 0.5, 1)
            self.lower[confined] = np.minimum(below, center - reach).clip(least, most)[confined]
            self.upper[confined] = np.maximum(above, center + reach).clip(least, most)[confined]

    def draw(self, count: int) -> Floats:
        """Return uniformly random coordinates, which are not yet repaired."""
        shares = self.rng.random((count, self.space.dimension))
        if self._is_whole:
            return self.space.fill(shares, self.rng)
        return self.space.spread(self.lower + shares * (self.upper - self.lower))

    def repair(self, coordinates: Floats) -> Floats:
        """Return the nearest points of the domain in the box; linear limits may push them out."""
        if self.space.periodic.any():
            middle = (self.lower + self.upper) / 2
            unwrapped = middle + self.space.differences(coordinates, middle)
            coordinates = np.where(self.space.periodic, unwrapped, coordinates)
        return self.domain.repair(coordinates.clip(self.lower, self.upper), self.rng)

    def sample(self, count: int) -> Floats:
        """Return uniformly random points."""
        return self.repair(self.draw(count))
