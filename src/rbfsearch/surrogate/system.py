"""The interpolation system (paper, sections 2 and 4.1): K λ + P c = y with P' λ = 0.

Symbols, for k nodes:

====== ====== =====================================================================
K      (k, k) the kernel matrix, plus the ridge on its diagonal; the paper's Φ
P      (k, t) the tail's monomials at the nodes
Q      (k, r) an orthonormal basis of P's columns, r being its rank
Π      (k, k) I - Q Q', which projects onto the weights that satisfy P' λ = 0
W      (k, k) inv(L) Π, where L L' = Π K Π + Q Q'
====== ====== =====================================================================

W'W is the block of the inverse saddle-point matrix that maps values to kernel weights, so the
weights, the leave-one-out errors, the power function and the likelihood all come from W.
Working with Q rather than P drops dependent monomials. This gives the paper's reduced system if
categorical variables cause the dependence, and its least-squares solution if too few nodes do.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from rbfsearch.common.arrays import Floats
from rbfsearch.surrogate.kernels import Kernel, squared_norms

# A singular value of P below this share of the largest counts as zero.
RANK_TOLERANCE = 1e-9


def monomials(inputs: Floats, degree: int) -> Floats:
    """Return the tail's basis at rows of inputs: nothing, 1, or 1 and the coordinates."""
    ones = np.ones((len(inputs), min(degree + 1, 1)))
    return np.concatenate([ones, inputs], axis=1) if degree >= 1 else ones


class Factorization:
    """The factorized system of a kernel on some nodes, shared by any values there.

    Parameters
    ----------
    kernel : Kernel
    inputs : ndarray of shape (k, n)
        The nodes, transformed by the kernel.
    matrix : ndarray of shape (k, k), optional
        The kernel matrix of the nodes, if it is already known. It is overwritten.

    Attributes
    ----------
    whitener : ndarray of shape (k, k)
        W.
    log_determinant : float
        log det L L'.
    freedom : int
        k - r, the degrees of freedom that the tail leaves.

    Raises
    ------
    numpy.linalg.LinAlgError
        If the system is singular to working precision, whatever jitter the kernel allows.
    """

    def __init__(self, kernel: Kernel, inputs: Floats, matrix: Floats | None = None) -> None:
        self._basis, self._to_basis = _orthonormalize(monomials(inputs, kernel.degree))
        basis = self._basis
        self.freedom = len(basis) - int(basis.shape[1])
        matrix = kernel.matrix(inputs, inputs) if matrix is None else matrix
        diagonal = kernel.diagonal(inputs)
        for jitter in kernel.jitters:
            np.fill_diagonal(matrix, diagonal * (1 + jitter) + kernel.ridge)
            self._kq = matrix @ basis
            self._qkq = basis.T @ self._kq
            factor, failed = lapack.dpotrf(self._project(matrix).T, lower=True, overwrite_a=True)
            if not failed and np.isfinite(factor.diagonal()).all():
                break
        else:
            raise np.linalg.LinAlgError("the interpolation system is singular")
        self.log_determinant = 2 * float(np.log(factor.diagonal()).sum())
        inverse = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        if basis.size:  # Here and below, `dot` is several times quicker than @ on a single column.
            inverse = inverse - np.dot(inverse @ basis, basis.T)
        self.whitener: Floats = inverse

    def _project(self, matrix: Floats) -> Floats:
        """Return Π K Π + Q Q', which is K - Q S' - S Q' for S = K Q - Q (Q' K Q + I) / 2."""
        basis = self._basis
        if not basis.size:
            return matrix.copy()
        shift = self._kq - basis @ (self._qkq + np.eye(len(self._qkq))) / 2
        return np.asarray(matrix - np.hstack([basis, shift]) @ np.hstack([shift, basis]).T)

    def solve(self, values: Floats) -> tuple[Floats, Floats]:
        """Return λ = W'W y and the tail's coefficients c, for values y of shape (k, m)."""
        weights = self.whitener.T @ (self.whitener @ values)
        if not self._basis.size:
            return weights, values[:0]
        return weights, self._to_basis @ (self._basis.T @ values - self._kq.T @ weights)

    def power(self, kernel_rows: Floats, tail_rows: Floats, diagonal: Floats) -> Floats:
        """Return the squared power function, k(x, x) - b' inv(A) b, at some points x.

        A is the saddle-point matrix, and b is x's row of the kernel and then of the tail. The
        result is zero at a node and grows away from the nodes; Gutmann's μ is its inverse.
        """
        if not tail_rows.size:
            return np.asarray((diagonal - squared_norms(kernel_rows @ self.whitener.T)).clip(0))
        tail = tail_rows @ self._to_basis
        whitened = (kernel_rows - np.dot(tail, self._kq.T)) @ self.whitener.T
        power = np.einsum("ij,ij->i", tail @ self._qkq - kernel_rows @ (2 * self._basis), tail)
        return np.asarray(np.maximum(power + diagonal - squared_norms(whitened), 0))


def _orthonormalize(tail: Floats) -> tuple[Floats, Floats]:
    """Return Q, and the least-norm matrix T for which ``tail @ T`` is Q."""
    if tail.shape[1] <= 1:
        scale = 1 / np.sqrt(len(tail))
        return tail * scale, np.eye(tail.shape[1]) * scale
    left, singular, right = np.linalg.svd(tail, full_matrices=False)
    kept = singular > RANK_TOLERANCE * singular[0]
    return left[:, kept], right[kept].T / singular[kept]
