"""The coordinates in which the paper's refinement step moves."""

from __future__ import annotations

import numpy as np

from rbfsearch.common.arrays import Floats, Mask
from rbfsearch.domain import Domain
from rbfsearch.space.features import unrolled

# A direction is projected onto the linear limits by repairing a step of this length.
PROBE = 1e-6


class LocalCoordinates:
    """Offsets from a center, in the features of the variables that may move.

    Fixed and inactive variables do not move. Nor do the parents of conditions, whose change would
    activate other variables. An unordered variable has a column for each choice but the center's,
    as in the paper's reduced system.

    Attributes
    ----------
    size : int
        The number of independent directions, which is n_columns less the linear equalities.
    tangents : ndarray of shape (n_columns, size)
        An orthonormal basis of those directions.
    lower, upper : ndarray of shape (n_columns,)
        Bounds on an offset.
    """

    def __init__(self, domain: Domain, center: Floats) -> None:
        self.domain, self.space, self.center = domain, domain.space, center
        space = self.space
        self._moving = domain.free & ~np.isnan(center) & ~space.is_parent
        self._origin = space.embed(center[None])[0]
        features = space.features
        redundant = np.isin(features.owners, features.one_hot) & (self._origin == 1)
        redundant[features.circles[1]] = True
        self._features = np.flatnonzero(self._moving[features.owners] & ~redundant)
        self._owners = features.owners[self._features]
        self._ordinal = self._features < len(features.ordinal)
        self._stretches, periodic = features.stretches[self._owners], space.periodic[self._owners]
        x = np.where(self._ordinal, np.where(periodic, 0.5, center[self._owners]), 0)
        self.lower, self.upper = -x * self._stretches, (1 - x) * self._stretches
        self.tangents = np.eye(len(self._features))
        if space.polytope and len(self._features):
            self.tangents = space.polytope.facets(center, self._owners, self._stretches).tangents
        self.size = self.tangents.shape[1]

    def covers(self, points: Floats) -> Mask:
        """Mark the points that agree with the center on every variable that cannot move."""
        held, center = points[:, ~self._moving], self.center[~self._moving]
        return np.asarray(((held == center) | (np.isnan(held) & np.isnan(center))).all(axis=1))

    def offsets(self, points: Floats) -> Floats:
        """Return the offsets of points, shape (count, n_columns)."""
        offsets = unrolled(self.space.embed(points), self._origin, self.space.features.circles)
        return offsets[:, self._features]

    def project_direction(self, direction: Floats) -> Floats:
        """Project a direction so that a short step along it keeps the bounds and linear limits."""
        direction = np.where(np.where(direction < 0, -self.lower, self.upper) > 0, direction, 0)
        if not self.space.polytope or not direction.any():
            return direction
        length = PROBE / np.linalg.norm(direction)
        start, end = self.space.polytope.repair(
            self._moved(np.outer([0, length], direction)), self._moving
        )
        projected = (end - start)[self._owners] * self._stretches / length
        return np.where(self._ordinal, projected, direction)

    def nearest(self, offsets: Floats, rng: np.random.Generator) -> Floats:
        """Return the nearest point to each of some offsets."""
        offsets = offsets.clip(self.lower, self.upper)
        points = self._moved(offsets)
        for column in np.unique(self._owners[~self._ordinal]):
            shares = self._shares(offsets, column)
            points[:, column] = shares.argmax(axis=1) / (shares.shape[1] - 1)
        return self.domain.repair(points, rng)

    def roundings(self, offset: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Return random roundings of an offset, whose mean is that offset (paper, section 4.3)."""
        offsets = offset.clip(self.lower, self.upper)[None]
        exact = self._moved(offsets)[0]
        near = self.domain.repair(exact[None], rng)[0]
        below, above = self.space.adjacent(near)
        exact = np.where(self.space.periodic, near + self.space.differences(exact, near), exact)
        far = np.where(exact > near, above, below)
        crossing = rng.random((count, len(exact))) * np.abs(far - near) < np.abs(exact - near)
        points = np.where(crossing, far, near)
        for column in np.unique(self._owners[~self._ordinal]):
            shares = self._shares(offsets, column)[0]
            choices = rng.choice(len(shares), size=count, p=shares / shares.sum())
            points[:, column] = choices / (len(shares) - 1)
        return self.domain.repair(points, rng)

    def _moved(self, offsets: Floats) -> Floats:
        points = np.tile(self.center, (len(offsets), 1))
        points[:, self._owners[self._ordinal]] += (offsets / self._stretches)[:, self._ordinal]
        return points

    def _shares(self, offsets: Floats, column: int) -> Floats:
        """Return the weight of each choice of a variable. The center's choice has 1 - the rest."""
        others = offsets[:, self._owners == column]
        own = round(self.center[column] * others.shape[1])
        return np.insert(others, own, np.maximum(1 - others.sum(axis=1), 0), axis=1)
