"""The part of the domain that one subproblem is solved in."""

from __future__ import annotations

import numpy as np

from rbfsearch.arrays import Floats
from rbfsearch.domain import Domain


class Box:
    """A domain, whole or restricted to the surroundings of a point.

    Parameters
    ----------
    domain : Domain
    rng : numpy.random.Generator
    center : ndarray of shape (dimension,), optional
    radius : float or ndarray of shape (dimension,)
        Half the box's side. It always reaches a discrete variable's adjacent levels, and does not
        confine unordered or inactive variables.
    """

    def __init__(
        self,
        domain: Domain,
        rng: np.random.Generator,
        center: Floats | None = None,
        radius: float | Floats = 1.0,
    ) -> None:
        self.domain, self.space, self.rng = domain, domain.space, rng
        self.lower, self.upper = np.zeros(self.space.dimension), np.ones(self.space.dimension)
        if center is not None:
            below, above = self.space.adjacent(center)
            confined = ~self.space.unordered & ~np.isnan(center)
            self.lower[confined] = np.minimum(below, center - radius)[confined].clip(0, 1)
            self.upper[confined] = np.maximum(above, center + radius)[confined].clip(0, 1)

    def draw(self, count: int) -> Floats:
        """Return uniformly random coordinates, which are not yet repaired."""
        shares = self.rng.random((count, self.space.dimension))
        return self.space.spread(self.lower + shares * (self.upper - self.lower))

    def repair(self, coordinates: Floats) -> Floats:
        """Return the nearest points of the domain inside the box."""
        return self.domain.repair(coordinates.clip(self.lower, self.upper), self.rng)

    def sample(self, count: int) -> Floats:
        """Return uniformly random points."""
        return self.repair(self.draw(count))
