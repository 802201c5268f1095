"""An interpolant read as a forecast: a mean, and a spread from the power function."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from rbfsearch.arrays import Floats
from rbfsearch.surrogate.system import Factorisation, monomials

# Shares of the diagonal added to it in turn, until the matrix can be factorised.
JITTERS = (1e-10, 1e-7, 1e-4, 1.0)
# Keeps a spread positive. Values are of order one, so it has no units.
LEAST_SPREAD = 1e-12


class Covariance(ABC):
    """A positive definite kernel, together with the coordinates that it acts on.

    Attributes
    ----------
    degree : int
        The degree of the tail: 0 for a constant, -1 for none.
    ridge : float
        The variance of noise, in the kernel's units.
    """

    degree: ClassVar[int]
    ridge = 0.0

    @abstractmethod
    def place(self, points: Floats) -> Floats:
        """Return the kernel's coordinates of points."""

    @abstractmethod
    def between(self, left: Floats, right: Floats) -> Floats:
        """Return the kernel between all pairs of placed points."""

    @abstractmethod
    def own(self, placed: Floats) -> Floats:
        """Return the kernel between each placed point and itself."""

    def factorise(self, matrix: Floats) -> Factorisation:
        """Add the ridge to the kernel between nodes and factorise it, with jitter as needed."""
        tail = monomials(matrix[:, :0], self.degree)
        for jitter in JITTERS:
            phi = matrix.copy()
            phi.flat[:: len(phi) + 1] += self.ridge + jitter * matrix.diagonal()
            try:
                return Factorisation(phi, tail)
            except np.linalg.LinAlgError:
                continue
        return Factorisation(np.eye(len(matrix)), tail)


class Model:
    """Forecasts of one or more outputs that share their nodes and covariance.

    Parameters
    ----------
    covariance : Covariance
    points : ndarray of shape (k, dimension)
    values : ndarray of shape (k, m)

    Attributes
    ----------
    weights : ndarray of shape (k, m)
    variances : ndarray of shape (m,)
        The likeliest factor between the squared power function and each output's variance.
    """

    def __init__(self, covariance: Covariance, points: Floats, values: Floats) -> None:
        self.covariance = covariance
        self._factorise(covariance.place(points))
        self.fit(values)

    def _factorise(self, nodes: Floats) -> None:
        self.nodes = nodes
        self.system = self.covariance.factorise(self.covariance.between(nodes, nodes))

    def _interpolate(self, values: Floats) -> None:
        self.values = values
        self.weights, self._tail = self.system.solve(values)

    def fit(self, values: Floats) -> None:
        """Take other values on the same nodes."""
        self._interpolate(values)
        energies = np.einsum("ij,ij->j", values, self.weights)
        self.variances = np.maximum(energies, 0) / max(self.system.freedom, 1)

    def assume(self, points: Floats, least: float = -np.inf) -> None:
        """Add the paper's temporary nodes: the model's own estimates, but no less than `least`.

        The spread vanishes around them, so a search moves on.
        """
        if len(points):
            guesses = np.maximum(self.mean(points), least)
            self._factorise(np.vstack([self.nodes, self.covariance.place(points)]))
            self._interpolate(np.vstack([self.values, guesses]))

    def mean(self, points: Floats) -> Floats:
        """Return the estimates at points, shape (count, m)."""
        rows = self.covariance.between(self.covariance.place(points), self.nodes)
        return np.asarray(rows @ self.weights + self._tail.sum(axis=0))

    def forecast(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the estimates at points and their standard deviations, each (count, m)."""
        placed = self.covariance.place(points)
        rows = self.covariance.between(placed, self.nodes)
        tail_rows = monomials(placed, self.covariance.degree)
        power = self.system.unexplained(rows, tail_rows, self.covariance.own(placed))
        spread = np.sqrt(power[:, None] * self.variances) + LEAST_SPREAD
        return rows @ self.weights + tail_rows @ self._tail, spread
