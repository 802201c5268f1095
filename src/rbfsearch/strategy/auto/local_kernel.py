"""The local kernel: a quadratic plus a Taylor remainder, in a metric that is learned."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rbfsearch.common.arrays import Floats, Indices
from rbfsearch.space.features import unrolled
from rbfsearch.strategy.auto import constants as const
from rbfsearch.surrogate.kernels import Kernel, matern, squared_norms

# Added to |z|, so that its direction and logarithm are finite at the center.
AT_CENTER = 1e-30


@dataclass(frozen=True)
class Metric:
    """The linear map from offsets between features to z.

    Attributes
    ----------
    ordered : ndarray of int, shape (n,)
        The features of the ordered variables, which `matrix` multiplies from the right.
    matrix : ndarray of shape (n, n)
    stretches : ndarray of shape (n_features,)
        The length in z of a unit offset of each feature. Features that are not `ordered` are just
        multiplied by it.
    circles : ndarray of int
        The pairs of features of the periodic variables, as in `Features`.
    """

    ordered: Indices
    matrix: Floats
    stretches: Floats
    circles: Indices

    def offsets(self, features: Floats, center: Floats) -> Floats:
        """Return the offsets of features from a center."""
        return unrolled(features, center, self.circles)

    def __call__(self, offsets: Floats) -> Floats:
        if len(self.ordered) == len(self.stretches):
            return offsets @ self.matrix
        z = offsets * self.stretches
        z[:, self.ordered] = offsets[:, self.ordered] @ self.matrix
        return z

    def in_units_of(self, length: float) -> Metric:
        """Return the metric in which this length is 1."""
        return replace(self, matrix=self.matrix / length, stretches=self.stretches / length)


@dataclass(frozen=True)
class LocalKernel(Kernel):
    """k(z, z') = a z·z' + b u·u' + |z|²|z'|² + (z·z')² + ρ(z) ρ(z') Matérn(|e - e'|).

    The first four terms describe a quadratic with normal priors on its gradient, on a diagonal
    Hessian (u holds the squared offset of each variable), on an isotropic Hessian and on a general
    one. The last term is the remainder of the Taylor expansion. Its size ρ grows as |z|³, and it
    varies with e, which holds the direction of z and the logarithm of its length. So the remainder
    looks alike at every scale, and far nodes inform the curvature without disturbing the fit at the
    center.

    Attributes
    ----------
    center : ndarray of shape (n_features,)
    metric : Metric
        z is ``metric(x - center)``.
    linear, separable : float
        a and b.
    ridge : float
    """

    center: Floats
    metric: Metric
    linear: float
    separable: float = 1.0
    ridge: float = 0.0

    # There is no tail: projecting out a constant would mix the large rounding errors of far nodes
    # into the small values of near ones.
    degree = -1
    jitters = (1e-13, *Kernel.jitters)

    def transform(self, features: Floats) -> Floats:
        """Return the columns z; √a z, √b u, |z|² and a constant; e; and ρ.

        The second group enters the kernel as a plain dot product.
        """
        offsets = self.metric.offsets(features, self.center)
        z = self.metric(offsets)
        squares = squared_norms(z)[:, None]
        lengths = np.sqrt(squares) + AT_CENTER
        angular, radial = const.REMAINDER_LENGTHS
        parts = (
            z,
            self.linear**0.5 * z,
            self.separable**0.5 * np.square(self.metric.stretches * offsets),
            squares,
            # The constant term is negligible unless there is noise, which makes the value at the
            # center uncertain.
            np.full_like(squares, (AT_CENTER + self.linear * self.ridge) ** 0.5),
            z / (angular * lengths),
            np.log(lengths) / radial,
            const.REMAINDER_TERM**0.5 * lengths * squares,
        )
        return np.concatenate(parts, axis=1)

    def matrix(self, left: Floats, right: Floats) -> Floats:
        n = len(self.center)
        terms, e = slice(n, 3 * n + 2), slice(3 * n + 2, -1)
        squared = left[:, e] @ (-2 * right[:, e].T)
        squared += squared_norms(left[:, e])[:, None]
        squared += squared_norms(right[:, e])
        matrix = matern(np.abs(squared, out=squared))
        matrix *= left[:, -1:]
        matrix *= right[:, -1]
        matrix += np.square(left[:, :n] @ right[:, :n].T)
        matrix += left[:, terms] @ right[:, terms].T
        return matrix

    def diagonal(self, inputs: Floats) -> Floats:
        n = len(self.center)
        return squared_norms(inputs[:, n : 3 * n + 2]) + inputs[:, 3 * n] ** 2 + inputs[:, -1] ** 2

    def derivatives(self, inputs: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Return the gradient and the Hessian of the quadratic part of Σ λ_i k(x, x_i).

        The derivatives are by the ordered variables. `inputs` are the transformed nodes, and
        `weights` is λ, of shape (k,).
        """
        n, ordered, matrix = len(self.center), self.metric.ordered, self.metric.matrix
        z, sums = inputs[:, ordered], weights @ inputs[:, n : 3 * n + 1]
        hessian = matrix @ ((z.T * weights) @ z + sums[-1] * np.eye(len(ordered))) @ matrix.T
        separable = self.separable**0.5 * self.metric.stretches**2 * sums[n:-1]
        gradient = self.linear**0.5 * matrix @ sums[ordered]
        return gradient, 2 * (hessian + np.diag(separable[ordered]))
