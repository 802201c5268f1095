"""The interpolation system (paper, sections 2 and 4.1) and the interpolants that it gives.

Symbols, for k nodes in n dimensions:

====== ====== =====================================================================
Phi    (k, k) the kernel between nodes, plus the ridge on its diagonal
P      (k, t) the tail's monomials at the nodes
Q      (k, r) an orthonormal basis of P's columns, r being its rank
Pi     (k, k) I - Q Q', which projects onto the weights that satisfy P' lambda = 0
W      (k, k) inv(L) Pi, where L L' = Pi Phi Pi + Q Q'
====== ====== =====================================================================

W'W is the block of the inverse saddle-point matrix that maps values to kernel weights, so the
weights, the leave-one-out errors, the power function and the likelihood all come from W.
Working with Q rather than P drops dependent monomials. That is the paper's reduced system when
they come from categorical variables, and its least-squares solution when nodes are too few.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from rbfsearch.arrays import Floats
from rbfsearch.surrogate.kernels import Kernel, squared_distances

RANK_TOLERANCE = 1e-9


def monomials(points: Floats, degree: int) -> Floats:
    """Return the tail's basis at points: nothing, 1, or 1 and the coordinates."""
    ones = np.ones((len(points), min(degree + 1, 1)))
    return np.hstack([ones, points]) if degree >= 1 else ones


class Factorisation:
    """The factorised system for one matrix, shared by any values on its nodes.

    Parameters
    ----------
    phi : ndarray of shape (k, k)
        Phi, which is overwritten.
    tail : ndarray of shape (k, t)
        P.

    Raises
    ------
    numpy.linalg.LinAlgError
        If the system is singular to working precision.
    """

    def __init__(self, phi: Floats, tail: Floats) -> None:
        self._basis, self._to_basis = _orthonormalise(tail)
        basis = self._basis
        self._phi_basis = phi @ basis
        self._core = basis.T @ self._phi_basis
        shift = self._phi_basis - basis @ (self._core + np.eye(len(self._core))) / 2
        phi -= np.hstack([basis, shift]) @ np.hstack([shift, basis]).T
        factor, failed = lapack.dpotrf(phi.T, lower=True, overwrite_a=True)
        self.log_determinant = 2 * float(np.log(np.diag(factor)).sum()) if not failed else np.nan
        if not np.isfinite(self.log_determinant):
            raise np.linalg.LinAlgError("the interpolation system is singular")
        inverse = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        self.whitener: Floats = inverse - (inverse @ basis) @ basis.T

    @property
    def freedom(self) -> int:
        """The number of nodes beyond those that the tail uses up."""
        return len(self._basis) - int(self._basis.shape[1])

    @cached_property
    def precisions(self) -> Floats:
        """The diagonal of W'W: the inverse of each node's squared power function without it."""
        return np.asarray(np.einsum("ij,ij->j", self.whitener, self.whitener))

    def solve(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the kernel weights and the tail's coefficients for values, (k,) or (k, m)."""
        weights = self.whitener.T @ (self.whitener @ values)
        return weights, self._to_basis @ (self._basis.T @ values - self._phi_basis.T @ weights)

    def leave_one_out(self, values: Floats) -> Floats:
        """Predict each node's values from all other nodes, by Rippa's identity."""
        return values - (self.solve(values)[0].T / self.precisions).T

    def unexplained(self, kernel_rows: Floats, tail_rows: Floats, own: float | Floats) -> Floats:
        """Return the squared power function at points.

        It is zero at a node and grows away from them. Gutmann's mu is its inverse. `own` is the
        kernel between each point and itself.
        """
        tail = tail_rows @ self._to_basis
        whitened = (kernel_rows - tail @ self._phi_basis.T) @ self.whitener.T
        power = np.einsum("ij,ij->i", tail @ self._core - 2 * kernel_rows @ self._basis, tail)
        power += own - np.einsum("ij,ij->i", whitened, whitened)
        return np.asarray(np.maximum(power, 0))


class System(Factorisation):
    """The factorised system of a radial kernel on some nodes.

    Parameters
    ----------
    nodes : ndarray of shape (k, n)
    kernel : Kernel
    ridge : float or ndarray of shape (k,)
        Added to Phi's diagonal; a positive ridge smooths instead of interpolating.
    """

    def __init__(self, nodes: Floats, kernel: Kernel, ridge: float | Floats = 0.0) -> None:
        self.nodes, self.kernel = nodes, kernel
        self.squared = squared_distances(nodes, nodes)
        np.fill_diagonal(self.squared, 0)
        phi = kernel(self.squared)
        self._at_zero = float(phi[0, 0])
        phi.flat[:: len(nodes) + 1] += ridge
        super().__init__(phi, monomials(nodes, kernel.degree))

    def power(self, kernel_rows: Floats, tail_rows: Floats) -> Floats:
        """Return the squared power function at points, given their kernel and tail rows."""
        return self.unexplained(kernel_rows, tail_rows, self._at_zero)


def _orthonormalise(tail: Floats) -> tuple[Floats, Floats]:
    """Return Q, and the least-norm matrix T for which ``tail @ T`` is Q."""
    if tail.shape[1] <= 1:
        scale = 1 / np.sqrt(len(tail))
        return tail * scale, np.eye(tail.shape[1]) * scale
    left, singular, right = np.linalg.svd(tail, full_matrices=False)
    kept = singular > RANK_TOLERANCE * singular[0]
    return left[:, kept], right[kept].T / singular[kept]


class Interpolant:
    """s(x) = sum_i lambda_i phi(|x - x_i|) + p(x), for one output or several.

    Parameters
    ----------
    system : System
    values : ndarray of shape (k,) or (k, m)
    """

    def __init__(self, system: System, values: Floats) -> None:
        self.system, self.values = system, values
        self.weights, self.tail = system.solve(values)

    def _rows(self, points: Floats) -> tuple[Floats, Floats]:
        kernel = self.system.kernel
        return kernel(squared_distances(points, self.system.nodes)), monomials(
            points, kernel.degree
        )

    def __call__(self, points: Floats) -> Floats:
        """Return the values at points of shape (count, n)."""
        kernel_rows, tail_rows = self._rows(points)
        return kernel_rows @ self.weights + tail_rows @ self.tail

    def with_power(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the values and the squared power function at points."""
        kernel_rows, tail_rows = self._rows(points)
        values = kernel_rows @ self.weights + tail_rows @ self.tail
        return values, self.system.power(kernel_rows, tail_rows)

    def with_gradient(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the value at one point and its gradient, of shape (n,) or (n, m)."""
        kernel = self.system.kernel
        offsets = point - self.system.nodes
        squared = np.einsum("ij,ij->i", offsets, offsets)
        value = (
            kernel(squared) @ self.weights + monomials(point[None], kernel.degree)[0] @ self.tail
        )
        gradient = (2 * kernel.slope(squared) * offsets.T) @ self.weights
        return value, gradient + self.tail[1:] if kernel.degree >= 1 else gradient
