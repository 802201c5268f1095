"""Features: the form of a point in which models measure distances."""

from __future__ import annotations

import math

import numpy as np

from rbfsearch.common.arrays import Floats, Indices, Mask
from rbfsearch.space.polytope import Polytope

# A periodic variable lies on a circle of this radius. The mean squared distance between two random
# points is then 2 r² = 1/6, as it is for two random points of [0, 1].
CIRCLE_RADIUS = 12**-0.5
# If linear limits leave a variable less than this share of its range, it counts as fixed.
MIN_LENGTH = 1e-9


class Features:
    """Maps points to features.

    An ordered variable, or a choice between two, is one feature: its coordinate, stretched to the
    length 1 if linear limits leave it less. A periodic variable is two, on a circle. Any other has
    one per choice, which is the paper's extended space. A fixed variable has none.

    Attributes
    ----------
    count : int
    owners : ndarray of int, shape (count,)
        The variable that each feature belongs to.
    ordinal : ndarray of int
        The variable of each feature that is not the indicator of a choice. These come first.
    ordered : ndarray of int
        The index of one feature for each ordered variable.
    one_hot : ndarray of int
        The variables that make one feature per choice.
    circles : ndarray of int, shape (2, n_periodic)
        The features that are cosines, and their sines.
    stretches : ndarray of shape (dimension,)
        How far the features move per unit of an ordered variable's coordinate.
    described : ndarray of int
        The variable that each descriptor belongs to. Descriptors are linear in the features, so
        they are no features themselves: a model that uses them calls `with_descriptors`.
    """

    def __init__(
        self, sizes: Floats, unordered: Mask, periodic: Mask, polytope: Polytope | None
    ) -> None:
        is_one_hot = unordered & (sizes > 2)
        single, circular = np.flatnonzero(~is_one_hot & (sizes > 1)), np.flatnonzero(periodic)
        self.ordinal, self.one_hot = np.append(single, circular), np.flatnonzero(is_one_hot)
        self.ordered = np.flatnonzero(~unordered[single])
        self.circles = np.array(
            [np.searchsorted(single, circular), len(single) + np.arange(len(circular))]
        )
        self._widths = sizes[self.one_hot].astype(np.intp)
        self.owners: Indices = np.append(self.ordinal, np.repeat(self.one_hot, self._widths))
        self.count = len(self.owners)
        self._firsts = len(self.ordinal) + np.cumsum(self._widths) - self._widths
        self.described = np.empty(0, dtype=np.intp)
        self._descriptors: list[tuple[Mask, Floats]] = []

        self.stretches = np.where(periodic, math.tau * CIRCLE_RADIUS, 1.0)
        self._origins, self._is_limited = np.zeros(len(sizes)), polytope is not None
        if polytope is not None:
            lengths = np.maximum(
                np.ptp(polytope.sampler.points, axis=0), 1 / sizes[polytope.columns]
            )
            self.stretches[polytope.columns] = 1 / np.where(lengths > MIN_LENGTH, lengths, 1)
            self._origins[polytope.columns] = polytope.sampler.points.min(axis=0)

    def __call__(self, points: Floats) -> Floats:
        """Return the features of points. An inactive variable sits mid-range, or has no choice."""
        if not len(self.one_hot):
            return self.ordinal_part(points)
        features = np.zeros((len(points), self.count))
        features[:, : len(self.ordinal)] = self.ordinal_part(points)
        choices = np.rint(points[:, self.one_hot] * (self._widths - 1))
        rows, which = np.nonzero(~np.isnan(choices))
        features[rows, self._firsts[which] + choices[rows, which].astype(np.intp)] = 1
        return features

    def describe(self, column: int, table: Floats) -> None:
        """Give a variable descriptors, with a row for each of its indicators."""
        self.described = np.append(self.described, np.full(table.shape[1], column))
        self._descriptors.append((self.owners == column, table))

    def with_descriptors(self, features: Floats) -> Floats:
        """Return rows of features, each followed by the descriptors of its choices."""
        if not self._descriptors:
            return features
        return np.hstack(
            [features, *(features[:, own] @ table for own, table in self._descriptors)]
        )

    def ordinal_part(self, points: Floats) -> Floats:
        """Return the first features of points, which are all but the indicators."""
        part = points.take(self.ordinal, axis=1)
        if self._is_limited:
            part = (part - self._origins[self.ordinal]) * self.stretches[self.ordinal]
        if self.circles.size:
            angles = math.tau * points[:, self.ordinal[self.circles[0]]]
            for columns, wave in zip(self.circles, (np.cos, np.sin), strict=True):
                part[:, columns] = 0.5 + CIRCLE_RADIUS * wave(angles)
        part[np.isnan(part)] = 0.5
        return part

    def pull_back(self, point: Floats, gradient: Floats) -> Floats:
        """Apply the chain rule: turn a gradient in the features into one in the coordinates."""
        slopes = self.stretches[self.ordinal]
        angles = math.tau * point[self.ordinal[self.circles[0]]]
        slopes[self.circles] *= [-np.sin(angles), np.cos(angles)]
        return np.bincount(self.ordinal, slopes * gradient[: len(slopes)], len(point)).astype(float)


def unrolled(features: Floats, center: Floats, circles: Indices) -> Floats:
    """Return the offsets of features from a center, with each circle laid out straight.

    The arc, the shorter way round, takes the place of the cosine, and 0 that of the sine.
    """
    offsets = features - center
    if circles.size:
        (x, y), (x0, y0) = features.T[circles] - 0.5, center[circles, None] - 0.5
        offsets.T[circles[0]] = CIRCLE_RADIUS * np.arctan2(x0 * y - y0 * x, x0 * x + y0 * y)
        offsets.T[circles[1]] = 0
    return offsets
