"""The trust-region subproblem: minimize g·d + d'H d / 2 where d'A d ≤ 1 and lower ≤ d ≤ upper."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from rbfsearch.common.arrays import Floats, Indices
from rbfsearch.space.polytope import Facets
from rbfsearch.surrogate.kernels import TINY

# Limits on the work. A step need not be exact, since its model is not.
ACTIVE_SET_ROUNDS, NEWTON_STEPS, LENGTH_TOLERANCE = 6, 8, 1.01
# The least curvature, as a share of the largest, that counts as positive.
POSITIVE = 1e-12


@dataclass(frozen=True)
class Subproblem:
    """g, H and the positive definite A, then the bounds, which must allow d = 0.

    Under linear limits, which `solve` knows nothing of, use a `ConstrainedSubproblem`.
    """

    gradient: Floats
    hessian: Floats
    ellipsoid: Floats
    lower: Floats
    upper: Floats
    facets: Facets | None = None

    def axes(self, matrix: Floats) -> tuple[Floats, Floats]:
        """Return a matrix's eigenvalues and axes, as columns that reach the ellipsoid's edge.

        They span the steps that keep the equalities.
        """
        if self.facets is None:
            return _eigh(matrix, self.ellipsoid)
        t = self.facets.tangents
        values, axes = _eigh(t.T @ matrix @ t, t.T @ self.ellipsoid @ t)
        return values, t @ axes

    def length(self, step: Floats) -> float:
        """Return √(d'A d), which is 1 on the ellipsoid."""
        return float(abs(step @ self.ellipsoid @ step) ** 0.5)

    def value(self, step: Floats) -> float:
        """Return the quadratic at d."""
        return float(step @ (self.gradient + self.hessian @ step / 2))

    def solve(self) -> tuple[Floats, float]:
        """Return d, and the ellipsoid's multiplier μ, for which (H + μ A) d = -g off the bounds.

        Bounds are held and released by a primal-dual active set (Hintermüller et al. 2002).
        """
        step, pressure = np.zeros(len(self.gradient)), self.gradient
        best, held = (step, 0.0), None
        for _ in range(ACTIVE_SET_ROUNDS):
            below = (step < self.lower) | ((step == self.lower) & (pressure > 0))
            above = (step > self.upper) | ((step == self.upper) & (pressure < 0))
            if held is not None and np.array_equal(held, below | above):
                break
            held, step = below | above, below * self.lower + above * self.upper
            multiplier = self._complete(step, np.flatnonzero(~held))
            pressure = self.gradient + (self.hessian + multiplier * self.ellipsoid) @ step
            inside = step.clip(self.lower, self.upper)
            inside /= max(self.length(inside) / LENGTH_TOLERANCE, 1)
            if self.value(inside) < self.value(best[0]):
                best = inside, multiplier
        return best

    def _complete(self, step: Floats, free: Indices) -> float:
        """Fill in the best values of the free entries of d, which are 0, and return μ."""
        if not len(free):
            return 0.0
        block = free[:, None], free
        curvatures, axes = _eigh(self.hessian[block], self.ellipsoid[block])
        # Along these axes, the slice of the ellipsoid is a ball. Move to its center.
        step[free] = -axes @ ((self.ellipsoid @ step)[free] @ axes)
        if (room := 1 - self.length(step) ** 2) <= 0:
            return 0.0
        slopes = (self.gradient + self.hessian @ step)[free] @ axes
        move, multiplier = _in_ball(slopes, curvatures, np.sqrt(room))
        step[free] += axes @ move
        return multiplier


def _eigh(matrix: Floats, ellipsoid: Floats) -> tuple[Floats, Floats]:
    """Solve as `scipy.linalg.eigh` does, whose checks take longer than so small a problem."""
    values, axes, failed = lapack.dsygvd(matrix, ellipsoid)
    if failed:
        raise np.linalg.LinAlgError("the region has no principal axes")
    return values, axes


def _in_ball(slopes: Floats, curvatures: Floats, radius: float) -> tuple[Floats, float]:
    """Minimize a separable quadratic in a ball: Newton's method on μ (Moré and Sorensen 1983)."""
    convex = max(-curvatures[0], 0) + POSITIVE * np.abs(curvatures).max() + TINY
    multiplier = max(convex, (np.abs(slopes) / radius - curvatures).max())
    for _ in range(NEWTON_STEPS):
        move = -slopes / (curvatures + multiplier)
        if (length := np.sqrt(move @ move)) <= LENGTH_TOLERANCE * radius:
            break
        slope = move**2 @ (1 / (curvatures + multiplier))
        multiplier += (length / radius - 1) * length**2 / slope
    return move, float(multiplier)
