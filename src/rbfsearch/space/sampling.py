"""Uniformly random points of a polytope, by hit-and-run walks (Smith 1984) side by side."""

from __future__ import annotations

import numpy as np
from scipy.linalg import orth

from rbfsearch.common.arrays import Floats, Mask

RANK_TOLERANCE = 1e-9
# A step counts as parallel to a bound if it nears the bound more slowly than this.
SLOWEST = 1e-11
# The walks first take this many steps per variable, unless steps × coordinates exceeds the limit.
MIXING_STEPS, MAX_MIXING_WORK = 10, 2e7


class PolytopeSampler:
    """Draws points of the unit cube for which low ≤ A x ≤ high.

    It runs many walks until they are well mixed. A new point is one more step from one of them.

    Parameters
    ----------
    matrix, low, high : ndarray
        A row whose bounds are equal is an equality.
    immobile : ndarray of bool
        The variables that the limits hold at a bound.
    starts : ndarray
        Points inside, more than there are variables.
    rng : numpy.random.Generator

    Attributes
    ----------
    points : ndarray
        The ends of the walks.
    """

    def __init__(
        self,
        matrix: Floats,
        low: Floats,
        high: Floats,
        immobile: Mask,
        starts: Floats,
        rng: np.random.Generator,
    ) -> None:
        size, is_inequality, planes = len(immobile), low < high, matrix[low == high] * ~immobile
        self._normals = orth(planes.T, RANK_TOLERANCE) if planes.any() else np.zeros((size, 0))
        self._immobile, self._inequalities = immobile, matrix[is_inequality]
        self._bounds = (
            np.append(np.zeros(size), low[is_inequality]),
            np.append(np.ones(size), high[is_inequality]),
        )
        self.points = self._step(starts, rng.standard_normal(starts.shape), rng)
        for _ in range(min(MIXING_STEPS * size, int(MAX_MIXING_WORK / starts.size))):
            self.points = self._move(self.points, rng)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return new points."""
        return self._move(self.points[rng.integers(len(self.points), size=count)], rng)

    def _move(self, x: Floats, rng: np.random.Generator) -> Floats:
        """Take a step along the difference of two other points, which suits any thin shape."""
        one, other = self.points[rng.integers(len(self.points), size=(2, len(x)))]
        return self._step(x, one - other, rng)

    def _step(self, x: Floats, directions: Floats, rng: np.random.Generator) -> Floats:
        """Move each x to a random place on its line within the polytope.

        Such a step keeps a uniform sample uniform.
        """
        directions = directions * ~self._immobile
        directions -= directions @ self._normals @ self._normals.T
        values, speeds = (np.hstack([z, z @ self._inequalities.T]) for z in (x, directions))
        moving = np.abs(speeds) > SLOWEST
        ends = [(bound - values) / np.where(moving, speeds, 1) for bound in self._bounds]
        back = np.max(np.minimum(*ends), axis=1, where=moving, initial=-1 / SLOWEST)
        forth = np.min(np.maximum(*ends), axis=1, where=moving, initial=1 / SLOWEST)
        lengths = (back + (forth - back) * rng.random(len(x))) * (back < forth) * moving.any(axis=1)
        return np.asarray((x + lengths[:, None] * directions).clip(0, 1))
