"""Radial basis functions: the paper's five (its table 1) and Matérn 5/2.

Each is a function of the *squared* distance, which is what BLAS gives cheaply, and carries the
sign that makes it conditionally positive definite, so one Cholesky factorisation serves all.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rbfsearch.arrays import Floats

# Stands in for a zero distance where a formula divides by it or takes its logarithm.
TINY = 1e-300


@dataclass(frozen=True)
class Kernel(ABC):
    """A radial basis function.

    Attributes
    ----------
    degree : int
        The degree of its polynomial tail; -1 for none.
    shape : float
        The paper's gamma, which only the multiquadric and the Gaussian use.
    """

    degree: ClassVar[int]
    shape: float = 0.1

    @abstractmethod
    def __call__(self, squared: Floats) -> Floats:
        """Return the kernel's value at squared distances."""

    @abstractmethod
    def slope(self, squared: Floats) -> Floats:
        """Return its derivative with respect to the squared distance."""


class Linear(Kernel):
    """-r."""

    degree = 0

    def __call__(self, squared: Floats) -> Floats:
        return -np.sqrt(squared)

    def slope(self, squared: Floats) -> Floats:
        return np.where(squared > 0, -0.5 / np.sqrt(squared + TINY), 0.0)


class Cubic(Kernel):
    """r^3."""

    degree = 1

    def __call__(self, squared: Floats) -> Floats:
        return squared * np.sqrt(squared)

    def slope(self, squared: Floats) -> Floats:
        return 1.5 * np.sqrt(squared)


class Multiquadric(Kernel):
    """-sqrt(r^2 + gamma^2)."""

    degree = 0

    def __call__(self, squared: Floats) -> Floats:
        return -np.sqrt(squared + self.shape**2)

    def slope(self, squared: Floats) -> Floats:
        return -0.5 / np.sqrt(squared + self.shape**2)


class ThinPlateSpline(Kernel):
    """r^2 log r."""

    degree = 1

    def __call__(self, squared: Floats) -> Floats:
        return 0.5 * squared * np.log(squared + TINY)

    def slope(self, squared: Floats) -> Floats:
        return 0.5 * (np.log(squared + TINY) + 1)


class Gaussian(Kernel):
    """exp(-gamma r^2)."""

    degree = -1

    def __call__(self, squared: Floats) -> Floats:
        return np.exp(-self.shape * squared)

    def slope(self, squared: Floats) -> Floats:
        return -self.shape * np.exp(-self.shape * squared)


class Matern(Kernel):
    """(1 + s + s^2 / 3) exp(-s), with s = sqrt(5) r."""

    degree = 0

    def __call__(self, squared: Floats) -> Floats:
        # In place, because this is the hottest code of the default strategy.
        values = squared * (5 / 3)
        reach = np.sqrt(squared)
        reach *= -np.sqrt(5)
        values -= reach
        values += 1
        values *= np.exp(reach, out=reach)
        return values

    def slope(self, squared: Floats) -> Floats:
        reach = np.sqrt(5 * squared)
        return -5 / 6 * (1 + reach) * np.exp(-reach)


KERNELS: dict[str, type[Kernel]] = {
    "linear": Linear,
    "cubic": Cubic,
    "multiquadric": Multiquadric,
    "thin_plate_spline": ThinPlateSpline,
    "gaussian": Gaussian,
    "matern": Matern,
}


def squared_distances(left: Floats, right: Floats) -> Floats:
    """Return all squared distances between rows, shape (len(left), len(right)), through BLAS."""
    # The expansion cancels badly far from the origin, so move that among the points.
    left, right = left - right[0], right - right[0]
    squared = left @ (-2 * right.T)
    squared += np.einsum("ij,ij->i", left, left)[:, None]
    squared += np.einsum("ij,ij->i", right, right)
    return np.maximum(squared, 0, out=squared)
