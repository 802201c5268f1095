"""The surrogate: an RBF interpolant, which is also the posterior of a Gaussian process."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from typing import Generic, Self, TypeVar

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.surrogate.kernels import TINY, Kernel, RadialKernel, squared_norms
from rbfsearch.surrogate.system import Factorization, monomials

# Added to every standard deviation to keep it positive. Modeled values are of order one.
MIN_STD = 1e-12

Offset = Callable[[Floats], Floats]
K_co = TypeVar("K_co", bound=Kernel, covariant=True)


class Surrogate(Generic[K_co]):
    """s(x) = Σ λ_i k(x, x_i) + p(x), for m outputs that share their nodes and kernel.

    Read as a Gaussian process with a flat prior on the tail p (universal kriging), s is the
    posterior mean, and the posterior variance is the squared power function times σ². See Rasmussen
    and Williams (2006), section 2.7. Methods take rows of features, shape (count, n).

    Parameters
    ----------
    kernel : Kernel
    nodes : ndarray of shape (k, n)
        The features x_i.
    values : ndarray of shape (k, m)
    prior_mean : ndarray of shape (m,), optional
        A constant that is added to s, for a kernel that has no tail. It is 0 by default.
    offset : callable, optional
        A prior mean that varies: it maps features to amounts that are added to s, shape (count, m).

    Attributes
    ----------
    inputs : ndarray
        The nodes, transformed by the kernel.
    weights : ndarray of shape (k, m)
        λ.
    signal_variance : ndarray of shape (m,)
        The restricted maximum-likelihood estimate σ² = y'λ / (k - r), in the symbols of `system`.
    """

    def __init__(
        self,
        kernel: K_co,
        nodes: Floats,
        values: Floats,
        prior_mean: Floats | None = None,
        offset: Offset | None = None,
    ) -> None:
        self._offset = offset
        self.kernel, self.nodes, self.inputs = kernel, nodes, kernel.transform(nodes)
        self.system = Factorization(kernel, self.inputs)
        self._fit(values, prior_mean)

    def _fit(self, values: Floats, prior_mean: Floats | None) -> None:
        self.values = values
        self.prior_mean = np.zeros(values.shape[1]) if prior_mean is None else prior_mean
        residuals = values - self._prior_at(self.nodes)
        self.weights, self._tail = self.system.solve(residuals)
        quadratic_forms = squared_norms(residuals.T @ self.system.whitener.T)
        self.signal_variance = quadratic_forms / max(self.system.freedom, 1)

    def _prior_at(self, features: Floats) -> Floats:
        return self.prior_mean + self._offset(features) if self._offset else self.prior_mean

    def with_values(self, values: Floats, prior_mean: Floats | None = None) -> Self:
        """Return the surrogate of other values on the same nodes, without factorizing again."""
        other = copy(self)
        other._fit(values, prior_mean)
        return other

    def with_fantasies(self, features: Floats, floor: float = -np.inf) -> Surrogate[K_co]:
        """Return the surrogate with fantasy points, the paper's temporary nodes (its section 4.6).

        A fantasy point is a node with the made-up value max(s, `floor`). The variance vanishes at a
        node, so a search for the next point looks elsewhere.
        """
        if not len(features):
            return self
        values = np.vstack([self.values, np.maximum(self.mean(features), floor)])
        nodes = np.vstack([self.nodes, features])
        other = Surrogate(self.kernel, nodes, values, self.prior_mean, self._offset)
        # Made-up values must not change the estimate of σ².
        other.signal_variance = self.signal_variance
        return other

    def mean(self, features: Floats, rows: Floats | None = None) -> Floats:
        """Return s, shape (count, m). `rows` is the kernel matrix to the nodes, if known."""
        inputs = self.kernel.transform(features)
        rows = self.kernel.matrix(inputs, self.inputs) if rows is None else rows
        tail_rows = monomials(inputs, self.kernel.degree)
        return rows @ self.weights + tail_rows @ self._tail + self._prior_at(features)

    def mean_and_power(self, features: Floats, rows: Floats | None = None) -> tuple[Floats, Floats]:
        """Return s, and the squared power function, shape (count,)."""
        inputs = self.kernel.transform(features)
        rows = self.kernel.matrix(inputs, self.inputs) if rows is None else rows
        tail_rows = monomials(inputs, self.kernel.degree)
        power = self.system.power(rows, tail_rows, self.kernel.diagonal(inputs))
        return rows @ self.weights + tail_rows @ self._tail + self._prior_at(features), power

    def posterior(self, features: Floats) -> tuple[Floats, Floats]:
        """Return the posterior mean and standard deviation, each of shape (count, m)."""
        mean, power = self.mean_and_power(features)
        return mean, np.sqrt(power[:, None] * self.signal_variance) + MIN_STD

    def covariance(self, features: Floats, point: Floats) -> Floats:
        """Return the posterior covariance with one point's features, shape (count, m).

        It is computed as cov(a, b) = (var(a) + var(b) - var(a - b)) / 2.
        """
        kernel, degree = self.kernel, self.kernel.degree
        inputs = kernel.transform(np.vstack([features, point]))
        rows, tails = kernel.matrix(inputs, self.inputs), monomials(inputs, degree)
        diagonal = kernel.diagonal(inputs)
        difference_diagonal = diagonal + diagonal[-1] - 2 * kernel.matrix(inputs, inputs[-1:])[:, 0]
        powers = self.system.power(rows, tails, diagonal)
        differences = self.system.power(rows - rows[-1], tails - tails[-1], difference_diagonal)
        return np.outer((powers + powers[-1] - differences)[:-1] / 2, self.signal_variance)

    def mean_and_gradient(self: Surrogate[RadialKernel], point: Floats) -> tuple[Floats, Floats]:
        """Return s at one point's features, shape (m,), and its gradients, shape (n, m)."""
        row, slopes = self.kernel.with_gradient(point, self.nodes)
        mean = row @ self.weights + monomials(point[None], self.kernel.degree)[0] @ self._tail
        return mean, slopes @ self.weights + (self._tail[1:] if self.kernel.degree >= 1 else 0)

    def deviance(self) -> Floats:
        """Return (k - r) log σ² + log det L L' per output: -2 log likelihood, up to a constant."""
        logs = np.log(self.signal_variance + TINY)
        return np.asarray(self.system.freedom * logs + self.system.log_determinant)

    def leave_one_out(self) -> Floats:
        """Predict each node's values from the others: y_i - λ_i / (W'W)_ii (Rippa 1999)."""
        return self.values - self.weights / squared_norms(self.system.whitener.T)[:, None]
