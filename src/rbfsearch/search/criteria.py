"""The paper's criteria for the next point (its section 4.2). The least score is the best.

s is the interpolant, dist the distance to its nearest node, and P its squared power function,
which is 1 / |mu| in Gutmann's notation.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from rbfsearch.arrays import Floats
from rbfsearch.space import Space
from rbfsearch.surrogate.kernels import squared_distances
from rbfsearch.surrogate.system import Interpolant, monomials

# From points of shape (count, dimension) to their scores.
Criterion = Callable[[Floats], Floats]

# Nodes closer than this would make the system singular.
MIN_DISTANCE = 1e-5
# Keeps logarithms and quotients finite. Values are scaled to [0, 1], so it has no units.
NEGLIGIBLE = 1e-30


def nearness(space: Space, nodes: Floats) -> Criterion:
    """Return the criterion that is least at the point farthest from some features."""
    return lambda points: -squared_distances(space.embed(points), nodes).min(axis=1)


class Smooth(ABC):
    """A criterion on an interpolant, with a gradient."""

    def __init__(self, space: Space, interpolant: Interpolant) -> None:
        self.space, self.interpolant, self.system = space, interpolant, interpolant.system

    @abstractmethod
    def __call__(self, points: Floats) -> Floats:
        """Score points."""

    @abstractmethod
    def with_gradient(self, features: Floats) -> tuple[float, Floats]:
        """Return the score at one point's features, and its gradient with respect to them."""

    def _survey(self, points: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return s, dist, and the kernel and tail rows, all from one matrix of distances."""
        features = self.space.embed(points)
        squared = squared_distances(features, self.system.nodes)
        kernel_rows = self.system.kernel(squared)
        tail_rows = monomials(features, self.system.kernel.degree)
        values = kernel_rows @ self.interpolant.weights + tail_rows @ self.interpolant.tail
        return values, np.sqrt(squared.min(axis=1)), kernel_rows, tail_rows


class Estimate(Smooth):
    """s itself."""

    def __call__(self, points: Floats) -> Floats:
        return self.interpolant(self.space.embed(points))

    def with_gradient(self, features: Floats) -> tuple[float, Floats]:
        value, gradient = self.interpolant.with_gradient(features)
        return float(value), gradient


class WeightedScore(Smooth):
    """MSRSM's sum of nearness and value, each scaled to [0, 1] on the reference points.

    Points within `MIN_DISTANCE` of a node score infinity.
    """

    def __init__(
        self,
        space: Space,
        interpolant: Interpolant,
        reference: Floats,
        distance_weight: float,
        value_weight: float,
    ) -> None:
        super().__init__(space, interpolant)
        values, distances, *_ = self._survey(reference)
        self._least, self._farthest = values.min(), distances.max()
        self._per_value = value_weight / max(np.ptp(values), NEGLIGIBLE)
        self._per_distance = distance_weight / max(np.ptp(distances), MIN_DISTANCE)

    def _score(self, values: Floats, distances: Floats) -> Floats:
        nearness = self._per_distance * (self._farthest - distances)
        return np.asarray(nearness + self._per_value * (values - self._least))

    def __call__(self, points: Floats) -> Floats:
        values, distances, *_ = self._survey(points)
        return np.where(distances < MIN_DISTANCE, np.inf, self._score(values, distances))

    def with_gradient(self, features: Floats) -> tuple[float, Floats]:
        value, slope = self.interpolant.with_gradient(features)
        offsets = features - self.system.nodes
        distances = np.linalg.norm(offsets, axis=1)
        nearest = np.argmin(distances)
        away = offsets[nearest] / max(distances[nearest], NEGLIGIBLE)
        gradient = self._per_value * slope - self._per_distance * away
        return float(self._score(value, distances[nearest])), gradient


class Bumpiness(Smooth):
    """The logarithm of Gutmann's g = (s - target)^2 / P, or of 1 / P if the target is -inf.

    Points within `MIN_DISTANCE` of a node score infinity.
    """

    def __init__(self, space: Space, interpolant: Interpolant, target: float) -> None:
        super().__init__(space, interpolant)
        self.target = target

    def _squared_gaps(self, values: Floats) -> Floats:
        if self.target == -np.inf:
            return np.ones_like(values)
        return (values - self.target) ** 2 + NEGLIGIBLE

    def __call__(self, points: Floats) -> Floats:
        values, distances, kernel_rows, tail_rows = self._survey(points)
        power = self.system.power(kernel_rows, tail_rows) + NEGLIGIBLE
        scores = np.log(self._squared_gaps(values) / power)
        return np.where(distances < MIN_DISTANCE, np.inf, scores)

    def with_gradient(self, features: Floats) -> tuple[float, Floats]:
        value, slope = self.interpolant.with_gradient(features)
        power, power_slope = self._power_with_gradient(features)
        squared_gap = self._squared_gaps(value)
        gradient = -power_slope / power
        if self.target > -np.inf:
            gradient += 2 * (value - self.target) / squared_gap * slope
        return float(np.log(squared_gap / power)), gradient

    @cached_property
    def _cardinal(self) -> tuple[Interpolant, Floats]:
        """The interpolants that are 1 at one node and 0 at the others, and the matrix Phi."""
        system = self.system
        return Interpolant(system, np.eye(len(system.nodes))), system.kernel(system.squared)

    def _power_with_gradient(self, features: Floats) -> tuple[float, Floats]:
        """Differentiate P = phi(0) - 2 c'u + c' Phi c, for cardinal values c and kernel row u."""
        kernel, (cardinal, phi) = self.system.kernel, self._cardinal
        shares, share_slopes = cardinal.with_gradient(features)
        offsets = features - self.system.nodes
        squared = np.einsum("ij,ij->i", offsets, offsets)
        row, row_slopes = kernel(squared), 2 * kernel.slope(squared) * offsets.T
        power = self.system.power(row[None], monomials(features[None], kernel.degree))[0]
        gradient = 2 * (share_slopes @ (phi @ shares - row) - row_slopes @ shares)
        return float(power) + NEGLIGIBLE, gradient
