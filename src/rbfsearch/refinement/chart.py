"""Coordinates around one point, in which a linear model has no redundant direction."""

from __future__ import annotations

import numpy as np

from rbfsearch.arrays import Floats, Mask
from rbfsearch.search.domain import Domain


class Chart:
    """Offsets from a centre, in the features of the variables that may move.

    Pinned and inactive variables stay put, and so do parents, whose change would bring in other
    variables. An unordered variable has a column for each choice but the centre's, which is the
    paper's reduced system.

    Attributes
    ----------
    size : int
        The number of columns.
    lower, upper : ndarray of shape (size,)
        Bounds on an offset.
    """

    def __init__(self, domain: Domain, centre: Floats) -> None:
        self.domain, self.space, self.centre = domain, domain.space, centre
        space = self.space
        self._moving = domain.free & ~np.isnan(centre)
        self._moving[[parent for parents in space.conditions.values() for parent in parents]] = 0
        self._origin = space.embed(centre[None])[0]
        own_choice = np.isin(space.owners, space.one_hot) & (self._origin == 1)
        self._features = np.flatnonzero(self._moving[space.owners] & ~own_choice)
        self._owners = space.owners[self._features]
        self._ordinal = self._features < len(space.ordinal)
        self.size = len(self._features)
        self.lower, self.upper = -self._origin[self._features], 1 - self._origin[self._features]

    def covers(self, points: Floats) -> Mask:
        """Mark the points that agree with the centre on every variable that stays put."""
        held, centre = points[:, ~self._moving], self.centre[~self._moving]
        return np.asarray(((held == centre) | (np.isnan(held) & np.isnan(centre))).all(axis=1))

    def offsets(self, points: Floats) -> Floats:
        """Return the offsets of points, shape (count, size)."""
        return np.asarray((self.space.embed(points) - self._origin)[:, self._features])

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
        far = np.where(exact > near, above, below)
        crossing = rng.random((count, len(exact))) * np.abs(far - near) < np.abs(exact - near)
        points = np.where(crossing, far, near)
        for column in np.unique(self._owners[~self._ordinal]):
            shares = self._shares(offsets, column)[0]
            choices = rng.choice(len(shares), size=count, p=shares / shares.sum())
            points[:, column] = choices / (len(shares) - 1)
        return self.domain.repair(points, rng)

    def _moved(self, offsets: Floats) -> Floats:
        points = np.tile(self.centre, (len(offsets), 1))
        points[:, self._owners[self._ordinal]] += offsets[:, self._ordinal]
        return points

    def _shares(self, offsets: Floats, column: int) -> Floats:
        """Return the weight of each choice of a variable; the centre's has what is left."""
        others = offsets[:, self._owners == column]
        own = round(self.centre[column] * others.shape[1])
        return np.insert(others, own, np.maximum(1 - others.sum(axis=1), 0), axis=1)
