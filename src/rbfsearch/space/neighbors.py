"""Find which of many points lie near another, without looking at them all."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from rbfsearch.common.arrays import Floats, Indices
from rbfsearch.space.space import Space

# The tree wraps every coordinate around: a periodic one at 1, and the others at this length.
PERIOD = 4.0
# The coordinate of an inactive variable, which is far from all those in [0, 1].
INACTIVE = 2.5


class Neighbors:
    """A k-d tree of points."""

    def __init__(self, space: Space, points: Floats) -> None:
        self._space, self._periods = space, np.where(space.periodic, 1.0, PERIOD)
        self._points = np.where(np.isnan(points), INACTIVE, points)
        # For a tiny negative x, x % period rounds to the period, which the tree would refuse.
        self._tree = KDTree(self._points % self._periods % self._periods, boxsize=self._periods)

    def within(self, point: Floats, reach: Floats) -> Indices:
        """Return the rows within `reach` of a point in each coordinate, nearest (1-norm) first."""
        point = np.where(np.isnan(point), INACTIVE, point)
        found = self._tree.query_ball_point(point, reach.max(), p=np.inf, return_sorted=True)
        if not len(rows := np.array(found, dtype=np.intp)):
            return rows
        gaps = np.abs(self._space.differences(self._points[rows], point))
        near = (gaps <= reach).all(axis=1)
        return np.asarray(rows[near][np.argsort(gaps[near].sum(axis=1), kind="stable")])
