"""The default strategy's local model: a quadratic that learns its own metric.

Around the centre, in coordinates z where the neighbours lie at a distance of about one, the
objective is a quadratic plus a remainder that grows with |z|^2. Far points therefore inform the
curvature without disturbing the fit near the centre. The prior on the Hessian is a multiple of
the identity, and each step bends the coordinates towards making that true. As in a quasi-Newton
method, curvature is thus remembered after the points that showed it have left the model.
"""

from __future__ import annotations

import numpy as np

from rbfsearch.arrays import Floats, Indices, Mask
from rbfsearch.space import Space
from rbfsearch.surrogate.kernels import TINY, Matern
from rbfsearch.surrogate.model import Covariance, Model

# Prior variances beside that of a quadratic coefficient.
CONSTANT_TERM = 10.0
LINEAR_TERM = 10.0
REMAINDER_TERM = 0.25
# Added to |z|^2 in the remainder's size, so that it does not vanish at the centre.
REMAINDER_FLOOR = 0.3
# A value this many times steeper than the median neighbour's is not part of the bowl.
SPIKE = 100.0

NEIGHBOURS_A_VARIABLE = 9
MAX_NEIGHBOURS = 120
# The trust region holds this share of the neighbours, and at least this many a variable.
INSIDE_SHARE = 0.25
INSIDE_A_VARIABLE = 1.2
# The share of the measured curvature that one step moves into the metric, and its limits.
LEARNING_RATE = 0.2
FLATTEST_CURVATURE = 0.02
NARROWEST_AXIS = 1e-4


class Bowl(Covariance):
    """The local model's covariance. The trust region is the unit ball of its coordinates.

    Parameters
    ----------
    space : Space
    centre : ndarray of shape (dimension,)
    metric : ndarray of shape (n, n) or (n,)
        Takes offsets of the n ordinal features to z; a vector is a diagonal.
    choice_scales : ndarray
        Multiply the other features.
    """

    degree = -1

    def __init__(self, space: Space, centre: Floats, metric: Floats, choice_scales: Floats) -> None:
        self.space, self.centre = space, centre
        self.metric, self.choice_scales = metric, choice_scales
        self._origin = space.embed(centre[None])
        self._inverse = np.asarray(1 / metric if metric.ndim == 1 else np.linalg.inv(metric), float)

    def shrunk_to_neighbours(self, points: Floats) -> tuple[Bowl, Indices]:
        """Return the bowl whose unit ball holds a few of the points, and the nearest of them."""
        count = len(self.metric)
        distances = np.linalg.norm(self.place(points), axis=1)
        nearest = np.argsort(distances, kind="stable")
        nearest = nearest[: min(NEIGHBOURS_A_VARIABLE * count + 5, MAX_NEIGHBOURS)]
        inside = int(max(INSIDE_A_VARIABLE * count, INSIDE_SHARE * len(nearest)))
        radius = distances[nearest[min(inside, len(nearest) - 1)]] or 1.0
        bowl = Bowl(self.space, self.centre, self.metric / radius, self.choice_scales / radius)
        return bowl, nearest

    def spikes(self, points: Floats, gaps: Floats) -> Mask:
        """Mark the gaps that are far too large for their distance: mishaps, or penalties."""
        steepness = gaps / (REMAINDER_FLOOR + _squares(self.place(points)))
        rising = np.sort(steepness[steepness > 0])
        return np.asarray(steepness / SPIKE > (rising[len(rising) // 2] if len(rising) else np.inf))

    def place(self, points: Floats) -> Floats:
        offsets = self.space.embed(points) - self._origin
        ordinal, choices = offsets[:, : len(self.metric)], offsets[:, len(self.metric) :]
        return np.concatenate([_apply(ordinal, self.metric), choices * self.choice_scales], axis=1)

    def reach(self, steps: Floats) -> Floats:
        """Return the coordinates, not yet repaired, that rows of z lead to from the centre."""
        points = np.tile(self.centre, (len(steps), 1))
        points[:, self.space.ordinal] += _apply(steps, self._inverse)
        return points

    def between(self, left: Floats, right: Floats) -> Floats:
        near, far = _squares(left)[:, None], _squares(right)
        inner = left @ right.T
        remainder = Matern()(np.maximum(near + far - 2 * inner, 0))
        remainder *= REMAINDER_TERM * (REMAINDER_FLOOR + near) * (REMAINDER_FLOOR + far)
        return remainder + inner * (LINEAR_TERM + inner) + near * far + CONSTANT_TERM

    def own(self, placed: Floats) -> Floats:
        squares = _squares(placed)
        remainder = REMAINDER_TERM * (REMAINDER_FLOOR + squares) ** 2
        return remainder + squares * (LINEAR_TERM + 2 * squares) + CONSTANT_TERM


class Curvature:
    """The quadratic part of a model on a `Bowl`, made convex, in its first `count` coordinates."""

    def __init__(self, model: Model, count: int) -> None:
        weights, nodes = model.weights[:, 0], model.nodes[:, :count]
        self.gradient = LINEAR_TERM * weights @ nodes
        hessian = 2 * (
            (nodes.T * weights) @ nodes + weights @ _squares(model.nodes) * np.eye(count)
        )
        curvatures, self.axes = np.linalg.eigh(np.nan_to_num(hessian))
        curvatures = np.abs(curvatures)
        self.curvatures = np.maximum(curvatures, FLATTEST_CURVATURE * curvatures.max() + TINY)

    def newton_step(self) -> Floats:
        """Return the z of the minimum."""
        return np.asarray(-self.axes @ (self.gradient @ self.axes / self.curvatures))

    def bend(self, shape: Floats) -> Floats:
        """Return a metric of unit determinant in which the quadratic is rounder than in `shape`."""
        stretch = (self.curvatures / self.curvatures.max()) ** (LEARNING_RATE / 2)
        directions, lengths, _ = np.linalg.svd(shape @ (self.axes * stretch))
        lengths = np.maximum(lengths / lengths[0], NARROWEST_AXIS)
        # The symmetric form is unique, so round-off cannot turn the axes between equal lengths.
        return np.asarray(directions * (lengths / np.exp(np.log(lengths).mean())) @ directions.T)


def _apply(rows: Floats, metric: Floats) -> Floats:
    return rows * metric if metric.ndim == 1 else rows @ metric


def _squares(rows: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))
