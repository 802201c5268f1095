"""The paper's acquisition functions (its section 4.2). The least score is the best.

s is the surrogate, dist the distance to its nearest node, and P its squared power function,
which is 1 / |μ| in Gutmann's notation.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.space import Space
from rbfsearch.surrogate.kernels import RadialKernel, squared_distances
from rbfsearch.surrogate.model import Surrogate

# Nodes closer than this would make the system singular.
MIN_DISTANCE = 1e-5
# Keeps logarithms and quotients finite. Values are scaled to [0, 1], so it has no units.
NEGLIGIBLE = 1e-30


class Estimate:
    """The surrogate's value s, and the base of the other criteria."""

    def __init__(self, space: Space, model: Surrogate[RadialKernel]) -> None:
        self.space, self.model = space, model

    def __call__(self, points: Floats) -> Floats:
        return self.model.mean(self.space.embed(points))[:, 0]

    def with_gradient(self, features: Floats) -> tuple[float, Floats]:
        mean, gradient = self.model.mean_and_gradient(features)
        return float(mean[0]), gradient[:, 0]

    def _measure(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the features of points, the kernel from them to the nodes, and dist."""
        features = self.space.embed(points)
        squared = squared_distances(features, self.model.nodes)
        return features, self.model.kernel.profile(squared), np.sqrt(squared.min(axis=1))


class WeightedScore(Estimate):
    """MSRSM's score, α (max dist - dist) / range(dist) + β (s - min s) / range(s).

    Extremes are taken over the reference points, and `weights` are α and β (section 4.2.2).
    Points within `MIN_DISTANCE` of a node score infinity.
    """

    def __init__(
        self,
        space: Space,
        model: Surrogate[RadialKernel],
        reference: Floats,
        weights: tuple[float, float],
    ) -> None:
        super().__init__(space, model)
        values, dist = super().__call__(reference), self._measure(reference)[2]
        self._per_distance = weights[0] / max(np.ptp(dist), MIN_DISTANCE)
        self._per_value = weights[1] / max(np.ptp(values), NEGLIGIBLE)
        self._offset = self._per_distance * dist.max() - self._per_value * values.min()

    def __call__(self, points: Floats) -> Floats:
        features, rows, dist = self._measure(points)
        scores = self._per_value * self.model.mean(features, rows)[:, 0] - self._per_distance * dist
        return np.where(dist < MIN_DISTANCE, np.inf, scores + self._offset)

    def with_gradient(self, features: Floats) -> tuple[float, Floats]:
        value, slope = super().with_gradient(features)
        offsets = features - self.model.nodes
        offset = offsets[np.linalg.norm(offsets, axis=1).argmin()]
        dist = max(float(np.linalg.norm(offset)), NEGLIGIBLE)
        score = self._per_value * value - self._per_distance * dist + self._offset
        return score, self._per_value * slope - self._per_distance * offset / dist


class Bumpiness(Estimate):
    """The logarithm of Gutmann's g = (s - target)² / P, or of 1 / P if the target is -inf.

    See section 4.2.1. Points within `MIN_DISTANCE` of a node score infinity.
    """

    def __init__(self, space: Space, model: Surrogate[RadialKernel], target: float) -> None:
        super().__init__(space, model)
        self.target = target

    def __call__(self, points: Floats) -> Floats:
        features, rows, dist = self._measure(points)
        mean, power = self.model.mean_and_power(features, rows)
        gap = mean[:, 0] - self.target if self.target > -np.inf else 1.0
        scores = np.log((gap**2 + NEGLIGIBLE) / (power + NEGLIGIBLE))
        return np.where(dist < MIN_DISTANCE, np.inf, scores)

    def with_gradient(self, features: Floats) -> tuple[float, Floats]:
        """Differentiate P = φ(0) - 2 c'u + c' K c, for cardinal values c and kernel row u."""
        model, (cardinal, matrix) = self.model, self._cardinal
        shares, share_slopes = cardinal.mean_and_gradient(features)
        row, row_slopes = model.kernel.with_gradient(features, model.nodes)
        power = float(model.mean_and_power(features[None])[1][0]) + NEGLIGIBLE
        gradient = 2 * (row_slopes @ shares - share_slopes @ (matrix @ shares - row)) / power
        if self.target == -np.inf:
            return -np.log(power), gradient
        value, slope = super().with_gradient(features)
        squared_gap = (value - self.target) ** 2 + NEGLIGIBLE
        gradient += 2 * (value - self.target) / squared_gap * slope
        return np.log(squared_gap / power), gradient

    @cached_property
    def _cardinal(self) -> tuple[Surrogate[RadialKernel], Floats]:
        """The interpolants that are 1 at one node and 0 at the others, and the kernel matrix."""
        nodes = self.model.nodes
        return self.model.with_values(np.eye(len(nodes))), self.model.kernel.matrix(nodes, nodes)
