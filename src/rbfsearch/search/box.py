"""The part of the domain that one subproblem is solved in."""

from __future__ import annotations

from itertools import islice

import numpy as np

from rbfsearch.arrays import Floats, Indices
from rbfsearch.search.domain import Domain


class Box:
    """A domain, whole or restricted to the surroundings of a point.

    Parameters
    ----------
    domain : Domain
    rng : numpy.random.Generator
    centre : ndarray of shape (dimension,), optional
    radius : float or ndarray of shape (dimension,)
        Half the box's side. It always reaches a discrete variable's adjacent levels, and does not
        confine unordered or inactive variables.
    """

    def __init__(
        self,
        domain: Domain,
        rng: np.random.Generator,
        centre: Floats | None = None,
        radius: float | Floats = 1.0,
    ) -> None:
        self.domain, self.space, self.rng = domain, domain.space, rng
        self.lower, self.upper = np.zeros(self.space.dimension), np.ones(self.space.dimension)
        if centre is not None:
            below, above = self.space.adjacent(centre)
            confined = ~self.space.unordered & ~np.isnan(centre)
            self.lower[confined] = np.minimum(below, centre - radius)[confined].clip(0, 1)
            self.upper[confined] = np.maximum(above, centre + radius)[confined].clip(0, 1)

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

    def best(self, points: Floats, scores: Floats, count: int) -> Indices:
        """Return the rows of up to `count` allowed points with finite scores, least first."""
        order = np.argsort(scores, kind="stable")
        rows = order[np.isfinite(scores[order])].tolist()
        allowed = (row for row in rows if self.domain.allows(points[row]))
        return np.fromiter(islice(allowed, count), dtype=np.intp)
