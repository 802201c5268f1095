"""The covariance of the global model: Matérn 5/2 with a scale a variable, plus a trend.

Its parameters are logarithms, in one vector: a scale for each variable, then the size of the
trend, then the ridge.
"""

from __future__ import annotations

import numpy as np

from rbfsearch.arrays import Floats
from rbfsearch.space import Space
from rbfsearch.surrogate.kernels import Matern, squared_distances
from rbfsearch.surrogate.model import Covariance

MATERN = Matern()
TREND, RIDGE = -2, -1
# Sizes of the trend's terms beside a variable's linear one: its square, the sum of all squares,
# and a choice's own level.
SQUARE_TERM = 3.0
BOWL_TERM = 2.0
CHOICE_TERM = 0.5
# Ripples are this many times shorter than the learned scales.
RIPPLE = 20.0


def trend_terms(space: Space, features: Floats) -> Floats:
    """Return the terms of a separable quadratic in the features."""
    centred = features[:, : len(space.ordinal)] - 0.5
    squares = centred * centred
    bowl = BOWL_TERM * squares.sum(axis=1, keepdims=True)
    choices = CHOICE_TERM * features[:, len(space.ordinal) :]
    return np.concatenate([centred, SQUARE_TERM * squares, bowl, choices], axis=1)


class ScaledMatern(Covariance):
    """Matérn 5/2 on scaled features, plus a trend whose coefficients are shrunk towards zero.

    A placed point is its scaled features followed by its trend terms. `ripple_share` of the
    ridge is put down to the function's own fine structure, which recurs, instead of to noise.
    """

    degree = 0

    def __init__(self, space: Space, logs: Floats, ripple_share: float = 0.0) -> None:
        self.space = space
        self.scales = np.exp(logs[space.owners])
        self.trend, self.ridge = np.exp(logs[[TREND, RIDGE]]).tolist()
        self.ripple = ripple_share * self.ridge
        self.ridge -= self.ripple

    def place(self, points: Floats) -> Floats:
        features = self.space.embed(points)
        terms = trend_terms(self.space, features)
        return np.concatenate([features * self.scales, terms * self.trend], axis=1)

    def between(self, left: Floats, right: Floats) -> Floats:
        split = self.space.n_features
        squared = squared_distances(left[:, :split], right[:, :split])
        matrix = MATERN(squared)
        if self.ripple:
            matrix += self.ripple * MATERN(RIPPLE**2 * squared)
        matrix += left[:, split:] @ right[:, split:].T
        return matrix

    def own(self, placed: Floats) -> Floats:
        terms = placed[:, self.space.n_features :]
        return np.asarray(1 + self.ripple + np.einsum("ij,ij->i", terms, terms))
