"""The kernel interface, and the radial basis functions: the paper's table 1 and Matérn 5/2."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rbfsearch.common.arrays import Floats

# Stands in for a zero where a formula divides by it or takes its logarithm.
TINY = 1e-300


class Kernel(ABC):
    """A conditionally positive definite kernel, with the inputs that it acts on.

    Attributes
    ----------
    degree : int
        The degree of the polynomial tail; -1 for none.
    ridge : float
        Added to the diagonal of the kernel matrix: the variance of noise, in the kernel's units.
    jitters : tuple of float
        Relative increases of the diagonal, tried in turn until the matrix can be factorized.
    """

    degree: int
    ridge: float = 0.0
    # The last jitter is so large that any finite matrix becomes diagonally dominant.
    jitters: tuple[float, ...] = (1e-10, 1e-7, 1e-4, 1.0, 1e4)

    def transform(self, features: Floats) -> Floats:
        """Return the kernel's inputs for rows of features."""
        return features

    @abstractmethod
    def matrix(self, left: Floats, right: Floats) -> Floats:
        """Return the kernel between rows of inputs, shape (len(left), len(right))."""

    @abstractmethod
    def diagonal(self, inputs: Floats) -> Floats:
        """Return the kernel between each row of inputs and itself."""


def matern(squared: Floats) -> Floats:
    """Return Matérn 5/2 at squared distances r²: (1 + s + s² / 3) exp(-s), with s = √5 r."""
    # In place, because this is the hottest code of the default strategy.
    values = squared * (5 / 3)
    exponent = np.sqrt(squared)
    exponent *= -np.sqrt(5)
    values -= exponent
    values += 1
    values *= np.exp(exponent, out=exponent)
    return values


def matern_slope(squared: Floats, values: Floats) -> Floats:
    """Return the derivative of `matern` by r². Reusing its `values` saves an exponential."""
    linear = np.sqrt(5 * squared) + 1
    return np.asarray(values * linear / (-6 / 5 * linear - 2 * squared))


# For each radial basis function: the degree of its tail, then φ(q, γ) and dφ/dq. γ is the shape,
# and q the squared distance, which BLAS gives cheaply. Each φ has the sign that makes it
# conditionally positive definite, so that a Cholesky factorization works for all of them.
Profile = Callable[[Floats, float], Floats]
RADIAL: dict[str, tuple[int, Profile, Profile]] = {
    "linear": (0, lambda q, _: -np.sqrt(q), lambda q, _: (q > 0) * -0.5 / np.sqrt(q + TINY)),
    "cubic": (1, lambda q, _: q * np.sqrt(q), lambda q, _: 1.5 * np.sqrt(q)),
    "multiquadric": (0, lambda q, g: -np.sqrt(q + g * g), lambda q, g: -0.5 / np.sqrt(q + g * g)),
    "thin_plate_spline": (
        1,
        lambda q, _: 0.5 * q * np.log(q + TINY),
        lambda q, _: 0.5 * (np.log(q + TINY) + 1),
    ),
    "gaussian": (-1, lambda q, g: np.exp(-g * q), lambda q, g: -g * np.exp(-g * q)),
    "matern": (0, lambda q, _: matern(q), lambda q, _: matern_slope(q, matern(q))),
}


@dataclass
class RadialKernel(Kernel):
    """One of the functions in `RADIAL`, of the Euclidean distance between features."""

    name: str
    shape: float = 0.1
    # The ridge is about the rounding error of the matrix. With it, Cholesky succeeds on the nearly
    # singular systems that the paper solves by LU.
    ridge: float = 1e-12
    jitters = (0.0,)  # The paper repairs a singular system by changing its nodes.

    def __post_init__(self) -> None:
        self.degree = RADIAL[self.name][0]

    def profile(self, squared: Floats) -> Floats:
        """Return φ at squared distances."""
        return RADIAL[self.name][1](squared, self.shape)

    def matrix(self, left: Floats, right: Floats) -> Floats:
        return self.profile(squared_distances(left, right))

    def diagonal(self, inputs: Floats) -> Floats:
        return self.profile(np.zeros(len(inputs)))

    def with_gradient(self, features: Floats, nodes: Floats) -> tuple[Floats, Floats]:
        """Return the kernel between one point and k nodes, and its gradients, shape (n, k)."""
        offsets = features - nodes
        squared = squared_norms(offsets)
        return self.profile(squared), 2 * RADIAL[self.name][2](squared, self.shape) * offsets.T


def squared_norms(rows: Floats) -> Floats:
    """Return the squared length of each row."""
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


def squared_distances(left: Floats, right: Floats) -> Floats:
    """Return all squared distances between rows, shape (len(left), len(right)), through BLAS."""
    # |a|² + |b|² - 2 a·b loses digits far from the origin, so the origin is moved to a point.
    left, right = left - right[0], right - right[0]
    squared = left @ (-2 * right.T)
    squared += squared_norms(left)[:, None]
    squared += squared_norms(right)
    return np.maximum(squared, 0, out=squared)


def distances(features: Floats, nodes: Floats) -> Floats:
    """Return the distance from each row of features to its nearest node."""
    return np.asarray(np.sqrt(squared_distances(features, nodes).min(axis=1)))
